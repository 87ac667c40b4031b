"""A stack whose views are read from their file one at a time, and the limits on its size."""

import re
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from tiltwright.model.arrays import Array, Stack
from tiltwright.model.errors import Cancelled, InputError, OutOfMemoryError, TiltwrightError
from tiltwright.model.messages import Message

MAX_VIEWS = 100_000
MAX_SIDE = 32_768
MAX_BYTES = 1024**4
MAX_LIST_BYTES = 64 * 1024**2
"""The largest size of an array of angles or the like in a binary file."""
_KEPT_BYTES = 256 * 1024**2

Opener = Callable[[], AbstractContextManager[Any]]


class LazyStack:
    """(view, row, column). It holds no file open, so threads can share it and it can be sent to a cluster."""

    ndim = 3

    def __init__(self, path: Path, shape: tuple[int, ...], dtype: DTypeLike, read: Callable[[int], Array]) -> None:
        self.path = path
        self.shape = tuple(int(length) for length in shape)
        self.dtype = np.dtype(dtype).newbyteorder("=")
        self.checksums: dict[int, int] = {}
        """The checksum of each view, from its first reading or from a project file.

        A view that no longer matches is refused.
        """
        self._verified: set[int] = set()
        self.read = read
        check_stack(path.name, self.shape, self.dtype)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1] * self.shape[2]

    def __getitem__(self, key: Any) -> Array:
        first, *rest = (key or (slice(None),)) if isinstance(key, tuple) else (key,)
        if first is Ellipsis:
            first, rest = slice(None), [Ellipsis, *rest]
        indices = np.arange(len(self))[first]
        if indices.ndim == 0:
            return self._view(int(indices))[tuple(rest)]
        part = np.broadcast_to(self.dtype.type(0), self.shape[1:])[tuple(rest)]
        views = np.empty((len(indices), *np.shape(part)), self.dtype)
        for position, index in enumerate(indices if views.size else ()):
            views[position] = self._view(int(index))[tuple(rest)]
        return views

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def _view(self, index: int) -> Array:
        with reading(f"view {index + 1} of {self.path.name}"):
            view = np.asarray(self.read(index), self.dtype).reshape(self.shape[1:])
        if index not in self._verified:
            found = checksum(view)
            if self.checksums.setdefault(index, found) != found:
                cause = f"{self.path.name} has changed since it was aligned: view {index + 1} is different."
                command = ": tiltwright align INPUT --start PROJECT --out DIR"
                how = Message(" import_alignment.", command, " 'Import an alignment…'.")
                raise InputError(cause, " Restore it, or carry the alignment over with", how)
            self._verified.add(index)
        return view


def checksum(view: Array) -> int:
    return zlib.crc32(np.ascontiguousarray(view, view.dtype.newbyteorder("<")).data)


def view_checksum(data: Stack, index: int) -> int:
    if isinstance(data, LazyStack) and index in data.checksums:
        return data.checksums[index]
    return checksum(np.asarray(data[index]))


def stack_of(path: Path, opener: Opener, view_axis: int | None = None) -> LazyStack:
    """Any array of a file as a stack: one image is one view, and axes of length one are dropped."""
    with opener() as array:
        full, dtype = tuple(array.shape), array.dtype
        chunks = getattr(array, "chunksize", None) or getattr(array, "chunks", None)
    if view_axis is not None:
        shape = stack_shape(path.name, (full[view_axis], *full[:view_axis], *full[view_axis + 1 :]))
    elif (shape := stack_shape(path.name, full))[0] != 1:
        view_axis = next(axis for axis, length in enumerate(full) if length != 1)
    fitting = _KEPT_BYTES // max(shape[1] * shape[2] * dtype.itemsize, 1)
    depth = 1 if view_axis is None or not chunks else max(min(chunks[view_axis], fitting), 1)
    return LazyStack(path, shape, dtype, _ArrayViews(opener, view_axis, depth))


def chosen_views(data: LazyStack, indices: Array) -> LazyStack:
    return LazyStack(data.path, (len(indices), *data.shape[1:]), data.dtype, partial(_chosen, data.read, indices))


def _chosen(read: Callable[[int], Array], indices: Array, index: int) -> Array:
    return read(int(indices[index]))


def stack_shape(name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    kept = tuple(length for length in shape if length != 1) if len(shape) > 3 else tuple(shape)
    if len(kept) not in (2, 3):
        raise InputError(
            f"{name} has the shape {tuple(shape)}, but a tilt series is (views, rows, columns). "
            "Save one channel as a stack of images."
        )
    return (1, *kept)[-3:]


def require_view_count(views: int, name: str) -> None:
    """Refuse a file that lists more views than the limit."""
    if views > MAX_VIEWS:
        raise InputError(f"{name} lists more than the limit of {MAX_VIEWS:,} views. Check the file.")


def check_stack(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "buif":
        raise InputError(f"{name} holds values of type {dtype}, not real numbers. Save it as grey images.")
    views, rows, columns = shape
    if min(shape) < 1:
        raise InputError(f"{name} holds no pixels: its shape is {shape}. Check the file.")
    if views > MAX_VIEWS or max(rows, columns) > MAX_SIDE or views * rows * columns * dtype.itemsize > MAX_BYTES:
        raise InputError(
            f"{name} claims {views:,} views of {rows:,} x {columns:,} pixels, beyond the limits of {MAX_VIEWS:,} "
            f"views, {MAX_SIDE:,} pixels a side and 1 TB. Its header may be damaged; if not, bin the series first."
        )


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a damaged file into one message."""
    try:
        yield
    except (TiltwrightError, Cancelled):
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {what}: permission denied. Check its permissions.") from error
    except FileNotFoundError as error:
        raise InputError(f"Cannot read {what}: it has been moved or deleted. Open it again.") from error
    except Exception as error:
        if is_out_of_memory(error):
            raise OutOfMemoryError(f"There is not enough memory to read {what}. Close other programs.") from error
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"Cannot read {what}: it is damaged or cut short ({cause}). Copy it again.") from error


def is_out_of_memory(error: Exception) -> bool:
    """HDF5 and the decompressors say so only in words."""
    is_said = re.search("memory allocation failed|(out of|not enough|insufficient|allocate) memory", str(error), re.I)
    return isinstance(error, MemoryError) or bool(is_said)


class _ArrayViews:
    """Where a compressed chunk spans several views, it keeps them, so that no chunk is unpacked once per view."""

    def __init__(self, opener: Opener, axis: int | None, depth: int) -> None:
        self._opener, self._axis, self._depth = opener, axis, depth
        self._kept: dict[int, Array] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _ArrayViews, (self._opener, self._axis, self._depth)

    def __call__(self, index: int) -> Array:
        if self._depth == 1:
            return self._block(index)[0]
        number, within = divmod(index, self._depth)
        with self._lock:
            if number not in self._kept:
                # The block before stays, since threads reach the boundary at different times.
                self._kept = dict(list(self._kept.items())[-1:])
                self._kept[number] = self._block(number * self._depth)
            return self._kept[number][within].copy()

    def _block(self, start: int) -> Array:
        with self._opener() as array:
            views = slice(start, start + self._depth)
            part = array[... if self._axis is None else (*[slice(None)] * self._axis, views)]
            # A dask array is read here, even where a cluster is the default.
            block = np.array(part.compute(scheduler="synchronous") if hasattr(part, "compute") else part)
        return block[None] if self._axis is None else np.moveaxis(block, self._axis, 0)
