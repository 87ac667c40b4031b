"""Names for array types."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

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
