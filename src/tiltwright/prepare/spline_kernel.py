"""The inner loop of cubic B-spline sampling."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tiltwright.model.arrays import Array

SPLINE_PAD = 3
_intrinsic: Any = intrinsic
"""Untyped, since callers do not pass the first argument."""


@numba.njit(inline="always")
def _weights(t: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Return the weights of the four neighbours of a place that lies the fraction `t` beyond the second."""
    s, half, sixth, middle = np.float32(1) - t, np.float32(1 / 2), np.float32(1 / 6), np.float32(2 / 3)
    one = np.float32(1)
    return sixth * s * s * s, middle - t * t * (one - half * t), middle - s * s * (one - half * s), sixth * t * t * t


@numba.njit(nogil=True, fastmath={"contract"}, cache=True)
def sample_grid(
    coefficients: Array,
    matrix: Array,
    offset: Array,
    bends: Array,
    xs: Array,
    ys: Array,
    fill: np.float32,
    samples: Array,
) -> None:
    """A row is taken in several sweeps, since all but the one that fetches the coefficients can then be vectorised."""
    (height, width), count = coefficients.shape, len(xs)
    low, right, bottom = SPLINE_PAD - 0.5, width - SPLINE_PAD - 0.5, height - SPLINE_PAD - 0.5
    (xx, xy), (yx, yy) = matrix[0], matrix[1]
    places, corners, inside = np.empty((2, count)), np.empty(count, np.int32), np.empty(count, np.int32)
    across, down = np.empty(count, np.float32), np.empty(count, np.float32)
    weights, blends = np.empty(4 * count, np.float32), np.empty(4 * count, np.float32)
    for row in range(len(ys)):
        x0, y0 = xy * ys[row] + offset[0] + (width - 1) / 2, yy * ys[row] + offset[1] + (height - 1) / 2
        for at in range(count):
            places[0, at], places[1, at] = x0 + xx * xs[at], y0 + yx * xs[at]
        for at in range(count if bends.size else 0):
            places[0, at] += bends[0, row, at]
            places[1, at] += bends[1, row, at]
        for at in range(count):
            x, y = places[0, at], places[1, at]
            is_inside = (low <= x) & (x <= right) & (low <= y) & (y <= bottom)
            x, y = x if is_inside else low, y if is_inside else low
            left, top = np.floor(x), np.floor(y)
            corners[at], inside[at] = np.int32((top - 1) * width + left - 1), is_inside
            across[at], down[at] = x - left, y - top
        for at in range(count):
            weights[4 * at], weights[4 * at + 1], weights[4 * at + 2], weights[4 * at + 3] = _weights(down[at])
        for at in range(count):
            _blend_rows(coefficients, corners[at], width, weights, blends, 4 * at)
        for at in range(count):
            a, b, c, d = _weights(across[at])
            value = a * blends[4 * at] + b * blends[4 * at + 1] + c * blends[4 * at + 2] + d * blends[4 * at + 3]
            samples[row, at] = value if inside[at] else fill


@_intrinsic
def _blend_rows(typing: Any, coefficients: Any, corner: Any, width: Any, weights: Any, blends: Any, at: Any) -> Any:
    """`blends[at : at + 4]` becomes `weights[at : at + 4]` times the 4 x 4 coefficients from flat index `corner`.

    numba would not take four at a time.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        four, lanes = ir.VectorType(ir.FloatType(), 4), ir.VectorType(ir.IntType(32), 4)

        def pointer(argument: int, index: Any) -> Any:
            data = context.make_array(signature.args[argument])(context, builder, values[argument]).data
            return builder.bitcast(builder.gep(data, [index]), four.as_pointer())

        down, total, start = builder.load(pointer(3, values[5]), align=4), ir.Constant(four, -0.0), values[1]
        for row in range(4):
            weight = builder.shuffle_vector(down, down, ir.Constant(lanes, [row] * 4))
            product = builder.fmul(weight, builder.load(pointer(0, start), align=4), flags=["contract"])
            total, start = builder.fadd(product, total, flags=["contract"]), builder.add(start, values[2])
        builder.store(total, pointer(4, values[5]), align=4)

    return types.void(coefficients, types.intp, types.intp, weights, blends, types.intp), generate
