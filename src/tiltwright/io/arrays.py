"""NumPy and Zarr."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from zipfile import ZipFile, is_zipfile

import numpy as np
from numpy.lib import format as npy

from tiltwright.io.lazy import MAX_LIST_BYTES, stack_of
from tiltwright.io.members import named_stack, several_stacks
from tiltwright.io.ome import finest_array, with_zarr_pixel_size, zarr_images
from tiltwright.io.recorded import ignoring, recorded_series, with_angles, with_notice
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError, OutOfMemoryError
from tiltwright.model.limits import available_memory
from tiltwright.model.series import TiltSeries

_ANGLE_KEYS = ("angles", "tilt_angles", "tilts", "theta")
_STACK_KEYS = ("data", "projections", "views")
_MOST_ARRAYS = 256


class _Packed:
    """An array in an .npz. Only its header is read until its values are needed, and they are then kept."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self._name = path, name
        with ZipFile(path) as bundle, bundle.open(name) as file:
            is_first_version = npy.read_magic(file) == (1, 0)
            self.shape, _, self.dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(
                file
            )
        self.ndim, self.size = len(self.shape), math.prod(self.shape)

    def __getitem__(self, key: Any) -> Array:
        return self._values[key]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self._values, dtype)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_values"}

    @cached_property
    def _values(self) -> Array:
        if self.size * self.dtype.itemsize > available_memory():
            raise OutOfMemoryError(
                f"An .npz is read whole, and {self._path.name} needs {self.size * self.dtype.itemsize / 1e9:.3g} GB, "
                "more than is free. Save the stack as .npy, which is read a view at a time."
            )
        with ZipFile(self._path) as bundle, bundle.open(self._name) as file:
            return npy.read_array(file, allow_pickle=False)


def read_numpy(path: Path, chosen: str | None = None) -> TiltSeries:
    """An .npy, or a stack of an .npz and perhaps its angles. Pickled objects are never loaded."""
    with path.open("rb") as file:
        start = file.read(256)
    if not start.startswith((b"\x93NUMPY", b"PK")):
        raise InputError(f"{path.name} is not a NumPy file, despite its name. Save the series with numpy.save.")
    if b"'|O'" in start:
        raise InputError(f"{path.name} holds Python objects, not numbers. Save the views as one array.")
    if start.startswith(b"\x93NUMPY") and chosen is None:
        return recorded_series(stack_of(path, partial(_mapped, path)))
    arrays = _packed_arrays(path)
    series = recorded_series(stack_of(path, partial(nullcontext, _stack_among(path, arrays, chosen))))
    return _with_named_angles(series, arrays)


def stacks_in_numpy(path: Path) -> list[str]:
    return _stack_names(_packed_arrays(path))


def stacks_in_zarr(path: Path) -> list[str]:
    import zarr

    root: Any = zarr.open(path, mode="r")
    return [] if isinstance(root, zarr.Array) or zarr_images(root) else _stack_names(dict(root.arrays()))


def _packed_arrays(path: Path) -> dict[str, _Packed]:
    if path.suffix.lower() == ".npy" and not is_zipfile(path):
        return {}
    with ZipFile(path) as bundle:
        names = [name for name in bundle.namelist() if name.endswith(".npy")]
    if len(names) > _MOST_ARRAYS:
        raise InputError(
            f"{path.name} holds {len(names):,} arrays, beyond the limit of {_MOST_ARRAYS}. Stack the views."
        )
    return {name.removesuffix(".npy"): _Packed(path, name) for name in names}


def read_zarr(path: Path, chosen: str | None = None) -> TiltSeries:
    """An array, a group with one stack, or the finest level of OME-Zarr."""
    import zarr

    if not path.is_dir():
        raise InputError(f"{path.name} is a file, but a Zarr store is a folder. Unpack it first.")
    root: Any = zarr.open(path, mode="r")
    members = {} if isinstance(root, zarr.Array) else dict(root.arrays())
    images = zarr_images(root)
    if chosen is not None:
        array, images = _stack_among(path, members, chosen), []
    elif images:
        # Beside the series there may be a label or an overview, which are smaller.
        number = int(np.argmax([finest_array(image).size for image in images]))
        array = finest_array(images[number])
    else:
        array = root if isinstance(root, zarr.Array) else _stack_among(path, members, None)
    name = path.name.removesuffix(".zarr")
    series = recorded_series(stack_of(path, partial(nullcontext, array))).replace(name=name)
    attributes = dict(root.attrs)
    if images:
        series = with_zarr_pixel_size(series, path, images[number], number)
        attributes |= dict(images[number].attrs)
    if len(images) > 1:
        series = with_notice(series, f"{path.name} holds {len(images)} images; using {images[number].path}.")
    return _with_named_angles(series, attributes | dict(array.attrs) | members)


def _mapped(path: Path) -> AbstractContextManager[Any]:
    return nullcontext(np.load(path, mmap_mode="r", allow_pickle=False))


def _stack_names(arrays: Mapping[str, Any]) -> list[str]:
    return sorted(name for name, array in arrays.items() if array.ndim == 3)


def _stack_among(path: Path, arrays: Mapping[str, Any], chosen: str | None) -> Any:
    names = _stack_names(arrays)
    if chosen is not None:
        return arrays[named_stack(path, chosen, names)]
    if not names:
        raise InputError(f'{path.name} holds no stack of images. Save the series in it under the name "data".')
    if len(likely := [name for name in names if name in _STACK_KEYS] or names) > 1:
        raise several_stacks(path, likely)
    return arrays[likely[0]]


def _with_named_angles(series: TiltSeries, values: Mapping[str, Any]) -> TiltSeries:
    if (key := next((key for key in _ANGLE_KEYS if key in values), None)) is None:
        return series
    angles, source = values[key], f'the entry "{key}"'
    if hasattr(angles, "dtype"):  # a few values may be stored in a huge type or chunk
        unpacked = max(angles.size, math.prod(getattr(angles, "chunks", ()))) * angles.dtype.itemsize
        if unpacked > MAX_LIST_BYTES:
            return ignoring(series, f"Ignored {source}: at {unpacked / 1e6:,.0f} MB it is no list of angles.")
    return with_angles(series, angles, source, unit="")
