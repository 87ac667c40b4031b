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
_BASIS = np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 0, 3, 0], [1, 4, 1, 0]]) / 6
"""The weights of four neighbours, as polynomials in the fraction of a pixel, from the cube down."""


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
    height, width = coefficients.shape
    low, right, bottom = SPLINE_PAD - 0.5, width - SPLINE_PAD - 0.5, height - SPLINE_PAD - 0.5
    (xx, xy), (yx, yy), is_bent = matrix[0], matrix[1], bends.size > 0
    for row in range(len(ys)):
        x0, y0 = xy * ys[row] + offset[0] + (width - 1) / 2, yy * ys[row] + offset[1] + (height - 1) / 2
        for column in range(len(xs)):
            x, y = x0 + xx * xs[column], y0 + yx * xs[column]
            if is_bent:
                x, y = x + bends[0, row, column], y + bends[1, row, column]
            if low <= x <= right and low <= y <= bottom:
                left, top = int(x), int(y)
                corner = (top - 1) * width + left - 1
                samples[row, column] = _patch(coefficients, corner, width, np.float32(x - left), np.float32(y - top))
            else:
                samples[row, column] = fill


@_intrinsic
def _patch(typing: Any, coefficients: Any, corner: Any, width: Any, x: Any, y: Any) -> Any:
    """The weighted sum of the 4 x 4 coefficients from flat index `corner`. numba would not take four at a time."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        four, whole = ir.VectorType(ir.FloatType(), 4), ir.IntType(32)
        data, at = context.make_array(coefficients)(context, builder, values[0]).data, values[1]

        def shuffled(vector: Any, lanes: list[int]) -> Any:
            return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(whole, 4), lanes))

        def fused(first: Any, second: Any, third: Any) -> Any:
            return builder.fadd(builder.fmul(first, second, flags=["contract"]), third, flags=["contract"])

        def weights(fraction: Any) -> Any:
            fractions = shuffled(builder.insert_element(ir.Constant(four, None), fraction, whole(0)), [0] * 4)
            total, *lower = (ir.Constant(four, each.astype(np.float32).tolist()) for each in _BASIS)
            for term in lower:
                total = fused(total, fractions, term)
            return total

        down, sums = weights(values[4]), ir.Constant(four, None)
        for row in range(4):
            pixels = builder.load(builder.bitcast(builder.gep(data, [at]), four.as_pointer()), align=4)
            sums, at = fused(shuffled(down, [row] * 4), pixels, sums), builder.add(at, values[2])
        sums = builder.fmul(sums, weights(values[3]))
        for lanes in ([2, 3, 0, 1], [1, 0, 3, 2]):
            sums = builder.fadd(sums, shuffled(sums, lanes))
        return builder.extract_element(sums, whole(0))

    return types.float32(coefficients, types.intp, types.intp, types.float32, types.float32), generate
