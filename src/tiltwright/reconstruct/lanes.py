"""Many slices as one SIMD value, so that one interpolation weight serves them all.

A compiler that vectorises a loop over slices keeps the running sum in memory. Written as one wide LLVM vector, the sum
stays in registers on any processor. Numba's cache does not see edits to this file: touch the files that use it.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from tiltwright.model.arrays import Array

WIDE = 64
"""Slices in a block. Eight AVX2 registers hold them, which is enough to hide the latency of a multiply-add."""
NARROW = 16
"""Slower, for slices so large that a wide block does not fit in memory."""
EIGHT = 8
"""The number of lanes for the Fourier method, which holds a whole spectrum of each slice."""

_CACHE_LINE = 64
_intrinsic: Any = intrinsic
"""Untyped, since callers do not pass the first argument."""


def aligned_zeros(shape: tuple[int, ...]) -> Array:
    """A float32 array that starts on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + _CACHE_LINE // 4, np.float32)
    start = -spare.ctypes.data % _CACHE_LINE // 4
    return spare[start : start + size].reshape(shape)


def width_tag(lanes: int) -> tuple[bool, ...]:
    """A value whose type tells a kernel the number of lanes, so that each width is compiled and cached apart."""
    return (True,) * (lanes // NARROW)


class _Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"float32x{lanes}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(ir.FloatType(), vector.lanes))


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, at: Any, vector: _Vector) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [at]), context.get_value_type(vector).as_pointer())


@_intrinsic
def load(typing: Any, array: Any, at: Any, tag: Any) -> Any:
    """The vector that starts at flat index `at` of a contiguous float32 array."""
    vector = _Vector(len(tag) * NARROW)
    return vector(array, types.intp, tag), _loader(array, vector)


@_intrinsic
def load_eight(typing: Any, array: Any, at: Any) -> Any:
    vector = _Vector(EIGHT)
    return vector(array, types.intp), _loader(array, vector)


def _loader(array: Any, vector: _Vector) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, values[0], values[1], vector), align=4)

    return generate


@_intrinsic
def store(typing: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, array, values[0], values[1], vector), align=4)

    return types.void(array, types.intp, vector), generate


def _splat(builder: Any, scalar: Any, like: Any) -> Any:
    first = builder.insert_element(ir.Constant(like.type, None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), like.type.count), None))


@_intrinsic
def add_scaled(typing: Any, total: Any, weight: Any, vector: Any) -> Any:
    """`total + weight * vector`, fused where the processor can."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        product = builder.fmul(_splat(builder, values[1], values[2]), values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return total(total, types.float32, vector), generate


@_intrinsic
def at_least(typing: Any, vector: Any, floor: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floors = _splat(builder, values[1], values[0])
        return builder.select(builder.fcmp_ordered(">", values[0], floors), values[0], floors)

    return vector(vector, types.float32), generate


@_intrinsic
def add_product(typing: Any, total: Any, weights: Any, vector: Any) -> Any:
    """`add_scaled` with a weight for each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(values[0], builder.fmul(values[1], values[2], flags=["contract"]), flags=["contract"])

    return total(total, weights, vector), generate


@_intrinsic
def prefetch(typing: Any, array: Any, at: Any) -> Any:
    """Have the cache line at flat index `at` fetched in the background. The index need not be within the array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, whole = context.make_array(array)(context, builder, values[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, whole, whole, whole])
        to_read, second_level, of_data = whole(0), whole(2), whole(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(function, [address, to_read, second_level, of_data])

    return types.void(array, types.intp), generate
