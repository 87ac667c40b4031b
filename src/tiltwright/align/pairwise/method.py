"""The `pairwise` method."""

from dataclasses import dataclass, replace

import numpy as np

from tiltwright.align.features import foreshortening, middle_tilt
from tiltwright.align.pairwise.drift import credible_part, summed
from tiltwright.align.pairwise.registration import (
    ACROSS,
    ALONG,
    SHEAR,
    STRETCH,
    Picture,
    Registration,
    Search,
    correlation_start,
    register,
    similarity,
)
from tiltwright.align.pairwise.views import corrected, detail_picture, free_motions, placements, pyramid, specimen_path
from tiltwright.align.start import coarse_start
from tiltwright.align.thick.depth import is_flat
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.result import Curve, Result
from tiltwright.model.settings import Settings, setting
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import binned_shape

PIXEL_BUDGET = 12e6
"""The pixels of all views together, at the finest level."""
MAX_CHANGE = 0.2
"""A pair that turns (in radians) or scales by more than this has lost its way."""
MIN_CORRELATION = 0.05
"""A pair that correlates less than this has not been registered."""


@dataclass(frozen=True)
class PairwiseSettings(Settings):
    rotation: bool = setting(True, "Rotation", "Find each view's rotation.")
    magnification: bool = setting(True, "Magnification", "Find each view's magnification.")
    search: Search = setting(
        "gauss-newton",
        "Search",
        "Gauss-Newton and the far slower Nelder-Mead minimise the squared difference; the last choice maximises SSIM.",
        advanced=True,
    )
    limit_drift: bool = setting(
        True,
        "Limit drift",
        "Apply only what stands out from the errors of the pairs, which otherwise add up along the series.",
        advanced=True,
    )
    binning: int | None = setting(
        None, "Binning", "The finest binning at which to register.", unit="x", low=1, high=64, advanced=True
    )


@dataclass(frozen=True, eq=False)
class _Link:
    """How a view differs from the one before it."""

    amounts: Array
    variances: Array
    stretch: float = 1.0
    mse: float = np.nan
    ssim: float = np.nan


def align_pairwise(
    prepared: PreparedSeries, start: Alignment, settings: PairwiseSettings, progress: Progress
) -> Result:
    """Register each view to its neighbour in tilt, and chain the results (Tran et al. 2014, section 1)."""
    side = min(512, round(np.sqrt(PIXEL_BUDGET / len(start))))
    binnings = pyramid(prepared, settings.binning or prepared.binning_for(side))
    start = coarse_start(prepared, start, progress.part(0, 0.3))
    neighbours = _Neighbours(prepared, start, binnings, settings, progress)
    pairs = range(len(start.included) - 1)
    links = map_threads(neighbours.link, pairs, progress.part(0.3, 1), "Registering neighbours")
    amounts = _chain(links, neighbours.motions, neighbours.is_flat, settings.limit_drift)

    mse, ssim = np.full((2, len(start)), np.nan)
    mse[start.included[1:]], ssim[start.included[1:]] = np.transpose([(link.mse, link.ssim) for link in links])
    lost = ", ".join(f"{start.tilts[view]:g}°" for view in start.included[1:] if np.isnan(mse[view]))
    notes = (
        f"Registered {len(links)} pairs of neighbours at binning {binnings[-1]}.",
        *[f"The views at {lost} did not match the view before; those pairs gave no correction."] * bool(lost),
    )
    curves = {"MSE to the previous view": Curve(mse), "SSIM to the previous view": Curve(ssim)}
    return Result(corrected(start, amounts, neighbours.motions, neighbours.pivots), notes, curves)


