"""The views at one binning, and the reprojections of the volume that best explains them."""

from typing import Literal

import numpy as np

from tiltwright.align.matching.box import ReprojectionBox
from tiltwright.align.pairwise.registration import Picture, register
from tiltwright.align.pairwise.views import detail_picture, placements
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.errors import InputError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import band_passed
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.lanes import WIDE
from tiltwright.reconstruct.projector import project
from tiltwright.reconstruct.settings import ReconstructionSettings
from tiltwright.reconstruct.volume import reconstruct_views

Reconstruction = Literal["wbp", "sirt", "tv"]

MAX_PIXELS = 150e6
"""A larger volume or stack is refused, since several copies are held."""
_ITERATIONS = {"wbp": 1, "sirt": 15, "tv": 30}
"""The iterations of each method within one pass."""
_PIXELS_A_SAMPLE = 4 * np.pi
"""Neighbouring pixels that share one independent value of noise after the band-pass."""


class Reprojector:
    """Reconstructs and reprojects. One pass of WBP or SIRT leaves a misfit that registration would take for
    misalignment, so each pass reconstructs what the earlier ones left over, and the volume is kept between rounds.
    """

    def __init__(
        self,
        prepared: PreparedSeries,
        views: Array,
        box: ReprojectionBox,
        binning: int,
        method: Reconstruction,
        progress: Progress,
    ) -> None:
        self._prepared, self._views, self._box, self._binning, self._progress = prepared, views, box, binning, progress
        self._depth, rows, columns = box.shape(binning)
        self._shape = rows, columns
        if max(len(views), self._depth) * rows * columns > MAX_PIXELS:
            raise InputError(
                f"Matching {prepared.series.name} at binning {binning} would need too much memory. "
                "Choose a larger binning or a smaller region."
            )
        positivity = method == "tv" and not prepared.specimen.fills_view
        self._settings = ReconstructionSettings(method, _ITERATIONS[method], positivity=positivity, projector="ray")
        self._pictures = map_threads(lambda view: detail_picture(prepared, view, binning, np.eye(3)), views, progress)
        self._stray = box.stray_rays(binning)
        self._reprojections = np.zeros((len(views), rows, columns), np.float32)
        self.samples = 1.0
        """How many independent values the last misfit was measured on."""

    def restart(self, alignment: Alignment, passes: int) -> float:
        """Reconstruct from nothing. The misfit that this returns can be compared between alignments."""
        self._reprojections[:] = 0
        return self.update(alignment, passes)

    def update(self, alignment: Alignment, passes: int) -> float:
        """Fit the volume to the views under `alignment`. Returns the share of their power left unexplained."""
        views = self._sampled(self._pictures, alignment)
        known = np.isfinite(views) & ~self._stray
        views[~known] = 0
        if self._settings.method == "tv":
            self._reprojections = self._by_total_variation(alignment)
        else:
            self._descend(views, known, passes)
        residual = np.where(known, views - self._reprojections, 0)
        self.samples = max(np.count_nonzero(known) / _PIXELS_A_SAMPLE, 1.0)
        return _dot(residual, residual) / (_dot(views, views) or 1.0)

    def mismatches(self, alignment: Alignment, motions: list[Array]) -> tuple[Array, Array, Array]:
        """Each view's step towards its reprojection, about the box's centre; its variances; their correlation."""
        placements = self._placements(alignment)

        def match(place: int) -> tuple[Array, Array, float]:
            reference = np.where(self._stray[place], np.float32(np.nan), self._reprojections[place])
            picture = self._pictures[place].placed(placements[place])
            found = register(reference, picture, np.eye(3), motions, self._progress, steps=1)
            change = found.transform - np.eye(3)
            step = np.array([np.vdot(each, change) / np.vdot(each, each) for each in motions])
            return step, np.diag(found.covariance), found.correlation

        steps, variances, correlations = zip(*map_threads(match, range(len(placements)), self._progress), strict=True)
        return np.array(steps), np.array(variances), np.array(correlations)

    def _descend(self, views: Array, known: Mask, passes: int) -> None:
        """Conjugate residuals, with the reconstruction method as the preconditioner, so that no pass can overshoot."""
        residual, previous = (views - self._reprojections) * known, None
        for _ in range(passes):
            change = self._reprojected(residual)
            if previous is not None:
                change -= _dot(change * known, previous) * previous
            length = np.sqrt(_dot(change * known, change))
            if not length:
                return
            change /= np.float32(length)
            step = _dot(residual, change) * change
            self._reprojections += step
            residual -= step * known
            previous = change

    def _by_total_variation(self, alignment: Alignment) -> Array:
        """Reconstruct from the unfiltered views and from nothing, since the prior is about the density itself."""
        binning = self._binning
        pictures = [Picture(self._prepared.recorded_view(view, binning), binning) for view in self._views]
        views = np.where(self._stray, np.float32(np.nan), self._sampled(pictures, alignment))
        return np.array([band_passed(view) for view in self._reprojected(views)])

    def _reprojected(self, views: Array) -> Array:
        settings = self._settings
        volume = reconstruct_views(views, self._box.tilts, settings, self._progress.silent(), thickness=self._depth)
        blocks = []
        for row in range(0, volume.shape[1], WIDE):
            self._progress.check()
            blocks.append(project(volume[:, row : row + WIDE], self._box.tilts, model=settings.projector))
        return np.concatenate(blocks, axis=1)

    def _sampled(self, pictures: list[Picture], alignment: Alignment) -> Array:
        pairs = zip(pictures, self._placements(alignment), strict=True)
        return np.array(map_threads(lambda pair: pair[0].sample(pair[1], self._shape), pairs, self._progress))

    def _placements(self, alignment: Alignment) -> Array:
        """(views in use, 3, 3) transforms from points about the box's centre to raw ones."""
        offsets = np.tile(np.eye(3), (len(self._views), 1, 1))
        offsets[:, :2, 2] = self._box.path
        return placements(alignment)[self._views] @ offsets


def _dot(first: Array, second: Array) -> float:
    """Rows are summed in double precision."""
    return float(np.einsum("vyx,vyx->vy", first, second).sum(dtype=float))
