"""The axis from views half a turn apart, which are mirror images about it. It needs no model of the specimen."""

from dataclasses import dataclass

import numpy as np
import scipy  # which loads a slow subpackage only when it is used

from tiltwright.align.scan.views import ScanViews
from tiltwright.model.alignment import rotation_matrices
from tiltwright.model.arrays import Array, centred
from tiltwright.model.turns import covers_full_turn
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.filters import blurred
from tiltwright.prepare.mirror import mirror_column, opposite_pair, opposites
from tiltwright.prepare.resample import sample_spline, spline_coefficients

MOST_PAIRS = 12
"""The axis is fitted to at most so many pairs, which are spread over the turn."""
BLURS = (4.0, 2.0, 0.0)
"""Pixels. The fit starts on blurred views, in which a leaning axis still matches from top to bottom."""
MARGIN = 3
"""Pixels at the rim, where the filters have seen the edge."""


@dataclass(frozen=True)
class Axis:
    """The axis of rotation, in the pixels of `ScanViews.images`."""

    centre: float
    """The centred x at which the axis crosses the middle row."""
    lean: float
    """Degrees from the vertical."""
    likeness: float = 0.0
    """The correlation of opposite views, mirrored about it."""
    uncertainty: float = 0.0
    """The standard error of `centre`."""


class MirroredPair:
    """Two opposite images, compared in the strip about the axis that both of them show."""

    def __init__(self, first: Array, second: Array, axis: Axis, blur: float = 0.0) -> None:
        self._splines = [spline_coefficients(blurred(each, blur) if blur else each) for each in (first, second)]
        rows, columns = first.shape
        reach = max(int(columns / 2 - abs(axis.centre)) - MARGIN, 2)
        self._xs, self._ys = centred(2 * reach), centred(rows if rows <= 4 * MARGIN else rows - 2 * MARGIN)

    def sampled(self, centre: float, lean: float, rise: float = 0.0) -> tuple[Array, Array]:
        """Both about this axis, the second mirrored. The first lies `rise` further along the axis than the second."""
        turn = rotation_matrices(lean)
        first, second = (
            sample_spline(spline, ViewMap(turn, np.array([centre, sign * rise / 2])), sign * self._xs, self._ys)
            for spline, sign in zip(self._splines, (1, -1), strict=True)
        )
        both = np.isfinite(first + second)
        return np.where(both, first, 0), np.where(both, second, 0)

    def misfit(self, centre: float, lean: float, rise: float = 0.0) -> Array:
        first, second = self.sampled(centre, lean, rise)
        return (first - second).ravel().astype(float)


def find_axis(views: ScanViews, lean: float, fit_lean: bool) -> tuple[Axis, float]:
    """The axis, and the drift along it over half a turn. `lean` is kept unless `fit_lean`."""
    pairs = _pairs(views)
    rows = views.images.shape[1]
    middle = slice(3 * rows // 8, rows - 3 * rows // 8)
    first, second = (np.array([pair[side][middle] for pair in pairs]) for side in (0, 1))
    centre, _ = mirror_column(first, second, views.angles)
    numbers, free = np.array([centre, lean, 0.0]), np.array([True, fit_lean, not views.is_thin])
    for blur in BLURS:
        mirrored = [MirroredPair(*pair, Axis(numbers[0], numbers[1]), blur) for pair in pairs]
        numbers = _fitted(mirrored, numbers, free)
    first, second = np.concatenate([pair.sampled(*numbers) for pair in mirrored], axis=1)
    uncertainty = _uncertainty(first, second, views.scale, rows)
    return Axis(float(numbers[0]), float(numbers[1]), _likeness(first, second), uncertainty), float(numbers[2])


def pair_offsets(views: ScanViews, axis: Axis, index: int) -> tuple[Array, float]:
    """Return the (x, y) by which a view of a full turn and its opposite miss being mirror images, and their likeness.

    x is the sum of their displacements across the axis, and y the difference of those along it.
    """
    pair = MirroredPair(views.images[index], _opposite(views, index), axis)
    numbers = _fitted([pair], np.array([axis.centre, axis.lean, 0.0]), np.array([True, False, not views.is_thin]))
    return np.array([2 * (numbers[0] - axis.centre), numbers[2]]), _likeness(*pair.sampled(*numbers))


def _pairs(views: ScanViews) -> list[tuple[Array, Array]]:
    every = np.arange(len(views.angles))
    if not covers_full_turn(views.angles):
        # Blurred views change more evenly, so that more of them can be averaged.
        return [opposite_pair(views.images.__getitem__, views.angles, every, round(2 * views.scale))]
    half = every[views.angles < views.angles[0] + 180]
    return [(views.images[index], _opposite(views, index)) for index in half[:: -(-len(half) // MOST_PAIRS)]]


def _opposite(views: ScanViews, index: int) -> Array:
    others = opposites(views.angles, index, np.arange(len(views.angles)))
    return np.sum([np.float32(share) * views.images[other] for other, share in others], axis=0)


def _fitted(pairs: list[MirroredPair], start: Array, free: Array) -> Array:
    def numbers(change: Array) -> Array:
        return start + np.eye(3)[free].T @ (change - 1)

    # From one, since the steps of the derivatives are relative and must be large enough for single precision.
    fit = scipy.optimize.least_squares(
        lambda change: np.concatenate([pair.misfit(*numbers(change)) for pair in pairs]),
        np.ones(np.count_nonzero(free)),
        diff_step=1e-2,
        xtol=1e-3,
        ftol=1e-5,
        max_nfev=15,
    )
    return numbers(fit.x)


def _uncertainty(first: Array, second: Array, scale: float, rows: int) -> float:
    """What is left of the misfit, over the slopes that both images show. Blurred pixels count as fewer."""
    span = 2 * np.sqrt(np.pi) * scale
    slopes = max(float(np.sum(np.diff(first) * np.diff(second))), 1e-12)
    return min(float(np.sqrt(np.mean((first - second) ** 2) * span * min(span, rows) / slopes)) / 2, first.shape[1])


def _likeness(first: Array, second: Array) -> float:
    return float(np.sum(first * second) / max(np.sqrt(np.sum(first**2) * np.sum(second**2)), 1e-30))
