"""Placing the outlines one by one where they best fit the reference model, which each then carves."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numba
import numpy as np

from tiltwright.align.contour.hull import Hull
from tiltwright.align.contour.outline import Outline, moved_slice_edges, slice_edges
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.view_map import ViewMap

AMBIGUOUS = 4.0
"""Slice spacings: a view whose equally good positions spread further than this is deferred."""
TIE = 0.04
"""Slice spacings: overlaps that differ by less than this in the average slice are equally good."""


@dataclass(frozen=True)
class Placement:
    move: Array
    """The mean (x, y) of the best positions, from where the view is."""
    ambiguous: bool


@dataclass(frozen=True)
class Placed:
    alignment: Alignment
    references: tuple[int, int]
    averaged: int
    """How many views stayed ambiguous to the end."""


def boxed(outlines: Mapping[int, Outline], alignment: Alignment) -> Alignment:
    """Put the middle of each outline's bounding box at the centre of its aligned view."""
    shifts = alignment.shifts.copy()
    for index, outline in outlines.items():
        points = alignment.view(index).to_aligned(outline.points)
        shifts[index] = alignment.view(index).to_raw((points.min(axis=0) + points.max(axis=0)) / 2)
    return alignment.replace(shifts=shifts)


def empty_hull(outlines: Mapping[int, Outline], alignment: Alignment, spacing: float) -> Hull:
    """A block that holds every outline as `alignment` places it, cut to the specimen's usual height."""
    aligned = [alignment.view(index).to_aligned(each.points) for index, each in outlines.items()]
    low, high = np.median([(points[:, 1].min(), points[:, 1].max()) for points in aligned], axis=0)
    heights = spacing * np.arange(np.floor(low / spacing) - 4, np.ceil(high / spacing) + 5)
    hull = Hull(heights, 2 * max(abs(points[:, 0]).max() for points in aligned))
    hull.keep_between(low, high)
    return hull


def carved_hull(outlines: Mapping[int, Outline], alignment: Alignment, spacing: float) -> Hull:
    """The volume common to all the outlines under any alignment."""
    hull, shown = empty_hull(outlines, alignment, spacing), []
    for index, outline in outlines.items():
        edges = slice_edges(outline, alignment.view(index), hull.heights)
        hull.keep_common_volume(edges, alignment.tilts[index])
        shown.append(np.isfinite(edges[0]))
    # A slice at the very end that many views miss has not been carved from all sides.
    shares = np.mean(shown, axis=0)
    hull.keep_between(*hull.heights[shares >= 0.9 * shares.max()][[0, -1]])
    return hull


def place_outlines(outlines: Mapping[int, Outline], start: Alignment, spacing: float, progress: Progress) -> Placed:
    """The paper's initialisation, coarse passes and fine passes."""
    alignment = boxed(outlines, start)
    shifts, tilts = alignment.shifts.copy(), alignment.tilts
    order = [int(index) for index in alignment.included if index in outlines]
    hull, waiting = empty_hull(outlines, alignment, spacing), set(order)

    def placed(index: int) -> ViewMap:
        return alignment.view(index).centred_on(shifts[index])

    def locate(index: int) -> Placement:
        return best_placement(outlines[index], placed(index), hull, tilts[index])

    def settle(index: int, move: Array) -> None:
        shifts[index] -= alignment.view(index).step_to_raw(move)
        waiting.remove(index)
        if outlines[index].is_whole:
            edges = slice_edges(outlines[index], placed(index), hull.heights)
            hull.keep_common_volume(edges, tilts[index])

    def run_pass(views: list[int], average: bool) -> None:
        # All views of a pass are located in the same model, so they are independent and run in parallel.
        due = [index for index in views if index in waiting]
        for index, placement in zip(due, map_threads(locate, due, progress), strict=True):
            if average or not placement.ambiguous:
                settle(index, placement.move)
        progress.report(1 - len(waiting) / len(order), "Fitting the outlines", alignment.replace(shifts=shifts))

    references = reference_views([index for index in order if outlines[index].is_whole], tilts)
    for index in references:
        settle(index, np.zeros(2))
    for step in _halving_steps(len(order)):
        run_pass(order[::step], average=False)
    averaged = len(waiting)
    for step in _halving_steps(len(order)):
        run_pass(order[::step], average=True)
    return Placed(alignment.replace(shifts=shifts), references, averaged)


def reference_views(views: list[int], tilts: Array) -> tuple[int, int]:
    """Choose two of the `views`, given by ascending tilt, that are nearly at right angles about the middle of the
    range.
    """
    angles = tilts[views]
    first = int(np.argmin(abs(angles - ((angles[0] + angles[-1]) / 2 - 45))))
    apart = abs(np.sin(np.radians(angles - angles[first])))
    apart[first] = -1
    return views[first], views[int(apart.argmax())]


def _halving_steps(count: int) -> Iterator[int]:
    return (2**power for power in range(max(count.bit_length() - 2, 0), -1, -1))


def best_placement(outline: Outline, view: ViewMap, hull: Hull, tilt: float) -> Placement:
    """Find where an outline overlaps the model's shadow most: in whole slice spacings, then on a fine grid around
    those.
    """
    shadow, spacing = hull.project(tilt), hull.spacing
    reach = np.ceil(0.25 * np.nanmax(shadow[1] - shadow[0]) / spacing) + 2
    rise = 1 if outline.is_whole else len(hull.heights) // 4

    def best(xs: Array, ys: Array) -> Array:
        areas = _overlaps(moved_slice_edges(outline, view, hull.heights, ys), shadow, xs) / spacing
        rows, columns = np.nonzero(areas >= areas.max() - TIE * len(hull.heights))
        return np.column_stack([xs[columns], ys[rows]])

    rough = best(spacing * np.arange(-reach, reach + 1), spacing * np.arange(-rise, rise + 1))
    low, high = rough.min(axis=0) - spacing, rough.max(axis=0) + spacing
    ties = best(np.linspace(low[0], high[0], 33), np.linspace(low[1], high[1], 9))
    return Placement(ties.mean(axis=0), bool(np.ptp(ties, axis=0).max() > AMBIGUOUS * spacing))


@numba.njit(nogil=True, cache=True)
def _overlaps(edges: Array, shadow: Array, moves: Array) -> Array:
    """(trials, moves): the summed overlap of each trial's (2, slices) edges with the shadow's, at each move in x."""
    areas = np.zeros((len(edges), len(moves)))
    for trial in range(len(edges)):
        for row in range(shadow.shape[1]):
            left, right, low, high = edges[trial, 0, row], edges[trial, 1, row], shadow[0, row], shadow[1, row]
            if not (np.isnan(left) or np.isnan(low)):
                for at in range(len(moves)):
                    areas[trial, at] += max(min(right + moves[at], high) - max(left + moves[at], low), 0.0)
    return areas
