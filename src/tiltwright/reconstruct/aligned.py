"""Aligned views, or some rows of them, in the form that the algorithms take."""

from collections.abc import Callable

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.errors import InputError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import binned_shape, sample_spline, spline_coefficients

Retouch = Callable[[Array, int, int], Array]
"""Takes a view as density in the raw frame, its index and its binning, and returns a changed view."""


def views_in_use(alignment: Alignment) -> Array:
    used = alignment.included
    if len(used) < 2:
        raise InputError("A reconstruction needs two views or more, but the rest are excluded. Bring some back.")
    return used


def aligned_size(prepared: PreparedSeries, alignment: Alignment, binning: int) -> tuple[int, int]:
    """The (y, x) size of the views, and so of the volume."""
    return binned_shape(alignment.aligned_shape(prepared.series.view_shape), binning)


def nearest_rows(ys: Array | float, rows: int) -> Array:
    """The indices of the rows nearest to centred coordinates."""
    return np.clip(np.rint(np.atleast_1d(ys) + (rows - 1) / 2), 0, rows - 1).astype(int)


def aligned_rows(
    prepared: PreparedSeries,
    alignment: Alignment,
    indices: Array,
    binning: int,
    rows: Array | None = None,
    progress: Progress | None = None,
    retouch: Retouch | None = None,
) -> Array:
    """`rows` (all by default) of the aligned views `indices`, with NaN where they have no data."""
    height, width = aligned_size(prepared, alignment, binning)
    xs, ys = centred(width), centred(height) if rows is None else centred(height)[rows]
    views, cameras = np.empty((len(indices), len(ys), width), np.float32), alignment.cameras

    def resample(place: int) -> None:
        index = indices[place]
        view = prepared.view(index, binning)
        coefficients = spline_coefficients(retouch(view, index, binning) if retouch else view)
        views[place] = sample_spline(coefficients, cameras[index], alignment.shifts[index] / binning, xs, ys)

    map_threads(resample, range(len(indices)), progress)
    return views
