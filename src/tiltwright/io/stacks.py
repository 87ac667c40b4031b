"""Writing stacks of views, one view at a time."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import tifffile

from tiltwright.io.atomic import require_space
from tiltwright.io.mrc_header import HEADER_BYTES, Statistics, write_header
from tiltwright.model.arrays import Array


def write_stack(path: Path, views: Iterable[Array], shape: tuple[int, ...], pixel_size: float | None) -> None:
    """Float32 MRC or TIFF, by the suffix."""
    require_space(path, 4 * int(np.prod(shape)))
    (_write_tiff if path.suffix.lower() in (".tif", ".tiff") else _write_mrc)(path, views, shape, pixel_size)


def _write_tiff(path: Path, views: Iterable[Array], shape: tuple[int, ...], pixel_size: float | None) -> None:
    metadata: dict[str, object] = {"axes": "ZYX"}
    if pixel_size:
        metadata |= {
            f"PhysicalSize{axis}{key}": value for axis in "XY" for key, value in (("", pixel_size / 10), ("Unit", "nm"))
        }
    with tifffile.TiffWriter(path, bigtiff=4 * int(np.prod(shape)) > 2**32 - 2**26, ome=True) as file:
        file.write(
            iter(views),
            shape=shape,
            dtype=np.float32,
            photometric="minisblack",
            metadata=metadata,
            software="Tiltwright",
        )


def _write_mrc(path: Path, views: Iterable[Array], shape: tuple[int, ...], pixel_size: float | None) -> None:
    statistics = Statistics()
    # Plain writes, since a memory map turns a full disk into a crash.
    with path.open("wb") as file:
        file.seek(HEADER_BYTES)
        for view in views:
            file.write(np.ascontiguousarray(view, "<f4").data)
            statistics.add(view)
    write_header(path, shape, pixel_size, statistics, is_volume=False)