class _Neighbours:
    """Registers the pairs of one series, in aligned coordinates of the start."""

    def __init__(
        self,
        prepared: PreparedSeries,
        start: Alignment,
        binnings: list[int],
        settings: PairwiseSettings,
        progress: Progress,
    ) -> None:
        self.prepared, self.start, self.binnings, self.progress = prepared, start, binnings, progress
        self.search = settings.search
        self.motions = free_motions(settings.rotation, settings.magnification)
        # Tilting moves points across the axis only. A free stretch and shear absorb that, so that rotation and
        # magnification are read from motion along the axis.
        self.free = [*self.motions, STRETCH, SHEAR]
        self.placements = placements(start)
        tilts = start.tilts[start.included]
        self.is_flat = is_flat(prepared, tilts)
        self.widths = foreshortening(tilts, -middle_tilt(tilts)) if self.is_flat else np.ones(len(tilts))
        self.pivots = specimen_path(prepared, start, progress)

    def link(self, place: int) -> _Link:
        """The pair as registered at the binning that measures it best; for noisy views that is not the finest."""
        views = self.start.included[place : place + 2]
        transform = np.diag([self.widths[place + 1] / self.widths[place], 1, 1])
        best = _Link(np.zeros(len(self.motions)), np.full(len(self.motions), np.nan))
        for binning in self.binnings:
            shape = binned_shape(self.start.aligned_shape(self.prepared.series.view_shape), binning)
            first, moving = (detail_picture(self.prepared, view, binning, self.placements[view]) for view in views)
            reference = first.sample(np.eye(3), shape)
            if binning == self.binnings[0]:
                transform = correlation_start(reference, moving, transform)
            found = register(reference, moving, transform, self.free, self.progress, self.search)
            if found.correlation < MIN_CORRELATION or abs(found.transform - transform)[:2, :2].max() > MAX_CHANGE:
                continue
            link = self._read(found, place)
            if link.variances[:2].sum() > 2 * best.variances[:2].sum():
                break
            best, transform = link, found.transform
        if np.isnan(best.variances).any():
            return best
        mse, ssim = self._similarity(views, transform)
        return replace(best, mse=mse, ssim=ssim)

    def _similarity(self, views: Array, transform: Array) -> tuple[float, float]:
        """Measure the similarity of the unfiltered views, at one binning for all pairs."""
        binning = max(self.binnings[-1], self.prepared.binning_for(256))
        shape = binned_shape(self.start.aligned_shape(self.prepared.series.view_shape), binning)
        first, second = (
            Picture(self.prepared.recorded_view(view, binning), binning, self.placements[view]) for view in views
        )
        return similarity(first.sample(np.eye(3), shape), second.sample(transform, shape))

    def _read(self, found: Registration, place: int) -> _Link:
        (x, y), following = self.pivots[place : place + 2]
        about_pivot = np.array([[1, 0, x], [0, 1, y], [0, 0, 1]])
        change = found.transform @ about_pivot
        change[:2, 2] -= following
        change[1, :2] = np.arctan2(*change[1, :2]), np.log(np.hypot(*change[1, :2]))
        effects = np.array([self._amounts(motion @ about_pivot) for motion in self.free])
        variances = np.diag(effects.T @ found.covariance @ effects)
        return _Link(self._amounts(change), variances, found.transform[0, 0] / found.transform[1, 1])

    def _amounts(self, change: Array) -> Array:
        """The shift across the axis from the first row of `change`, and every other motion from the second."""
        return np.array([change[0, 2], *[motion[1] @ change[1] for motion in self.motions[1:]]])


def _chain(links: list[_Link], motions: list[Array], flat: bool, limit_drift: bool) -> Array:
    """(views in use, motions): each view's correction."""
    differences, variances = np.array([link.amounts for link in links]), np.array([link.variances for link in links])
    # A shift across a slab shrinks with it as it tilts, so such shifts add up in the slab's own plane.
    units = np.ones((len(links) + 1, differences.shape[1]))
    if flat:
        units[1:, 0] = np.cumprod([link.stretch for link in links])
    differences, variances = differences / units[1:], variances / units[1:] ** 2
    if limit_drift:
        for place, motion in enumerate(motions):
            # Across the axis, no pair can tell a slow drift from the orbit of what it sees.
            differences[:, place] = credible_part(
                differences[:, place], variances[:, place], may_wander=motion is ALONG, may_drift=motion is not ACROSS
            )
    return units * np.column_stack([summed(column) for column in differences.T])
