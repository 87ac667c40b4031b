"""Repair of pixels that the detector got wrong."""

import cv2
import numba
import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.filters import clipped_rms

HOT_PIXEL_SIGMAS = 6.0
LARGEST_VALUE = 1e15
"""No detector counts this far: such values mark missing pixels, and their squares would overflow."""


def repaired_view(series: TiltSeries, index: int, hot_pixels: bool) -> tuple[Array, int, int]:
    """One view after its flat, dark and repairs, with the numbers of non-finite and of hot pixels replaced."""
    view, flat, dark = series.view(index), series.flat, series.dark
    if dark is not None:
        view -= dark
    if flat is not None:
        beam = flat if dark is None else flat - dark
        view /= np.where(beam > 0, beam, np.nan).astype(np.float32)
    invalid = replace_non_finite(view)
    return view, invalid, remove_hot_pixels(view) if hot_pixels else 0


def replace_non_finite(view: Array) -> int:
    """Set NaN and infinite pixels to the median of the rest, in place. Returns their number."""
    bad = ~(abs(view) < LARGEST_VALUE)
    count = int(np.count_nonzero(bad))
    if count:
        view[bad] = 0 if count == view.size else np.median(view[~bad])
    return count


def remove_hot_pixels(view: Array) -> int:
    """Replace pixels, alone or in pairs, that stand far out from their neighbours, in place. Returns their number."""
    if min(view.shape) < 3:
        return 0
    noise = clipped_rms(np.diff(view[:: max(len(view) // 32, 1)], axis=1), 0.99) / np.sqrt(2)
    return int(_despike(view, np.float32(HOT_PIXEL_SIGMAS * noise)))


def without_filled_border(view: Array) -> Array:
    """NaN wherever the view is quite even, since the step to such a border would be taken for a feature."""
    square = np.ones((3, 3), np.uint8)
    even = cv2.morphologyEx(view, cv2.MORPH_GRADIENT, square) == 0
    return np.where(cv2.dilate(even.view(np.uint8), square, iterations=2), np.float32(np.nan), view)


@numba.njit(nogil=True, cache=True)
def _despike(view: Array, limit: np.float32) -> int:
    rows, columns = view.shape
    around = np.empty(8, np.float32)
    count = 0
    for row in range(rows):
        above, below = abs(row - 1), rows - 1 - abs(rows - 2 - row)
        for column in range(columns):
            value = view[row, column]
            if abs(value - view[above, column]) <= limit and abs(value - view[below, column]) <= limit:
                continue
            left, right = abs(column - 1), columns - 1 - abs(columns - 2 - column)
            filled = 0
            for r in (above, row, below):
                for c in (left, column, right):
                    if r != row or c != column:
                        at = filled
                        while at and around[at - 1] > view[r, c]:
                            around[at] = around[at - 1]
                            at -= 1
                        around[at] = view[r, c]
                        filled += 1
            # The neighbours' own spread protects edges and small, sharp features.
            margin = limit + 2 * (around[6] - around[1])
            # At the rim, a pair may be the tip of something outside.
            spare = int(0 < row < rows - 1 and 0 < column < columns - 1)
            if value > around[7 - spare] + margin or value < around[spare] - margin:
                view[row, column] = (around[3] + around[4]) / 2
                count += 1
    return count
