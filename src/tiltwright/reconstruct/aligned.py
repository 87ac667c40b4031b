"""Aligned views, or some rows of them, in the form that the algorithms take."""

from collections.abc import Callable

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.errors import InputError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.mirror import opposites
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import binned_shape, sample_spline, spline_coefficients
from tiltwright.reconstruct.interior import Surround, fit_surround
from tiltwright.reconstruct.offset import axis_offset, stitched

SURROUND_VIEWS, SURROUND_ROWS, SURROUND_SIDE = 36, 32, 96

Retouch = Callable[[Array, int, int], Array]
"""Takes a view as density in raw coordinates, its index and its binning, and returns a changed view."""


def in_turn(*retouches: Retouch | None) -> Retouch | None:
    """One retouch that does those that are not None, in order."""
    steps = [each for each in retouches if each is not None]

    def retouch(view: Array, index: int, binning: int) -> Array:
        for step in steps:
            view = step(view, index, binning)
        return view

    return retouch if steps else None


def views_in_use(alignment: Alignment) -> Array:
    used = alignment.included
    if len(used) < 2:
        raise InputError("A reconstruction needs two views or more, but the rest are excluded. Bring some back.")
    return used


def aligned_size(prepared: PreparedSeries, alignment: Alignment, binning: int) -> tuple[int, int]:
    """The (y, x) size of the views, and so of the volume."""
    rows, columns = alignment.aligned_shape(prepared.series.view_shape)
    return binned_shape((rows, columns + 2 * round(abs(axis_offset(prepared, alignment)))), binning)


def nearest_rows(ys: Array | float, rows: int) -> Array:
    """The indices of the rows nearest to centred coordinates."""
    return np.clip(np.rint(np.atleast_1d(ys) + (rows - 1) / 2), 0, rows - 1).astype(int)


def within(rows: range, held: range) -> slice:
    """Return where `rows` lie in an array of the rows `held`."""
    return slice(rows.start - held.start, rows.stop - held.start)


def aligned_rows(
    prepared: PreparedSeries,
    alignment: Alignment,
    indices: Array,
    binning: int,
    rows: Array | None = None,
    progress: Progress | None = None,
    retouch: Retouch | None = None,
    halves: bool = False,
) -> Array:
    """`rows` (all by default) of the aligned views `indices`, with NaN where they have no data.

    A view of an offset scan is joined to its opposite. For `halves`, even views take only even ones, and odd only odd.
    """
    height, width = aligned_size(prepared, alignment, binning)
    xs, ys = centred(width), centred(height) if rows is None else centred(height)[rows]
    views = np.empty((len(indices), len(ys), width), np.float32)

    is_offset, used, levels = axis_offset(prepared, alignment) != 0, alignment.included, prepared.preparation.levels

    def resampled(index: int) -> Array:
        view = prepared.view(index, binning)
        coefficients = spline_coefficients(retouch(view, index, binning) if retouch else view)
        view = sample_spline(coefficients, alignment.view(index, binning), xs, ys)
        return view if levels is None else view + np.float32(levels[index])

    def fill(place: int) -> None:
        index = indices[place]
        views[place] = resampled(index)
        if is_offset:
            among = used[int(index in used[1::2]) :: 2] if halves else used
            parts = [share * resampled(other) for other, share in opposites(alignment.tilts, index, among)]
            views[place] = stitched(views[place], np.sum(parts, axis=0))

    map_threads(fill, range(len(indices)), progress)
    return views


def surround_of(prepared: PreparedSeries, alignment: Alignment, binning: int) -> Surround | None:
    """The cylinder that an interior scan lies in, in voxels of `binning`; None for any other series."""
    if not (prepared.settings.interior and prepared.preparation.is_absolute):
        return None
    coarse, used, diameter = prepared.binning_for(SURROUND_SIDE), views_in_use(alignment), prepared.settings.diameter
    used, height = used[:: max(len(used) // SURROUND_VIEWS, 1)], aligned_size(prepared, alignment, coarse)[0]
    rows = np.arange(height // 8, height - height // 8)[:: max(height // SURROUND_ROWS, 1)]
    profiles = aligned_rows(prepared, alignment, used, coarse, rows).mean(axis=1)
    found = fit_surround(profiles, alignment.tilts[used], diameter and diameter / 2 / coarse)
    return found and found.scaled(coarse / binning)
