"""How much the stage shakes from one view to the next, and the shifts that undo it."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import spsolve

from tiltwright.align.peaks import correlation_map, correlation_peak, taper
from tiltwright.align.scan.opposite import MOST_PAIRS, Axis, pair_offsets
from tiltwright.align.scan.views import ScanViews
from tiltwright.model.arrays import Array, evenly
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.turns import covers_full_turn
from tiltwright.prepare.mirror import opposites

LEAST_NOISE = 0.02
"""Pixels. Two halves of a view can agree better than either is right."""
PAIR_NOISE = 0.05
"""Pixels: the error of an offset between opposite views."""
CHANCE = 3.0
"""Standard errors by which jitter must stand out of the noise of its measurement."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The (x, y) by which each view's content is displaced from the one before, measured in two halves apart."""

    halves: Array
    """(2, views - 1, 2), in the pixels of `ScanViews.images`."""
    likeness: Array
    """The correlation of each view with the next."""

    @classmethod
    def of(cls, views: ScanViews, progress: Progress) -> "Steps":
        def measure(index: int) -> Array:
            pairs = np.array_split(views.images[index : index + 2], 2, axis=2 if views.is_thin else 1)
            return np.array([_displacement(first, second, views.is_thin) for first, second in pairs])

        measured = np.array(map_threads(measure, range(len(views.images) - 1), progress))
        return cls(measured[..., :2].swapaxes(0, 1), measured[..., 2].mean(axis=1))

    @property
    def jolts(self) -> Array:
        """Changes of step. The turning specimen moves smoothly, so that only the stage is left in them."""
        return np.diff(self.halves, axis=1)

    @property
    def jitter(self) -> Array:
        """The RMS (x, y) of the views' own displacements: what the halves agree on. 0 where that may be chance."""
        products = self.jolts[0] * self.jolts[1]
        shared, uncertainty = products.mean(axis=0), products.std(axis=0) / np.sqrt(len(products))
        # A second difference has six times the variance.
        return np.sqrt(np.where(shared > CHANCE * uncertainty, shared, 0) / 6)

    @property
    def worst(self) -> float:
        """The largest jolt that both halves show beyond doubt. A few such would hide in `jitter`."""
        agreed = np.where(self.jolts[0] * self.jolts[1] > 0, abs(self.jolts).min(axis=0), 0)
        noise = np.std(self.jolts[0] - self.jolts[1], axis=0) / np.sqrt(2)
        return float(np.max(agreed * (agreed > CHANCE * noise)))


def _displacement(first: Array, second: Array, is_thin: bool) -> Array:
    """x, y and the height of the correlation's peak."""
    if is_thin:
        first, second = first.mean(axis=0, keepdims=True), second.mean(axis=0, keepdims=True)
    window = taper(first.shape)
    offset, height = correlation_peak(
        correlation_map(fft.rfft2(first * window), fft.rfft2(second * window), first.shape)
    )
    return np.array([*offset, height])


def opposite_drift(views: ScanViews, axis: Axis, progress: Progress) -> float:
    """The RMS slow drift across the axis that the opposite views of a full turn show; 0 for a half turn.

    A pair shows the sum of its two displacements. Each is measured beside the next, and only what both show counts.
    """
    if not covers_full_turn(views.angles):
        return 0.0
    half = np.flatnonzero(views.angles < views.angles[0] + 180)
    if len(half) < 4:
        return 0.0
    chosen = evenly(half[:-1], MOST_PAIRS)[:, None] + [0, 1]
    sums = np.reshape(map_threads(lambda at: pair_offsets(views, axis, at)[0][0], chosen.ravel(), progress), (-1, 2))
    products = np.prod(sums - sums.mean(), axis=1)
    # The sums hold twice the even half of the drift. The odd half is not seen, and is taken to be as large.
    return float(np.sqrt(max(products.mean() - products.std() / np.sqrt(len(products)), 0) / 2))


def solve_jitter(views: ScanViews, steps: Steps, axis: Axis, progress: Progress) -> tuple[Array, Array]:
    """Each view's (x, y) displacement from the steady axis, and the RMS (x, y) error that is likely to be left.

    Neighbours give the quick part, and in a full turn the opposite views give much of the slow part.
    """
    count = len(views.angles)
    same = sparse.eye_array(count, format="csr")
    first = same[1:] - same[:-1]
    # Along the axis the specimen does not move, so there the steps themselves are the stage's.
    equations = [
        [_from_halves(first[1:] - first[:-1], steps.jolts[..., 0])],
        [_from_halves(first, steps.halves[..., 1])],
    ]
    if covers_full_turn(views.angles):
        half = np.flatnonzero(views.angles < views.angles[0] + 180).tolist()
        offsets = np.array([each for each, _ in map_threads(lambda at: pair_offsets(views, axis, at), half, progress)])
        others = sparse.lil_array((len(half), count))
        for row, index in enumerate(half):
            for other, share in opposites(views.angles, index, np.arange(count)):
                others[row, other] = share
        for direction, sign in enumerate((1, -1)):
            equations[direction].append((same[half] + sign * others.tocsr(), offsets[:, direction], PAIR_NOISE))
    solved = [_most_likely(each, spread) for each, spread in zip(equations, steps.jitter, strict=True)]
    return np.column_stack([shifts for shifts, _ in solved]), np.array([error for _, error in solved])


Equations = tuple[sparse.csr_array, Array, float]
"""A matrix, what it should give, and the noise of that."""


def _from_halves(matrix: sparse.csr_array, halves: Array) -> Equations:
    return matrix, halves.mean(axis=0), max(float(np.std(halves[0] - halves[1])) / 2, LEAST_NOISE)


def _most_likely(equations: list[Equations], spread: float) -> tuple[Array, float]:
    """The displacements, known to have the RMS `spread`, and their RMS error."""
    count = equations[0][0].shape[1]
    if not spread:
        return np.zeros(count), 0.0
    normal = sparse.eye_array(count) / spread**2 + sum(matrix.T @ matrix / noise**2 for matrix, _, noise in equations)
    right = sum(matrix.T @ values / noise**2 for matrix, values, noise in equations)
    probes = np.eye(count)[:, :: max(count // 16, 1)]
    solved = spsolve(sparse.csc_array(normal), np.column_stack([right, probes]))
    return solved[:, 0], float(np.sqrt(np.sum(solved[:, 1:] * probes) / probes.shape[1]))
