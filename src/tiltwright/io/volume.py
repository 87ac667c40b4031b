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
_MRC_HEADER = 1024


class VolumeWriter:
    """Takes each voxel once, as `writer[z, y, x] = box`, and keeps the statistics that a header needs."""

    def __init__(self, target: Any) -> None:
        self._target = target
        self.low, self.high, self._sum, self._squares = np.inf, -np.inf, 0.0, 0.0

    def __setitem__(self, key: tuple[slice, ...], box: Array) -> None:
        for plane in box:
            self.low, self.high = min(self.low, float(plane.min())), max(self.high, float(plane.max()))
            self._sum += float(plane.sum(dtype=float))
            self._squares += float(np.einsum("yx,yx->", plane, plane, dtype=float))
        self._target[key] = box

    def mean_and_deviation(self) -> tuple[float, float]:
        count = np.prod(self._target.shape, dtype=float)
        return self._sum / count, np.sqrt(max(self._squares / count - (self._sum / count) ** 2, 0))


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
            yield VolumeWriter(DiskArray(file, shape, _empty_tiff(file, shape, voxel_size)))
        else:
            # The header comes last, so that what a killed run leaves behind opens in nothing.
            file.touch()
            writer = VolumeWriter(DiskArray(file, shape, _MRC_HEADER))
            yield writer
            _write_mrc_header(file, shape, voxel_size, writer)


def write_volume(
    path: Path | str,
    volume: Array,
    voxel_size: float | None = None,
    inputs: Iterable[Path] = (),
    progress: Progress | None = None,
) -> None:
    """Write a volume that is in memory, in the format that the suffix names."""
    depth, rows, columns = volume.shape
    with volume_writer(Path(path), (depth, rows, columns), voxel_size, inputs, progress) as writer:
        for z in range(0, depth, 64):
            (progress or Progress()).check()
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


def _write_mrc_header(path: Path, shape: tuple[int, int, int], voxel_size: float | None, writer: VolumeWriter) -> None:
    header = np.zeros((), mrcfile.dtypes.HEADER_DTYPE.newbyteorder("<")).view(np.recarray)
    header.nz, header.ny, header.nx = header.mz, header.my, header.mx = shape
    header.mode, header.ispg, header.nversion = 2, 1, 20141
    header.cella = tuple(length * (voxel_size or 1.0) for length in shape[::-1])
    header.cellb, (header.mapc, header.mapr, header.maps) = (90, 90, 90), (1, 2, 3)
    header.dmin, header.dmax, (header.dmean, header.rms) = writer.low, writer.high, writer.mean_and_deviation()
    header.map, header.machst = b"MAP ", (0x44, 0x44, 0, 0)
    header.nlabl, header.label[0] = 1, b"Tiltwright: reconstruction, stored (z, y, x)".ljust(80)
    with path.open("r+b") as file:
        file.write(header.tobytes())
