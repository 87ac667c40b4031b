"""Volumes, (z, y, x), as MRC, TIFF or OME-Zarr. Written a box at a time, and whole or not at all."""

import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
import tifffile
from mrcfile.dtypes import HEADER_DTYPE
from mrcfile.utils import mode_from_dtype

from tiltwright.io.atomic import atomic_folder, atomic_write, check_output, is_zarr, require_space
from tiltwright.io.mrc_header import HEADER_BYTES, Statistics, write_header
from tiltwright.io.volume_disk import DiskArray
from tiltwright.io.volume_types import DataType, noted_scale, scale_for, scale_note, stored
from tiltwright.io.volume_zarr import (
    BUFFER_BYTES,
    PYRAMID_SHARE,
    add_levels,
    create_store,
    few_chunks_at_once,
    finest_level,
)
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress

_MRC = (".mrc", ".rec", ".map", ".st")
_TIFF = (".tif", ".tiff")
_ZARR = ".zarr"
_PLANES = 64
_CONVERTED_VOXELS = 2**22


class VolumeWriter:
    """Takes each voxel once, as `writer[z, y, x] = box`, and keeps the statistics that a header needs."""

    def __init__(self, target: Any) -> None:
        self._target = target
        self.statistics = Statistics()

    def __setitem__(self, key: tuple[slice, ...], box: Array) -> None:
        for plane in box:
            self.statistics.add(np.asarray(plane, np.float32))
        self._target[key] = box


def check_volume_path(path: Path, inputs: Iterable[Path] = (), data_type: DataType = "float32") -> None:
    """Refuse now a name that could not be written later."""
    if path.suffix.lower() not in (*_MRC, *_TIFF, _ZARR):
        raise InputError(f"Cannot tell the format of {path.name}. End the name in .mrc, .tif or .zarr (OME-Zarr).")
    if data_type == "float16" and path.suffix.lower() in _TIFF:
        raise InputError(f"ImageJ's TIFF cannot hold float16. Choose int16, or end {path.name} in .mrc or .zarr.")
    check_output(path, inputs)


def stored_size(path: Path, shape: tuple[int, int, int], data_type: DataType = "float32") -> int:
    """The most bytes that writing a volume can take. A 16-bit one is first written in 32 bits, to find its scale."""
    item = np.dtype(data_type).itemsize * (PYRAMID_SHARE if path.suffix.lower() == _ZARR else 1)
    return int((item + 4 * (data_type != "float32")) * np.prod(shape, dtype=float)) + 4096


def writer_bytes(path: Path) -> float:
    """The memory that writing takes, beyond the box in hand."""
    return BUFFER_BYTES if path.suffix.lower() == _ZARR else 0


