"""TIFF, OME-TIFF and PNG."""

import logging
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from tiltwright.io.lazy import LazyStack, stack_shape
from tiltwright.io.ome import with_xml_pixel_size
from tiltwright.io.recorded import recorded_series, with_angles, with_notice, with_pixel_size
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

# tifffile logs what it finds wrong; we say it once, in our own message.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

_FEI_TAG = 34682


def _page(path: Path, offsets: list[int], colour_axis: int | None, index: int) -> Array:
    """Read one of views that are one page each, found by offset so that the last costs no more than the first."""
    with tifffile.TiffFile(path) as tiff:
        tiff.filehandle.seek(offsets[index])
        return _grey(tifffile.TiffPage(tiff, index=index).asarray(maxworkers=1), colour_axis)


def _part_of_block(path: Path, offset: int, stored: np.dtype, pixels: int, index: int) -> Array:
    """Read one of views stored end to end, as ImageJ does beyond 4 GB without listing the pages."""
    return np.fromfile(path, stored, pixels, offset=offset + index * pixels * stored.itemsize)


def _plane(path: Path, shape: tuple[int, ...], index: int) -> Array:
    """Read one of views that share one compressed page."""
    return tifffile.imread(path).reshape(shape)[index]


def _picture(path: Path, index: int) -> Array:
    with Image.open(path) as image:
        pixels = np.asarray(image.convert("RGB") if image.mode in ("P", "PA", "LA", "CMYK") else image)
    return _grey(pixels, -1 if pixels.ndim == 3 else None)


def read_tiff(path: Path) -> TiltSeries:
    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise InputError(f"{path.name} holds no images: it is truncated or damaged. Copy it again.")
        series = recorded_series(_tiff_stack(path, tiff), imod_reverses_rows=True)
        page = tiff.pages.first
        if page.samplesperpixel > 1 and series.data.dtype != page.dtype:
            series = with_notice(series, "The images are in colour; the mean of red, green and blue is used.")
        return _with_tiff_metadata(series, tiff)


def is_plain_tiff(path: Path) -> bool:
    """Whether old programs too can read it: a grey page for each view, uncompressed or LZW, in a usual type."""
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        is_paged = page.ndim == 2 and len(tiff.pages) * page.size == sum(each.size for each in tiff.series)
        is_usual = str(page.dtype) in ("uint8", "int16", "uint16", "float32") and page.compression in (1, 5)
        return is_paged and is_usual and not tiff.is_bigtiff


def read_picture(path: Path) -> TiltSeries:
    with Image.open(path) as image:
        grey_types = {"1": np.bool_, "L": np.uint8, "I;16": np.uint16, "I": np.int32}
        shape, dtype = (1, image.height, image.width), grey_types.get(image.mode, np.float32)
    return recorded_series(LazyStack(path, shape, dtype, partial(_picture, path)))


def _tiff_stack(path: Path, tiff: tifffile.TiffFile) -> LazyStack:
    first, main = tiff.pages.first, tiff.series[0]
    if main.is_multifile:
        raise InputError(f"{path.name} is one part of a series in several files. Open its folder instead.")
    colour_axis = first.axes.index("S") if "S" in first.axes and first.photometric in (2, 6) else None
    if colour_axis == 0 and len(tiff.pages) == 1:
        colour_axis = None  # tifffile stores a stack of three or four views as one colour image
    is_one_series = len(tiff.series) == 1 or main.kind in ("ome", "imagej")
    pages: list[Any] = list(main.pages if is_one_series else (page.aspage() for page in tiff.pages))
    pages = [page for page in pages if page is not None and not page.keyframe.is_reduced]
    for number, page in enumerate(pages, 1):
        if page.shape != first.shape:
            raise InputError(
                f"View {number} of {path.name} has the shape {page.shape}, but the first has {first.shape}. "
                "Crop or pad the views to one size."
            )
    full = main.shape if is_one_series else (len(pages), *first.shape)
    if colour_axis is not None:
        full = tuple(length for axis, length in enumerate(full) if axis != len(full) - first.ndim + colour_axis)
    shape = stack_shape(path.name, full)
    _require_whole(path, tiff, pages, shape[0])
    if len(pages) == shape[0]:
        dtype = np.result_type(*{page.keyframe.dtype for page in pages}) if colour_axis is None else np.float32
        return LazyStack(path, shape, dtype, partial(_page, path, [page.offset for page in pages], colour_axis))
    if main.dataoffset is not None and colour_axis is None:
        stored = main.dtype.newbyteorder(tiff.byteorder)
        return LazyStack(
            path, shape, stored, partial(_part_of_block, path, main.dataoffset, stored, shape[1] * shape[2])
        )
    if len(pages) == 1 and first.size == np.prod(shape):
        return LazyStack(path, shape, main.dtype, partial(_plane, path, shape))
    raise InputError(f"{path.name} is truncated: it has {len(pages)} of its {shape[0]} views. Copy it again.")


def _require_whole(path: Path, tiff: tifffile.TiffFile, pages: list[Any], views: int) -> None:
    """tifffile reads as far as a truncated file goes, which would silently drop views."""
    main, last = tiff.series[0], tiff.pages[-1].aspage()
    ends = [offset + count for offset, count in zip(last.dataoffsets, last.databytecounts, strict=False)]
    if len(pages) < views and main.dataoffset is not None:
        ends.append(main.dataoffset + main.nbytes)
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    chain_ends = not any(tiff.filehandle.read(tiff.tiff.offsetsize))
    declared = (tiff.imagej_metadata or {}).get("images", views)
    if max(ends, default=0) > tiff.filehandle.size or not chain_ends or declared > views:
        raise InputError(f"{path.name} is truncated: it ends before its last view does. Copy it again.")


def _with_tiff_metadata(series: TiltSeries, tiff: tifffile.TiffFile) -> TiltSeries:
    page = tiff.pages.first
    if ome := tiff.ome_metadata:
        series = with_xml_pixel_size(series, ome)
    elif (imagej := tiff.imagej_metadata) and page.resolution[0]:
        unit_name = re.sub(r"\\u(\w{4})", lambda code: chr(int(code[1], 16)), str(imagej.get("unit", "")))
        series = with_pixel_size(series, 1 / page.resolution[0], unit_name, "the ImageJ metadata")
    elif _FEI_TAG in page.tags and isinstance(fei := page.tags[_FEI_TAG].value, dict):
        series = with_pixel_size(series, fei.get("Scan", {}).get("PixelWidth"), "m", "the FEI TIFF tags")
        if len(series) == 1:
            series = with_angles(series, fei.get("Stage", {}).get("StageT"), "the FEI TIFF tags", "rad")
    described = re.search(r'tilt[ _]?angle"?\s*[=:]\s*([-+]?\d+\.?\d*)', page.description, re.IGNORECASE)
    if described and len(series) == 1:
        series = with_angles(series, float(described[1]), "the TIFF description")
    return series


def _grey(pixels: Array, colour_axis: int | None) -> Array:
    return pixels if colour_axis is None else np.moveaxis(pixels, colour_axis, 0)[:3].mean(axis=0, dtype=np.float32)
