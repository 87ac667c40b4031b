"""The volume and the geometry at one binning, solved together."""

from typing import Literal

import cv2
import numpy as np
from scipy import fft

from tiltwright.align.pairwise.registration import DERIVATIVE
from tiltwright.align.reprojection.geometry import Geometry
from tiltwright.align.reprojection.images import Images
from tiltwright.align.reprojection.kernels import strip_moments, subtract_moved_views
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.model.alignment import orbit_basis
from tiltwright.model.arrays import Array, centred
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.kernels import PAD
from tiltwright.reconstruct.projector import NO_FLOOR, Projector
from tiltwright.reconstruct.tv import Descent, unit_ramp

Reconstruction = Literal["wbp", "sirt", "tv"]
"""The misfit is back-projected through a ramp filter, or as it is, or filtered and against the total variation."""

WEIGHT = 0.008
"""The weight of the total variation, as a share of the bodies' density.

More would round them, and bend the geometry to suit.
"""
STEP = 3.0
"""The volume's step over that of the duals."""
DATA_SHARE, GRADIENT_SHARE, GEOMETRY_SHARE = 0.45, 0.4, 0.5
"""Each term's share of the bound on the steps."""
STEPS_A_ROUND = 8
"""The steps for which the views' moves are taken to be linear."""
RELAXATION = 0.75
"""The share of a round's move that is made. In filtered views, all of it would set the rotations swinging."""
LIT_ABOVE = 3.0
"""Standard deviations by which a patch must differ from the volume's projection to lose half its weight."""


