"""Writing stacks of views, one view at a time."""

from collections.abc import Iterable
from pathlib import Path

import mrcfile
import numpy as np
import tifffile

from tiltwright.io.atomic import require_space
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
        file.write(iter(views), shape=shape, dtype=np.float32, photometric="minisblack", metadata=metadata)


def _write_mrc(path: Path, views: Iterable[Array], shape: tuple[int, ...], pixel_size: float | None) -> None:
    with mrcfile.new(path, np.zeros((1, 1, 1), np.float32), overwrite=True) as template:
        template.set_image_stack()
        header = template.header.copy()
    statistics = []
    # Plain writes, since a memory map turns a full disk into a crash.
    with path.open("wb") as file:
        file.seek(header.nbytes)
        for view in views:
            file.write(np.ascontiguousarray(view, np.float32).data)
            statistics.append((view.min(), view.max(), view.mean(dtype=float), view.var(dtype=float)))
        lows, highs, means, variances = np.transpose(statistics)
        header.nz, header.ny, header.nx = shape
        header.my, header.mx = shape[1:]
        header.cella = tuple((pixel_size or 1.0) * length for length in (shape[2], shape[1], 1))
        header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), means.mean()
        header.rms = np.sqrt(variances.mean() + means.var())
        file.seek(0)
        file.write(header.tobytes())
