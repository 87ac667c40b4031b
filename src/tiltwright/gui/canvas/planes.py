"""A stack whose planes are made only when napari asks for them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tiltwright.model.arrays import Array


class PlaneStack:
    dtype = np.dtype(np.float32)
    ndim = 3

    def __init__(self, shape: tuple[int, int, int], plane: Callable[[int], Array]) -> None:
        self.shape, self.size = shape, int(np.prod(shape))
        self.plane = plane

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) else (key,)
        if first is Ellipsis:
            return self[:][key]
        chosen = np.arange(len(self))[first]
        if np.ndim(chosen) == 0:
            return self.plane(int(chosen))[tuple(rest)]
        return np.array([self.plane(int(index))[tuple(rest)] for index in chosen])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[:], dtype)
