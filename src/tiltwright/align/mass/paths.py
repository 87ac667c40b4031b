"""Across the axis: the centre of mass of each slice must follow the projection of a circular orbit."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads a slow subpackage only when it is used
from scipy import ndimage

from tiltwright.align.mass.profiles import mean_and_spread, whole_rows
from tiltwright.align.mass.settings import MassSettings
from tiltwright.model.alignment import Alignment, fit_orbits, orbit_basis
from tiltwright.model.arrays import Array, Mask, centred
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

WORKING_SIDE = 512
"""Larger views are binned to about this side."""
FADE = 0.08
"""The width over which the window falls to zero, as a share of the view's."""


@dataclass(frozen=True, eq=False)
class CentrePaths:
    """The centre of mass of every slice in every aligned view. Lengths are in centred, unbinned pixels."""

    heights: Array
    """(slices,): each slice's y."""
    tilts: Array
    centres: Array
    """(slices, views), in file order: x; NaN in an excluded view, or one that does not show the whole slice."""
    masses: Array
    """(slices, views), inside the window."""
    steadiness: Array
    """(slices,): the mean mass over its standard deviation; 0 for a slice with too little mass."""
    chosen: Mask

    @property
    def orbits(self) -> Array:
        """(slices, views): the viable path that best fits each slice's centres."""
        return fit_orbits(self.centres, self.tilts) @ orbit_basis(self.tilts).T

    @property
    def view_errors(self) -> Array:
        """(views,): the RMS distance of the chosen slices' centres from their orbits."""
        squares = np.ma.masked_invalid((self.centres - self.orbits)[self.chosen] ** 2)
        return np.sqrt(np.ma.filled(squares.mean(axis=0), np.nan)) if self.chosen.any() else self.tilts * np.nan


def aligned_density(prepared: PreparedSeries, alignment: Alignment, binning: int, progress: Progress) -> list[Array]:
    """The views in use, by ascending tilt; NaN outside the image."""
    return map_threads(
        lambda index: prepared.aligned_view(alignment, index, binning, np.nan), alignment.included, progress
    )


def centre_paths(
    prepared: PreparedSeries, alignment: Alignment, settings: MassSettings, progress: Progress, side: int = WORKING_SIDE
) -> CentrePaths:
    """Measure the slices' centres under any alignment, on views of about `side` pixels, and choose the steady ones."""
    binning = prepared.binning_for(side)
    views = aligned_density(prepared, alignment, binning, progress)
    rows, columns = views[0].shape
    across = np.array(map_threads(lambda view: np.nansum(view, axis=0), views, progress))
    windows = equalising_windows(across) if settings.window else np.ones_like(across)

    def moments(place: int) -> Array:
        weights = np.column_stack([windows[place], windows[place] * centred(columns)]).astype(np.float32)
        return np.where(whole_rows(views[place])[:, None], np.nan_to_num(views[place]) @ weights, np.nan)

    masses, turning = np.moveaxis(np.array(map_threads(moments, range(len(views)), progress), float), -1, 0)
    centres, all_masses = np.full((2, rows, len(alignment)), np.nan)
    all_masses[:, alignment.included] = masses.T
    centres[:, alignment.included] = (binning * turning / np.where(masses > 0, masses, np.nan)).T
    steadiness, chosen = steady_slices(masses, settings)
    return CentrePaths(binning * centred(rows), alignment.tilts, centres, all_masses, steadiness, chosen)


def equalising_windows(across: Array) -> Array:
    """(views, columns) weights, falling away from the axis, that leave each view the mass of the lightest.

    `across` is the mass in each column. No window cuts into the specimen itself: mass that lies over it is left
    to the choice of slices.
    """
    distances = abs(centred(across.shape[1]))
    fade, narrowest, widest = FADE * len(distances), _specimen_reach(across), distances[0]
    lightest = across.sum(axis=1).min()

    def window(flat: float) -> Array:
        return 0.5 + 0.5 * np.cos(np.pi * np.clip((distances - flat) / fade, 0, 1))

    def equalising(masses: Array) -> Array:
        def excess(flat: float) -> float:
            return float(masses @ window(flat) - lightest)

        if excess(narrowest) >= 0:
            return window(narrowest)
        return window(scipy.optimize.brentq(excess, narrowest, widest, xtol=0.01) if excess(widest) > 0 else widest)

    return np.array([equalising(masses) for masses in across])


def _specimen_reach(across: Array) -> float:
    """How far from the axis the main body gets; half way to the edge if nothing parts it from its surroundings."""
    distances, reaches = abs(centred(across.shape[1])), []
    for masses in ndimage.uniform_filter1d(across, 5, axis=1):
        parts = ndimage.label(masses > 0.02 * masses.max())[0]
        body = parts == parts[masses.argmax()]
        if not (body[0] or body[-1]):
            reaches.append(distances[body].max())
    return float(np.quantile(reaches, 0.9) if 2 * len(reaches) > len(across) else distances[0] / 2)


def steady_slices(masses: Array, settings: MassSettings) -> tuple[Array, Mask]:
    """Return each slice's steadiness, and which slices have much mass and keep it. `masses` is (views, slices)."""
    mean, spread = (np.nan_to_num(each) for each in mean_and_spread(masses))
    heavy = (mean > 0) & (mean >= settings.least_mass * mean.max())
    steadiness = np.where(heavy, mean / np.maximum(spread, 1e-3 * abs(mean) + 1e-30), 0)
    if not heavy.any():
        return steadiness, heavy
    return steadiness, heavy & (steadiness >= settings.steadiness * np.quantile(steadiness[heavy], 0.95))


def moves_onto_orbits(paths: CentrePaths) -> Array:
    """The least moves in x, one a view, that put the chosen slices' centres on viable paths, by least squares."""
    centres, basis = paths.centres[paths.chosen], orbit_basis(paths.tilts)
    weights = np.isfinite(centres) * paths.steadiness[paths.chosen, None] ** 2
    moves = np.zeros(len(basis))
    # With no gaps, the first round gives the paper's closed form and the second confirms it.
    for _ in range(200):
        moved = centres + moves
        misses = np.nan_to_num(fit_orbits(moved, paths.tilts) @ basis.T - moved)
        step = np.sum(weights * misses, axis=0) / np.maximum(weights.sum(axis=0), 1e-30)
        moves += step
        if abs(step).max() < 1e-4:
            break
    return moves
