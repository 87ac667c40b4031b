"""Zeiss Xradia .txrm and .xrm: OLE containers with one stream for each image and each value."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from tiltwright.io.lazy import LazyStack
from tiltwright.io.recorded import recorded_series, with_angles, with_flat_and_dark, with_notice, with_pixel_size
from tiltwright.io.rosetta import require_extra
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
_READING = threading.Lock()


def read_xradia(path: Path) -> TiltSeries:
    require_extra("olefile", path)
    with _opened(path) as file:
        rows, columns, planned, kind = (
            int(_values(file, f"ImageInfo/{name}", "<u4")[0])
            for name in ("ImageHeight", "ImageWidth", "NoOfImages", "DataType")
        )
        if kind not in _TYPES:
            raise InputError(f"{path.name} holds pixels of the unknown type {kind}. Export it as TIFF.")
        views = sum(entry[0].startswith("ImageData") for entry in file.listdir())
        series = recorded_series(LazyStack(path, (views, rows, columns), _TYPES[kind], partial(_view, path, kind)))
        if views < planned:
            series = with_notice(series, f"The scan stopped after {views} of its {planned} views.")
        angles, size = (_values(file, f"ImageInfo/{name}", "<f4") for name in ("Angles", "PixelSize"))
        reference = _values(file, "ReferenceData/Image", "u1")
    series = with_angles(series, angles[:views].astype(float).round(4) if angles.size else None, "the Xradia header")
    series = with_pixel_size(series, size[0] if size.size else None, "µm", "the Xradia header")
    for stored in map(np.dtype, _TYPES.values()):
        if reference.size == rows * columns * stored.itemsize:
            return with_flat_and_dark(series, reference.view(stored).reshape(rows, columns).astype(np.float32), None)
    return series


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with _READING:
        yield _container(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _container(path: Path, _modified: int) -> Any:
    """Kept open, since opening reads the sector table of the whole file."""
    import olefile

    return olefile.OleFileIO(str(path))


def _values(file: Any, stream: str, kind: str) -> Array:
    return np.frombuffer(file.openstream(stream).read() if file.exists(stream) else b"", kind)


def _view(path: Path, kind: int, index: int) -> Array:
    with _opened(path) as file:
        return _values(file, f"ImageData{index // 100 + 1}/Image{index + 1}", _TYPES[kind]).copy()
