"""Volumes, (z, y, x) in float32, as MRC, TIFF or OME-Zarr. Written a box at a time, and whole or not at all."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
import tifffile

from tiltwright.io.atomic import atomic_folder, atomic_write, check_output, is_zarr, require_space
from tiltwright.io.mrc_header import HEADER_BYTES, Statistics, write_header
from tiltwright.io.volume_disk import DiskArray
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


class VolumeWriter:
    """Takes each voxel once, as `writer[z, y, x] = box`, and keeps the statistics that a header needs."""

    def __init__(self, target: Any) -> None:
        self._target = target
        self.statistics = Statistics()

    def __setitem__(self, key: tuple[slice, ...], box: Array) -> None:
        for plane in box:
            self.statistics.add(plane)
        self._target[key] = box


def check_volume_path(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse now a name that could not be written later."""
    if path.suffix.lower() not in (*_MRC, *_TIFF, _ZARR):
        raise InputError(f"Cannot tell the format of {path.name}. End the name in .mrc, .tif or .zarr (OME-Zarr).")
    check_output(path, inputs)


def stored_size(path: Path, shape: tuple[int, int, int]) -> int:
    """The most bytes that a volume can take."""
    return int(4 * np.prod(shape, dtype=float) * (PYRAMID_SHARE if path.suffix.lower() == _ZARR else 1)) + 4096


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
) -> Iterator[VolumeWriter]:
    """Yield a writer whose file takes the name `path` if the block ends well. `voxel_size` is in angstroms."""
    inputs = tuple(inputs)
    check_volume_path(path, inputs)
    require_space(path, stored_size(path, shape))
    if path.suffix.lower() == _ZARR:
        with atomic_folder(path, inputs) as folder, few_chunks_at_once():
            writer = VolumeWriter(create_store(folder, shape))
            yield writer
            add_levels(folder, path.name.split(".")[0], voxel_size, progress or Progress())
        return
    with atomic_write(path, inputs) as file:
        if path.suffix.lower() in _TIFF:
            yield VolumeWriter(DiskArray(file, shape, _empty_tiff(file, shape, voxel_size), is_output=True))
        else:
            # The header comes last, so that what a killed run leaves behind opens in nothing.
            file.touch()
            writer = VolumeWriter(DiskArray(file, shape, HEADER_BYTES, is_output=True))
            yield writer
            write_header(file, shape, voxel_size, writer.statistics, is_volume=True)


def write_volume(path: Path | str, volume: Array, voxel_size: float | None = None, inputs: Iterable[Path] = ()) -> None:
    """Write a volume that is in memory, in the format that the suffix names."""
    depth, rows, columns = volume.shape
    with volume_writer(Path(path), (depth, rows, columns), voxel_size, inputs) as writer:
        for z in range(0, depth, 64):
            writer[(slice(z, z + 64),)] = np.asarray(volume[z : z + 64], np.float32)


def read_volume(path: Path) -> Array:
    """A whole volume as float32."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the name.")
    try:
        if is_zarr(path):
            volume = finest_level(path)[...]
        elif path.suffix.lower() in _TIFF:
            volume = tifffile.imread(path)
        elif path.suffix.lower() == ".npy":
            volume = np.load(path)
        else:
            with warnings.catch_warnings(action="ignore"), mrcfile.open(path, permissive=True) as mrc:
                volume = mrc.data
    except (OSError, ValueError, KeyError, EOFError) as error:
        raise InputError(
            f"{path.name} cannot be read ({error}). Give a volume as MRC, TIFF, OME-Zarr or .npy."
        ) from error
    if volume is None or volume.ndim != 3:
        raise InputError(f"{path.name} holds no volume. Give one of (z, y, x) voxels as MRC, TIFF, OME-Zarr or .npy.")
    return np.asarray(volume, np.float32)


def _empty_tiff(path: Path, shape: tuple[int, int, int], voxel_size: float | None) -> int:
    """Where the voxels of a new ImageJ stack start."""
    nanometres = (voxel_size or 10) / 10
    metadata = {"axes": "ZYX", "spacing": nanometres, "unit": "nm" if voxel_size else "pixel"}
    with warnings.catch_warnings(action="ignore"):  # beyond 4 GB, ImageJ's format has one page header for all planes
        place = tifffile.imwrite(
            path,
            shape=shape,
            dtype="<f4",
            imagej=True,
            resolution=(1 / nanometres, 1 / nanometres),
            metadata=metadata,
            returnoffset=True,
        )
    assert place is not None
    return place[0]
