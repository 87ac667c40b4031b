"""The outline of a specimen in one view, to a fraction of a pixel, and its edges in each slice."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numba
import numpy as np

from tiltwright.model.arrays import Array, Mask
from tiltwright.model.view_map import ViewMap

_NEIGHBOURS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])


@dataclass(frozen=True, eq=False)
class Outline:
    """Closed loops of (x, y) points, in centred, unbinned raw pixels."""

    loops: tuple[Array, ...]
    cut: tuple[Mask, ...]
    """Whether each point is on the image's edge, and so is not the specimen's own."""

    @cached_property
    def points(self) -> Array:
        return np.concatenate([np.zeros((0, 2)), *self.loops])

    @cached_property
    def successors(self) -> Array:
        """Return the index of the next point round its loop, for each of `points`."""
        return np.concatenate([np.zeros((0, 2)), *(np.roll(loop, -1, axis=0) for loop in self.loops)])

    @cached_property
    def cut_points(self) -> Mask:
        return np.concatenate([np.zeros(0, bool), *self.cut])

    @cached_property
    def is_whole(self) -> bool:
        return bool(self.loops) and not self.cut_points.any()

    def height(self, view: ViewMap) -> float:
        """The extent along the tilt axis; NaN if there is no outline."""
        return float(np.ptp(view.to_aligned(self.points)[:, 1])) if self.loops else np.nan

    def mask(self, shape: tuple[int, int], binning: int) -> Mask:
        """The pixels inside, in a raw view binned to `shape`."""
        image, middle = np.zeros(shape, np.uint8), (np.array(shape[::-1]) - 1) / 2
        cv2.fillPoly(image, [np.round(loop / binning + middle).astype(np.int32) for loop in self.loops], 1)
        return image > 0


def trace(levels: Array, threshold: float, binning: int, fill_holes: bool = True, largest: bool = True) -> Outline:
    """The outline of what lies above `threshold` in a raw view that is binned by `binning`."""
    above = (levels > threshold).astype(np.uint8)
    borders, marker_set = cv2.findContours(
        above, cv2.RETR_EXTERNAL if fill_holes else cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE
    )
    parts = np.arange(len(borders))
    if largest and len(borders) > 1:
        parents = marker_set[0, :, 3]
        owners = np.where(parents < 0, parts, parents)
        areas = np.where(parents < 0, 1, -1) * np.array([cv2.contourArea(border) for border in borders])
        parts = parts[owners == np.bincount(owners, areas).argmax()]
    kept = [borders[part][:, 0] for part in parts.tolist() if len(borders[part]) >= 8]
    last = np.array(levels.shape[::-1]) - 1
    loops = tuple(binning * (_crossings(levels, threshold, pixels) - last / 2) for pixels in kept)
    return Outline(loops, tuple(((pixels == 0) | (pixels == last)).any(axis=1) for pixels in kept))


def _crossings(levels: Array, threshold: float, pixels: Array) -> Array:
    """Return where the level crosses the threshold, between each border pixel and its lowest neighbour."""
    around = np.clip(pixels[:, None] + _NEIGHBOURS, 0, np.array(levels.shape[::-1]) - 1)
    outside, inside = levels[around[..., 1], around[..., 0]], levels[pixels[:, 1], pixels[:, 0]]
    share = np.clip((inside - threshold) / np.maximum(inside - outside.min(axis=1), 1e-12), 0, 1)
    return pixels + share[:, None] * _NEIGHBOURS[outside.argmin(axis=1)]


def slice_edges(outline: Outline, view: ViewMap, heights: Array) -> Array:
    """(2, slices): the aligned x of the left and right edges at evenly spaced `heights`; NaN where there is none."""
    return moved_slice_edges(outline, view, heights, np.zeros(1))[0]


def moved_slice_edges(outline: Outline, view: ViewMap, heights: Array, moves: Array) -> Array:
    """(moves, 2, slices): `slice_edges` after each of several moves along the axis."""
    starts, ends = view.to_aligned(outline.points), view.to_aligned(outline.successors)
    edges = np.empty((len(moves), 2, len(heights)))
    for move, each in zip(moves, edges, strict=True):
        _scan(starts, ends, outline.cut_points, heights[0] - move, heights[1] - heights[0], each)
    return edges


@numba.njit(nogil=True, cache=True)
def _scan(starts: Array, ends: Array, cut: Mask, first: float, step: float, edges: Array) -> None:
    slices = edges.shape[1]
    unknown = np.zeros(slices, np.bool_)
    edges[0], edges[1] = np.inf, -np.inf
    for point in range(len(starts)):
        a, b = (starts[point, 1] - first) / step, (ends[point, 1] - first) / step
        if a == b:
            continue
        for row in range(max(int(np.ceil(min(a, b))), 0), min(int(np.floor(max(a, b))) + 1, slices)):
            x = starts[point, 0] + (row - a) / (b - a) * (ends[point, 0] - starts[point, 0])
            edges[0, row], edges[1, row] = min(edges[0, row], x), max(edges[1, row], x)
            unknown[row] |= cut[point]
    for row in range(slices):
        if unknown[row] or edges[0, row] > edges[1, row]:
            edges[0, row] = edges[1, row] = np.nan