class Level:
    """Images are packed as the projector wants them: (blocks of slices, views, x, slices)."""

    def __init__(
        self, images: Images, geometry: Geometry, box: SpecimenBox, method: Reconstruction, progress: Progress
    ) -> None:
        self._images, self._method, binning, views = images, method, images.binning, len(images.pictures)
        self.geometry, self.box, self.binning, self._progress = geometry, box, binning, progress
        depth, self._rows, width = (max(round(side / binning), 8) for side in (box.depth, box.length, box.width))
        across = geometry.alignment.aligned_shape(images.raw_shape)[1]
        pixels = round(min(np.hypot(depth, width), 1.1 * across / binning))
        projector = Projector(geometry.alignment.tilts + box.pretilt, pixels, (depth, width))
        self._descent = Descent(projector, self._rows, STEP, GRADIENT_SHARE * (method == "tv"), 1.0, progress)
        self._blocks = len(list(projector.blocks(self._rows)))
        self._parts = [(block, views) for block in range(self._blocks) for views in projector.view_groups()]
        self._xs = centred(pixels + 2 * PAD).astype(np.float32)
        self._ys = (np.arange(self._blocks * projector.lanes) - (self._rows - 1) / 2).astype(np.float32)
        self._ramp = _ramp_matrix(projector, method == "sirt", progress)
        cos, sin = abs(orbit_basis(projector.tilts)).T
        self._strays = box.is_open & (abs(self._xs) > (width * cos - depth * sin)[:, None] / 2)
        """(views, x): the rays that cross specimen outside the box."""
        self._duals = np.zeros((self._blocks, views, len(self._xs), projector.lanes), np.float32)
        self.curvatures = np.zeros((views, len(geometry.names), len(geometry.names)))
        """What each view says of its own parameters, weighted by how far its strips disagree."""
        self._rounds, self._weight = 0, 0.0

    @property
    def volume(self) -> Array:
        """(z, x, y), in the coordinates of the box."""
        return self._descent.current[..., : self._rows]

    def run_rounds(self, count: int, moving: bool = True) -> "Level":
        """The level's very first round only builds the volume."""
        for _ in range(count):
            self._run_round(moving)
        return self

    def _run_round(self, moving: bool) -> None:
        """Sample the views afresh, then take some steps in which they move only to first order."""
        data, trust = self._sampled()
        if self._rounds == 0 and self._method == "tv":
            self._weight = WEIGHT * self._density(data)
        if self._rounds == 0 or not moving:
            self._take_steps(data, trust, None)
        else:
            projected = self._project(self._descent.current)
            if self._rounds > 1 and self._images.are_densities:
                trust *= self._distrust_lit(data, projected, trust)
            relaxation = 1.0 if self._images.are_densities else RELAXATION
            self.geometry.move(relaxation * self._take_steps(data, trust, self._changes(projected)))
        self._rounds += 1

    def compared(self) -> tuple[float, Array, int]:
        """Return the share of the views' power that is unexplained, each view's correlation, and the pixels' count."""
        data, known = self._sampled()
        projected = self._project(self._descent.current) * known
        seen, shared, foreseen = (
            np.einsum("bvxl,bvxl->bv", *pair).sum(axis=0, dtype=float) + 1e-30
            for pair in ((data, data), (data, projected), (projected, projected))
        )
        misfit = np.sum(seen - 2 * shared + foreseen) / seen.sum()
        return float(misfit), shared / np.sqrt(seen * foreseen), int(np.count_nonzero(known))

    def _take_steps(self, data: Array, trust: Array, changes: Array | None) -> Array:
        geometry, descent, ys = self.geometry, self._descent, self._ys.reshape(self._blocks, -1)
        mixing, step = geometry.mixing(self.binning), np.zeros((data.shape[1], len(geometry.names)))
        ahead = step
        if changes is None:
            changes, solvers = np.zeros((3, *data.shape), np.float32), []
        else:
            curvatures = mixing @ self._curvatures(changes, trust) @ mixing.T
            curvatures += np.eye(len(geometry.names)) * (1e-4 * np.einsum("vii->i", curvatures) / len(step) + 1e-20)
            noise = self._noise(changes, trust, curvatures)
            self.curvatures = curvatures / noise
            if self._rounds > 2:
                geometry.learn_scatters(self.curvatures)
            solvers = geometry.solvers(self.curvatures / (STEP * GEOMETRY_SHARE))
        for _ in range(STEPS_A_ROUND):
            pulls = self._pulls(data, trust, changes, (ahead @ mixing).astype(np.float32))
            descent.step(list(pulls), self._weight, 0.0 if self._images.are_densities else NO_FLOOR)
            descent.extrapolate()
            if solvers:
                gradient = strip_moments(pulls, changes, self._xs, ys).sum(axis=0) @ mixing.T
                change = geometry.further(solvers, gradient / noise, step)
                step, ahead = step + change, step + 2 * change
        return step

    def _pulls(self, data: Array, trust: Array, changes: Array, moves: Array) -> Array:
        """Step the duals towards the filtered misfit of the views, and return them weighted."""
        projector, ys, dual_step = (
            self._descent.projector,
            self._ys.reshape(self._blocks, -1),
            np.float32(DATA_SHARE / STEP),
        )
        ramp, pulls = self._ramp * dual_step, np.zeros_like(self._duals)

        def update(part: tuple[int, slice]) -> None:
            block, views = part
            projector.add_forward(pulls[block], self._descent.ahead, views, block * projector.lanes)
            residual, duals = pulls[part], self._duals[part]
            subtract_moved_views(residual, data, trust, changes, moves, self._xs, ys[block], block, views.start)
            duals += ramp @ residual
            duals *= 1 / (1 + dual_step)
            np.multiply(duals, trust[part], out=pulls[part])

        map_threads(update, self._parts, self._progress)
        return pulls

    def _sampled(self) -> tuple[Array, Array]:
        """The aligned views, and 1 where they have data."""
        alignment, gains = self.geometry.alignment, np.exp(self.geometry.gains)
        data = np.full(self._duals.shape, np.nan, np.float32)

        def sample(at: int) -> None:
            image = self._images.pictures[at].at(alignment.view(at, self.binning), self._xs, self._ys)
            image[self._rows :] = image[:, :PAD] = image[:, -PAD:] = image[:, self._strays[at]] = np.nan
            data[:, at] = self._packed(image.T * np.float32(gains[at]))

        map_threads(sample, range(len(alignment)), self._progress)
        known = np.isfinite(data)
        return np.where(known, data, np.float32(0)), known.astype(np.float32)

    def _project(self, volume: Array) -> Array:
        projector, views = self._descent.projector, np.zeros_like(self._duals)

        def project(part: tuple[int, slice]) -> None:
            block, group = part
            projector.add_forward(views[block], volume, group, block * projector.lanes)

        map_threads(project, self._parts, self._progress)
        return views

    def _density(self, data: Array) -> float:
        """Estimate the density of the bodies, roughly."""
        projector = self._descent.projector
        volume = projector.new_volume(self._blocks)
        for block, filtered in enumerate(self._ramp @ data):
            projector.add_back(volume, filtered, self._progress, first=block * projector.lanes)
        dense = volume[volume > 0.3 * np.quantile(volume[..., : self._rows], 0.999)]
        return float(np.quantile(dense, 0.9)) if dense.size else 0.0

    def _changes(self, projected: Array) -> Array:
        """The projections' slopes in x and y, and the projections themselves."""
        changes = np.empty((3, *projected.shape), np.float32)
        changes[2] = projected
        for at in range(projected.shape[1]):
            image = np.hstack(list(projected[:, at]))
            for change, taps in zip(changes, (DERIVATIVE[:, None], DERIVATIVE[None]), strict=False):
                change[:, at] = self._packed(cv2.filter2D(image, -1, taps))
        return changes

    def _distrust_lit(self, data: Array, projected: Array, known: Array) -> Array:
        """Less weight for patches that are far from their projection: a crystal that diffracts, or a shadow."""
        excess = (data - projected) * known
        for at in range(data.shape[1]):
            excess[:, at] = self._packed(cv2.GaussianBlur(np.hstack(list(excess[:, at])), (0, 0), 1.5))
        matter = (projected > 0.1 * projected.max()) & (known > 0)
        if not matter.any():
            return np.ones_like(known)
        usual = np.median(excess[matter])
        limit = LIT_ABOVE * 1.48 * np.median(abs(excess[matter] - usual)) + 0.01 * projected.max()
        return 1 / np.sqrt(1 + np.square(np.square((excess - usual * matter) / np.float32(limit))))

    def _curvatures(self, changes: Array, trust: Array) -> Array:
        """(views, 7, 7), from every third slice."""
        xs, ys = self._xs[:, None], self._ys[::3]

        def of_view(at: int) -> Array:
            by_x, by_y, image = (np.hstack(list(each[:, at] * trust[:, at]))[:, ::3] for each in changes)
            basis = np.array([by_x, by_x * xs, by_x * ys, by_y, by_y * xs, by_y * ys, image])
            return 3.0 * basis.reshape(7, -1) @ (self._ramp @ basis).reshape(7, -1).T

        return np.array(map_threads(of_view, range(trust.shape[1]), self._progress), float)

    def _noise(self, changes: Array, trust: Array, curvatures: Array) -> float:
        """The variance of a view's gradient over its curvature, from how far strips disagree about its shift."""
        rows = strip_moments(self._duals * trust, changes, self._xs, self._ys.reshape(self._blocks, -1))
        strips = rows[..., [0, 3]] / self.binning
        return float(2 * np.sum(strips**2) / curvatures[:, [0, 1], [0, 1]].sum()) + 1e-20

    def _packed(self, image: Array) -> Array:
        """(x, y) as (blocks, x, slices)."""
        return image.reshape(len(image), self._blocks, -1).swapaxes(0, 1)


def _ramp_matrix(projector: Projector, is_flat: bool, progress: Progress) -> Array:
    """The ramp filter across a padded detector. It weighs fine and coarse detail as the volume does."""
    ramp = unit_ramp(projector, progress)
    if is_flat:  # for SIRT, at the height of the broadest detail that filtered views hold
        ramp = np.minimum(ramp, ramp[len(ramp) // 25])
    cosines = fft.dct(np.eye(len(ramp)), axis=0, norm="ortho")[:, : projector.pixels]
    return np.pad(cosines.T @ (ramp * cosines), PAD).astype(np.float32)
