"""An array in a file, read and written a box at a time."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tiltwright.model.arrays import Array


@dataclass(frozen=True)
class DiskArray:
    """An array in a file.

    It holds only a path, so it can be sent to another process, and takes up to three slices. It is no memory map, whose
    pages count against a memory limit and which kills the process when the disk fills.
    """

    path: Path
    shape: tuple[int, int, int]
    offset: int = 0
    is_output: bool = False
    """Whether nothing will be read back soon, so that the system need not keep it in memory."""
    item: str = "<f4"
    """The type of the values in the file."""

    @classmethod
    def create(cls, path: Path, shape: tuple[int, int, int]) -> "DiskArray":
        with path.open("wb") as file:
            file.truncate(4 * int(np.prod(shape)))
        return cls(path.absolute(), shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.item)

    def __getitem__(self, key: slice | tuple[slice, ...]) -> Array:
        planes, rows, columns = self._ranges(key)
        box, whole = (
            np.empty((len(planes), len(rows), len(columns)), self.item),
            np.empty((len(rows), self.shape[2]), self.item),
        )
        is_whole = len(columns) == self.shape[2]
        with self.path.open("rb") as file:
            for plane, target in zip(planes, box, strict=True):
                file.seek(self._place(plane, rows.start, 0))
                if file.readinto((target if is_whole else whole).data) != whole.nbytes:
                    raise OSError(f"{self.path.name} is shorter than it was")
                if not is_whole:
                    target[:] = whole[:, columns.start : columns.stop]
        return box

    def __setitem__(self, key: slice | tuple[slice, ...], box: Array) -> None:
        planes, rows, columns = self._ranges(key)
        with self.path.open("r+b") as file:
            for plane, values in zip(planes, box, strict=True):
                runs = np.ascontiguousarray(values, self.item)
                for row, run in enumerate([runs] if len(columns) == self.shape[2] else runs, rows.start):
                    file.seek(self._place(plane, row, columns.start))
                    file.write(run.data)
            # Parts of rows would have to be read again for the box beside them.
            if self.is_output and len(columns) == self.shape[2]:
                _send_to_disk(file)

    def _place(self, plane: int, row: int, column: int) -> int:
        return self.offset + self.dtype.itemsize * ((plane * self.shape[1] + row) * self.shape[2] + column)

    def _ranges(self, key: slice | tuple[slice, ...]) -> list[range]:
        keys = (*(key if isinstance(key, tuple) else (key,)), slice(None), slice(None))
        return [range(length)[each] for length, each in zip(self.shape, keys, strict=False)]


def _send_to_disk(file: BinaryIO) -> None:
    """Have the disk work while the next box is made, and free the memory of the boxes that it has taken."""
    file.flush()
    with suppress(AttributeError, OSError):  # it is only advice, and not every system takes it
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