@contextmanager
def volume_writer(
    path: Path,
    shape: tuple[int, int, int],
    voxel_size: float | None,
    inputs: Iterable[Path] = (),
    progress: Progress | None = None,
    data_type: DataType = "float32",
) -> Iterator[VolumeWriter]:
    """Yield a writer whose file takes the name `path` if the block ends well. `voxel_size` is in angstroms."""
    inputs, progress = tuple(inputs), progress or Progress()
    check_volume_path(path, inputs, data_type)
    require_space(path, stored_size(path, shape, data_type))
    if data_type == "float32":
        with _new_file(path, shape, voxel_size, inputs, progress, data_type, "") as writer:
            yield writer
        return
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=path.parent, ignore_cleanup_errors=True) as folder:
        densities = DiskArray.create(Path(folder, "densities"), shape)
        yield (first := VolumeWriter(densities))
        scale = scale_for(max(-first.statistics.low, first.statistics.high), data_type)
        rows = max(_CONVERTED_VOXELS // (_PLANES * shape[2]), 1)
        with _new_file(path, shape, voxel_size, inputs, progress, data_type, scale_note(scale)) as writer:
            for z, y in product(range(0, shape[0], _PLANES), range(0, shape[1], rows)):
                progress.check()
                box = slice(z, z + _PLANES), slice(y, y + rows)
                writer[box] = stored(densities[box], scale, data_type)


@contextmanager
def _new_file(
    path: Path,
    shape: tuple[int, int, int],
    voxel_size: float | None,
    inputs: tuple[Path, ...],
    progress: Progress,
    data_type: DataType,
    note: str,
) -> Iterator[VolumeWriter]:
    item = np.dtype(data_type).newbyteorder("<").str
    if path.suffix.lower() == _ZARR:
        with atomic_folder(path, inputs) as folder, few_chunks_at_once():
            yield VolumeWriter(create_store(folder, shape, item, note))
            add_levels(folder, path.name.split(".")[0], voxel_size, progress)
        return
    with atomic_write(path, inputs) as file:
        if path.suffix.lower() in _TIFF:
            yield VolumeWriter(DiskArray(file, shape, _empty_tiff(file, shape, voxel_size, item, note), True, item))
        else:
            # The header comes last, so that what a killed run leaves behind opens in nothing.
            file.touch()
            writer = VolumeWriter(DiskArray(file, shape, HEADER_BYTES, True, item))
            yield writer
            write_header(file, shape, voxel_size, writer.statistics, is_volume=True)
            if note:
                _mark_mrc(file, item, note)


def write_volume(
    path: Path | str,
    volume: Array,
    voxel_size: float | None = None,
    inputs: Iterable[Path] = (),
    data_type: DataType = "float32",
) -> None:
    """Write a volume that is in memory, in the format that the suffix names."""
    depth, rows, columns = volume.shape
    with volume_writer(Path(path), (depth, rows, columns), voxel_size, inputs, data_type=data_type) as writer:
        for z in range(0, depth, _PLANES):
            writer[(slice(z, z + _PLANES),)] = np.asarray(volume[z : z + _PLANES], np.float32)


def read_volume(path: Path) -> Array:
    """A whole volume as float32, with the scale undone that Tiltwright gave a 16-bit one."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name.")
    try:
        volume, description = _read_stored(path)
    except (OSError, ValueError, KeyError, EOFError) as error:
        raise InputError(
            f"{path.name} cannot be read ({error}). Give a volume as MRC, TIFF, OME-Zarr or .npy."
        ) from error
    if volume is None or volume.ndim != 3:
        raise InputError(f"{path.name} holds no volume. Give one of (z, y, x) voxels as MRC, TIFF, OME-Zarr or .npy.")
    scale = noted_scale(description)
    return np.asarray(volume, np.float32) if scale == 1 else np.multiply(volume, scale, dtype=np.float32)


def _read_stored(path: Path) -> tuple[Array | None, str]:
    """The values as they are stored, and the text in which the file describes them."""
    if is_zarr(path):
        level = finest_level(path)
        return level[...], str(level.attrs.get("description"))
    if path.suffix.lower() in _TIFF:
        with tifffile.TiffFile(path) as tiff:
            return tiff.asarray(), str(tiff.imagej_metadata)
    if path.suffix.lower() == ".npy":
        return np.load(path), ""
    with warnings.catch_warnings(action="ignore"), mrcfile.open(path, permissive=True) as mrc:
        return mrc.data, str(mrc.header.label)


def _mark_mrc(path: Path, item: str, note: str) -> None:
    """Give the header of a 16-bit file its mode, and a second label with the scale."""
    header = np.fromfile(path, HEADER_DTYPE.newbyteorder("<"), 1)
    header["mode"], header["nlabl"], header["label"][0, 1] = mode_from_dtype(np.dtype(item)), 2, note.ljust(80)
    with path.open("r+b") as file:
        file.write(header.tobytes())


def _empty_tiff(path: Path, shape: tuple[int, int, int], voxel_size: float | None, item: str, note: str) -> int:
    """Write an empty file, and return where the voxels of a new ImageJ stack start."""
    nanometres = (voxel_size or 10) / 10
    metadata = {"axes": "ZYX", "spacing": nanometres, "unit": "nm" if voxel_size else "pixel"}
    with warnings.catch_warnings(action="ignore"):  # beyond 4 GB, ImageJ's format has one page header for all planes
        place = tifffile.imwrite(
            path,
            shape=shape,
            dtype=item,
            imagej=True,
            software="Tiltwright",
            resolution=(1 / nanometres, 1 / nanometres),
            metadata=metadata | ({"Info": note} if note else {}),
            returnoffset=True,
        )
    assert place is not None
    return place[0]
