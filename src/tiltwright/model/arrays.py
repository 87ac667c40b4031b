"""Names for array types, and for the coordinates and samples that every part takes."""

import reprlib
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from tiltwright.model.errors import InputError

Array = NDArray[Any]
Mask = NDArray[np.bool_]


class Stack(Protocol):
    """A (view, row, column) array that may be lazy: NumPy, a memory map, dask or Zarr."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, key: Any, /) -> Any: ...


def centred(length: int) -> Array:
    """Coordinates of `length` pixels about their middle."""
    return np.arange(length) - (length - 1) / 2


def evenly(views: Array, count: int) -> Array:
    """Choose at most `count` of `views`, spread from the first to the last."""
    return views[np.linspace(0, len(views) - 1, min(count, len(views))).round().astype(int)]


def rms(values: Array) -> float:
    """The root mean square of the values that are not NaN."""
    return float(np.sqrt(np.nanmean(np.square(values))))


def numbers(values: Any, what: str) -> Array:
    """A float copy of what a user gave."""
    try:
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of numbers, not {reprlib.repr(values)}.") from error
