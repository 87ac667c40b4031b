"""Repair of pixels that the detector got wrong."""

import cv2
import numba
import numpy as np

from tiltwright.model.arrays import Array, Mask
from tiltwright.prepare.filters import clipped_rms

HOT_PIXEL_SIGMAS = 6.0
LARGEST_VALUE = 1e15
"""No detector counts this far: such values mark missing pixels, and their squares would overflow."""
_REACH = 128
"""How far from a missing pixel its neighbours are looked for."""


def replace_invalid_pixels(view: Array, dead: Mask | None) -> int:
    """Fill in the non-finite and the `dead` pixels, in place. Returns the number of the former."""
    if dead is None and view.min() > -LARGEST_VALUE and view.max() < LARGEST_VALUE:  # NaN fails both
        return 0
    invalid = ~(abs(view) < LARGEST_VALUE)
    count = int(np.count_nonzero(invalid if dead is None else invalid & ~dead))
    fill_from_neighbours(view, invalid if dead is None else invalid | dead)
    return count


def fill_from_neighbours(view: Array, missing: Mask) -> None:
    """Interpolate across gaps, in place. A missing border has nothing beyond it, and takes the view's median."""
    if not missing.any():
        return
    rows, columns = map(np.ascontiguousarray, np.nonzero(missing))  # or numba would compile a second version
    view[rows, columns] = np.nan
    for _ in range(2):  # where a row and a column cross, the neighbours come only with the first round
        view[rows, columns] = _interpolated(view, rows, columns)
        left = np.isnan(view[rows, columns])
        rows, columns = rows[left], columns[left]
    if len(rows):
        view[rows, columns] = 0 if len(rows) == view.size else np.median(view[~np.isnan(view)])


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
def _interpolated(view: Array, rows: Array, columns: Array) -> Array:
    """Return, for each NaN pixel, a blend of the straight lines across its gap in the row and in the column; or NaN."""
    values = np.full(len(rows), np.nan, np.float32)
    for at in range(len(rows)):
        along_row, row_weight = _across_gap(view[rows[at]], columns[at])
        along_column, column_weight = _across_gap(view[:, columns[at]], rows[at])
        if row_weight + column_weight > 0:
            values[at] = (along_row * row_weight + along_column * column_weight) / (row_weight + column_weight)
    return values


@numba.njit(nogil=True, cache=True)
def _across_gap(line: Array, at: int) -> tuple[float, float]:
    """The value at `at` between the gap's two ends, and a weight that favours narrow gaps. 0 if an end is missing."""
    before, after = at - 1, at + 1
    while before >= max(at - _REACH, 0) and np.isnan(line[before]):
        before -= 1
    while after <= min(at + _REACH, len(line) - 1) and np.isnan(line[after]):
        after += 1
    if after - before == 2 and len(line) > 1:  # a single pixel at the rim copies its one neighbour
        first, last = line[abs(before)], line[after if after < len(line) else before]
        return (float(first) + float(last)) / 2, 1 / 4
    if before < max(at - _REACH, 0) or after > min(at + _REACH, len(line) - 1):
        return 0.0, 0.0
    share = (at - before) / (after - before)
    return (1 - share) * line[before] + share * line[after], 1 / (after - before) ** 2


@numba.njit(nogil=True, cache=True)
def _despike(view: Array, limit: np.float32) -> int:
    rows, columns = view.shape
    around, is_suspect = np.empty(8, np.float32), np.ones(columns, np.bool_)
    count = 0
    for row in range(rows):
        above, below = abs(row - 1), rows - 1 - abs(rows - 2 - row)
        # Of any three neighbours, a hot pixel stands out from two. Without branches, that is quickly ruled out.
        for column in range(columns - 1):
            value, over, under, beside = (
                view[row, column],
                view[above, column],
                view[below, column],
                view[row, column + 1],
            )
            median = max(min(over, under), min(max(over, under), beside))
            is_suspect[column] = abs(value - median) > limit
        for column in range(columns):
            if not is_suspect[column]:
                continue
            value = view[row, column]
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
