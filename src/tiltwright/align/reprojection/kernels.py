"""The inner loops of a `Level`. Images are packed as (blocks of slices, views, x, slices)."""

import numba
import numpy as np

from tiltwright.model.arrays import Array

STRIP = 8
"""Binned rows. Strips disagree about each view, and so measure its uncertainty."""

_kernel = numba.njit(nogil=True, cache=True, fastmath=True)


@_kernel
def subtract_moved_views(
    residual: Array,
    data: Array,
    trust: Array,
    changes: Array,
    moves: Array,
    xs: Array,
    y: Array,
    block: int,
    first: int,
) -> None:
    """Take from the projections in `residual` the `data`, moved to first order, and weight what is left.

    `residual` holds one `block`, whose slices lie at `y`, of some views from the `first` on.
    """
    for view in range(first, first + len(residual)):
        a, b, c, d, e, f, gain = moves[view]
        for column in range(data.shape[2]):
            at, x = (block, view, column), xs[column]
            out, seen, weight = residual[view - first, column], data[at], trust[at]
            by_x, by_y, image = changes[0][at], changes[1][at], changes[2][at]
            for lane in range(len(out)):
                moved = by_x[lane] * (a + b * x + c * y[lane]) + by_y[lane] * (d + e * x + f * y[lane])
                moved += gain * image[lane]
                out[lane] = (out[lane] - seen[lane] - moved) * weight[lane]


@_kernel
def strip_moments(pulls: Array, changes: Array, xs: Array, ys: Array) -> Array:
    """(strips, views, 7): the sum of `pulls` times each of the changes that `Geometry.mixing` names."""
    blocks, views, columns, lanes = pulls.shape
    moments = np.zeros((blocks * lanes // STRIP, views, 7))
    sums = np.empty((5, lanes), np.float32)
    for block in range(blocks):
        for view in range(views):
            sums[:] = 0
            for column in range(columns):
                at = (block, view, column)
                for row, change, factor in ((0, 0, False), (1, 0, True), (2, 1, False), (3, 1, True), (4, 2, False)):
                    total, pull, image = sums[row], pulls[at], changes[change][at]
                    scale = xs[column] if factor else np.float32(1)
                    for lane in range(lanes):
                        total[lane] += scale * pull[lane] * image[lane]
            for lane in range(lanes):
                strip, y = moments[(block * lanes + lane) // STRIP, view], ys[block, lane]
                by_x, by_xx, by_y, by_yx, gain = sums[:, lane]
                for slot, value in enumerate((by_x, by_xx, by_x * y, by_y, by_yx, by_y * y, gain)):
                    strip[slot] += value
    return moments
