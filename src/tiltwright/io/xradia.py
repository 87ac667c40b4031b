"""Zeiss Xradia .txrm and .xrm: OLE containers with one stream for each image and each value."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from tiltwright.io.frames import Average, averaged, with_calibration
from tiltwright.io.handover.imported import Imported
from tiltwright.io.lazy import LazyStack, reading
from tiltwright.io.recorded import (
    ignoring,
    recorded_series,
    with_angles,
    with_notice,
    with_pixel_size,
)
from tiltwright.io.rosetta import require_extra
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.messages import Message
from tiltwright.model.series import TiltSeries

_TYPES = {3: "u1", 5: "<u2", 10: "<f4"}
_CONE_BEAM = 1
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
        series = _with_beam_checked(_with_references(series, file), file, size)
        if largest := abs(_shifts(file, views)).max():
            cause = f"The stage recorded shifts of up to {largest:.1f} px. Aligning finds the shifts from the images; "
            how = Message("with import_alignment.", f"with --start {path.name}.", "with “Import an alignment”.")
            series = with_notice(series, cause, "to start from the recorded ones, take this file in ", how)
    series = with_angles(series, angles[:views].astype(float).round(4) if angles.size else None, "the Xradia header")
    return with_pixel_size(series, size[0] if size.size else None, "µm", "the Xradia header")


def read_stage_shifts(path: Path, series: TiltSeries) -> Imported:
    """The shifts that the instrument recorded, as an alignment about the series' axis."""
    require_extra("olefile", path)
    with reading(path.name), _opened(path) as file:
        shifts = _shifts(file, len(series))
    if not shifts.any():
        raise InputError(f"{path.name} records no shifts for {len(series)} views. Align from the images alone.")
    return Imported([series.unaligned().replace(shifts=-shifts)], [], [path])


def _shifts(file: Any, views: int) -> Array:
    """(views, 2): the (x, y) by which each image must be moved to undo the motion of the stage. Zero if unknown."""
    x, y = (_values(file, f"Alignment/{axis}-Shifts", "<f4")[:views] for axis in "XY")
    return np.nan_to_num(np.column_stack([x, y]).astype(float)) if len(x) == len(y) == views else np.zeros((views, 2))


def _with_references(series: TiltSeries, file: Any) -> TiltSeries:
    """The flat is the mean of the references taken during the scan, or else the single one."""
    streams = ["/".join(entry) for entry in file.listdir()]
    streams = [name for name in streams if re.fullmatch(r"MultiReferenceData/Image\d+", name, re.IGNORECASE)]
    references = [_values(file, name, "u1") for name in streams or ["ReferenceData/Image"]]
    rows, columns = series.view_shape
    # A reference has a type of its own, which its length shows.
    types = {rows * columns * np.dtype(stored).itemsize: stored for stored in _TYPES.values()}
    flats = [each.view(types[each.size]).reshape(rows, columns) for each in references if each.size in types]
    if not flats and any(each.size for each in references):
        return ignoring(series, "Ignored the reference images: their size is not that of the views.")
    return with_calibration(series, averaged(flats, "flat"), Average())


def _with_beam_checked(series: TiltSeries, file: Any, pixel_microns: Array) -> TiltSeries:
    geometry = _values(file, "ImageInfo/XrayGeometry", "<u4")
    source_millimetres = abs(_values(file, "ImageInfo/StoRADistance", "<f4")[:1])
    has_source = bool(source_millimetres.any() and pixel_microns.any())
    if not (geometry[0] == _CONE_BEAM if geometry.size else has_source):
        return series
    opening = ""
    if has_source:
        half_width = max(series.view_shape) * pixel_microns[0] / 2000
        opening = f" that opens by {2 * np.degrees(np.arctan(half_width / source_millimetres[0])):.2g}°"
    return with_notice(
        series,
        f"This scan has a cone beam{opening}, but Tiltwright assumes parallel rays, so the volume blurs away from "
        "its centre. For a cone of more than a few degrees, reconstruct with a cone-beam program.",
    )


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
