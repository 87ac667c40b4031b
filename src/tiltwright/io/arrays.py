"""NumPy and Zarr."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tiltwright.io.lazy import stack_of
from tiltwright.io.ome import finest_array, with_zarr_pixel_size, zarr_images
from tiltwright.io.recorded import recorded_series, with_angles, with_notice
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

_ANGLE_KEYS = ("angles", "tilt_angles", "tilts", "theta")
_STACK_KEYS = ("data", "projections", "views")


def read_numpy(path: Path) -> TiltSeries:
    """An .npy, or an .npz of one stack and perhaps its angles. Pickled objects are never loaded."""
    with path.open("rb") as file:
        start = file.read(256)
    if not start.startswith((b"\x93NUMPY", b"PK")):
        raise InputError(f"{path.name} is not a NumPy file, despite its name. Save the series with numpy.save.")
    if b"'|O'" in start:
        raise InputError(f"{path.name} holds Python objects, not numbers. Save the views as one array.")
    if start.startswith(b"\x93NUMPY"):
        return recorded_series(stack_of(path, partial(_mapped, path)))
    with np.load(path, allow_pickle=False) as bundle:
        arrays = dict(bundle)
    series = recorded_series(stack_of(path, partial(nullcontext, _only_stack(path, arrays))))
    return _with_named_angles(series, arrays)


def read_zarr(path: Path) -> TiltSeries:
    """An array, a group with one stack, or the finest level of OME-Zarr."""
    import zarr

    if not path.is_dir():
        raise InputError(f"{path.name} is a file, but a Zarr store is a folder. Unpack it first.")
    root: Any = zarr.open(path, mode="r")
    members = {} if isinstance(root, zarr.Array) else dict(root.arrays())
    images = zarr_images(root)
    if images:
        # Beside the series there may be a label or an overview, which are smaller.
        number = int(np.argmax([finest_array(image).size for image in images]))
        array = finest_array(images[number])
    else:
        array = root if isinstance(root, zarr.Array) else _only_stack(path, members)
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


def _only_stack(path: Path, arrays: dict[str, Any]) -> Any:
    names = [name for name, array in arrays.items() if np.ndim(array) == 3]
    names = [name for name in names if name in _STACK_KEYS] or names
    if len(names) != 1:
        found = f"several stacks ({', '.join(names)})" if names else "no stack of images"
        raise InputError(f'{path.name} holds {found}. Save the series in it under the name "data".')
    return arrays[names[0]]


def _with_named_angles(series: TiltSeries, values: dict[str, Any]) -> TiltSeries:
    key = next((key for key in _ANGLE_KEYS if key in values), None)
    return series if key is None else with_angles(series, values[key], f'the entry "{key}"', unit="")
