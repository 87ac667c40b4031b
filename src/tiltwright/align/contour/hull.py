"""The reference model: the volume common to the outlines, each stretched along its beam."""

import numba
import numpy as np

from tiltwright.model.alignment import orbit_basis
from tiltwright.model.arrays import Array

MAX_CORNERS = 512
"""The most corners of one slice's polygon."""
LEAST_CUT = 0.02
"""The finest cut, in slice spacings. Leaving out finer ones bounds the corners, so time is linear in the views."""


class Hull:
    """One convex polygon of (X, Z) corners for each slice, so its projections are exact and not rounded to voxels."""

    def __init__(self, heights: Array, reach: float) -> None:
        self.heights = heights
        """Each slice's Y, evenly spaced."""
        self._corners = np.zeros((len(heights), MAX_CORNERS, 2))
        self._corners[:, :4] = reach * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        self._counts = np.full(len(heights), 4)

    @property
    def spacing(self) -> float:
        return float(self.heights[1] - self.heights[0])

    def keep_common_volume(self, edges: Array, tilt: float) -> None:
        """Cut away what lies outside a view's (2, slices) edges. A slice that the view misses is left as it is."""
        _cut(self._corners, self._counts, edges, orbit_basis(np.array([tilt]))[0], LEAST_CUT * self.spacing)

    def keep_between(self, low: float, high: float) -> None:
        """Empty the slices outside a range of Y."""
        self._counts[(self.heights < low) | (self.heights > high)] = 0

    def project(self, tilt: float) -> Array:
        """(2, slices): the left and right edges of the model's shadow; NaN in an empty slice."""
        extremes = self._extremes(tilt)
        return extremes @ orbit_basis(np.array([tilt]))[0]

    def centre(self) -> Array:
        """The (X, Y, Z) of the middle of the model's bounding box."""
        (left, right), (back, front) = self.project(0), self.project(90)
        filled = self.heights[self._counts > 0]
        ends = [(np.nanmin(left), np.nanmax(right)), (filled[0], filled[-1]), (np.nanmin(back), np.nanmax(front))]
        return np.mean(ends, axis=1)

    def surface(self, sides: int = 90) -> tuple[Array, Array]:
        """A closed mesh: (X, Y, Z) vertices, and triangles as rows of three indices."""
        filled = self._counts > 0
        rings = np.stack([self._extremes(tilt)[1, filled] for tilt in np.arange(sides) * 360 / sides], axis=1)
        ends = np.broadcast_to(rings[[0, -1]].mean(axis=1, keepdims=True), (2, sides, 2))
        rings, heights = np.concatenate([ends[:1], rings, ends[1:]]), np.pad(self.heights[filled], 1, mode="edge")
        vertices = np.column_stack([rings[..., 0].ravel(), np.repeat(heights, sides), rings[..., 1].ravel()])
        here = np.arange(len(vertices) - sides).reshape(-1, sides)
        beside = np.roll(here, -1, axis=1)
        triangles = [(here, here + sides, beside), (beside, here + sides, beside + sides)]
        return vertices, np.concatenate([np.stack(each, axis=-1).reshape(-1, 3) for each in triangles])

    def _extremes(self, tilt: float) -> Array:
        extremes = np.full((2, len(self.heights), 2), np.nan)
        _find_extremes(self._corners, self._counts, orbit_basis(np.array([tilt]))[0], extremes)
        return extremes


@numba.njit(nogil=True, cache=True)
def _find_extremes(corners: Array, counts: Array, direction: Array, extremes: Array) -> None:
    for row in range(len(counts)):
        least, most = np.inf, -np.inf
        for corner in range(counts[row]):
            x, z = corners[row, corner, 0], corners[row, corner, 1]
            at = x * direction[0] + z * direction[1]
            if at < least:
                least, extremes[0, row, 0], extremes[0, row, 1] = at, x, z
            if at > most:
                most, extremes[1, row, 0], extremes[1, row, 1] = at, x, z


@numba.njit(nogil=True, cache=True)
def _cut(corners: Array, counts: Array, edges: Array, direction: Array, least: float) -> None:
    """Sutherland-Hodgman clipping of every slice by its two edges."""
    beyond, kept = np.empty(corners.shape[1]), np.empty((corners.shape[1], 2))
    for row in range(len(counts)):
        for side in range(2):
            count, sign = counts[row], 2 * side - 1
            if count == 0 or count == len(kept) or np.isnan(edges[side, row]):
                continue
            furthest, nearest = -np.inf, np.inf
            for i in range(count):
                at = corners[row, i, 0] * direction[0] + corners[row, i, 1] * direction[1]
                beyond[i] = sign * (at - edges[side, row])
                furthest, nearest = max(furthest, beyond[i]), min(nearest, beyond[i])
            if furthest < least or nearest > 0:
                continue
            filled = 0
            for i in range(count):
                j = (i + 1) % count
                if beyond[i] <= 0 and filled < len(kept):
                    kept[filled, 0], kept[filled, 1] = corners[row, i, 0], corners[row, i, 1]
                    filled += 1
                if (beyond[i] <= 0) != (beyond[j] <= 0) and filled < len(kept):
                    share = beyond[i] / (beyond[i] - beyond[j])
                    for k in range(2):
                        kept[filled, k] = corners[row, i, k] + share * (corners[row, j, k] - corners[row, i, k])
                    filled += 1
            for i in range(filled):
                corners[row, i, 0], corners[row, i, 1] = kept[i, 0], kept[i, 1]
            counts[row] = filled
