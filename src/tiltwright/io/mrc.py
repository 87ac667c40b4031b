"""MRC stacks, with the extended headers of SerialEM and Thermo Fisher.

The header is read here because mrcfile knows neither 4-bit data nor IMOD's rules for bytes and byte order.
"""

import re
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE

from tiltwright.io.lazy import LazyStack
from tiltwright.io.recorded import (
    recorded_series,
    with_angles,
    with_imod_axis,
    with_notice,
    with_pixel_size,
    with_sizes_compared,
)
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

IMOD_STAMP = 1146047817
_TYPES = {0: "u1", 1: "i2", 2: "f4", 6: "u2", 12: "f2", 101: "u1"}
_PLAIN_MODES = (1, 2, 6)
"""Programs disagree on the sign of bytes, and old ones know neither float16 nor 4 bits."""
_UNSUPPORTED = {3: "complex numbers", 4: "complex numbers", 16: "colour images"}
_SERIALEM_ITEM_BYTES = (2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2)
_MAX_EXTENDED_BYTES = 256 * 1024**2
_SAMPLED_VIEWS = 7
_LEAP = 160


@dataclass(frozen=True)
class _Header:
    raw: bytes
    order: str

    def __getitem__(self, name: str) -> Any:
        return np.frombuffer(self.raw, HEADER_DTYPE.newbyteorder(self.order))[0][name].tolist()

    def unpack(self, layout: str, offset: int) -> tuple[Any, ...]:
        return struct.unpack_from(self.order + layout, self.raw, offset)

    @property
    def imod_flags(self) -> int | None:
        stamp, flags = self.unpack("ii", 152)
        return flags if stamp == IMOD_STAMP else None

    @property
    def labels(self) -> str:
        return self.raw[224:].decode("latin-1")


@dataclass(frozen=True)
class _Sections:
    path: Path
    offset: int
    stored: np.dtype[Any]
    rows: int
    row_items: int
    packed_columns: int | None
    """The width of 4-bit data, which has two pixels a byte."""
    signed_bytes: bool

    @property
    def section_bytes(self) -> int:
        return self.rows * self.row_items * self.stored.itemsize

    def __call__(self, index: int) -> Array:
        start = self.offset + index * self.section_bytes
        view = np.fromfile(self.path, self.stored, self.rows * self.row_items, offset=start)
        view = view.reshape(self.rows, self.row_items)
        if self.packed_columns:
            return np.stack([view & 15, view >> 4], axis=-1).reshape(self.rows, -1)[:, : self.packed_columns]
        return view ^ np.uint8(128) if self.signed_bytes else view  # as in IMOD, -128 is no signal


def read_mrc(path: Path) -> TiltSeries:
    with path.open("rb") as file:
        header = _header(file.read(1024), path.name)
        data = _stack(path, header)
        extended = file.read(min(header["nsymbt"], _MAX_EXTENDED_BYTES))
    is_fei = header["exttyp"].startswith(b"FEI")
    reversed_rows = header.imod_flags is None and ((is_fei and header["nversion"] == 20140) or header["mapr"] == -2)
    series = recorded_series(data, imod_reverses_rows=reversed_rows)
    series = _with_axis_order(_with_bytes_judged(series, header), header)
    cell = header["cella"][0] / header["mx"] if header["mx"] > 0 else 0
    if abs(cell - 1) > 1e-6:  # exactly 1 means "not set"
        series = with_pixel_size(series, cell, "Å", "the MRC header")
    if is_fei:
        series = _with_fei_records(series, extended)
    elif _is_serialem(header):
        series = _with_serialem_records(series, header, extended)
    elif header["exttyp"] not in (b"CCP4", b"MRCO", b"HDF5"):
        series = _with_agard_records(series, header, extended)
    if label := re.search(r"Tilt axis (?:rotation )?angle *= *([-+]?\d+\.?\d*)", header.labels):
        series = with_imod_axis(series, float(label[1]), "a label in the MRC header")
    return series


def header_spacing(path: Path) -> tuple[float, ...]:
    """The pixel size in x, y and z as IMOD takes it from the main header: 1 where it is not set."""
    header = _header_of(path)
    counts = (header["mx"], header["my"], header["mz"])
    return tuple(cell / count if cell > 0 < count else 1.0 for cell, count in zip(header["cella"], counts, strict=True))


def is_plain_mrc(path: Path, pixel_size: float | None) -> bool:
    """Whether old programs too read the values that we do, and find `pixel_size` and no origin in the main header."""
    header = _header_of(path)
    has_spacing = np.allclose(header_spacing(path), pixel_size or 1.0, rtol=1e-4)
    return bool(header["mode"] in _PLAIN_MODES and has_spacing and not any(header["origin"]))


def _header_of(path: Path) -> _Header:
    with path.open("rb") as file:
        return _header(file.read(1024), path.name)


def _header(raw: bytes, name: str) -> _Header:
    if len(raw) < 1024:
        raise InputError(f"{name} has {len(raw)} bytes, less than an MRC header: it is cut short, or not MRC.")
    candidates = [_Header(raw, order) for order in "<>"]
    plausible = [
        header
        for header in candidates
        if min(header.unpack("3i", 0)) >= 0 and header["mode"] in _TYPES | _UNSUPPORTED and header["nsymbt"] >= 0
    ]
    if not plausible:
        raise InputError(f"{name} is not an MRC file, or its header is damaged. Check that it is the right file.")
    # The machine stamp is often missing or wrong; the true byte order gives the smaller sizes.
    header = min(plausible, key=lambda each: sum(each.unpack("3i", 0)))
    if header["mode"] in _UNSUPPORTED:
        raise InputError(
            f"{name} holds {_UNSUPPORTED[header['mode']]} (MRC mode {header['mode']}). Convert it to grey images."
        )
    return header


def _stack(path: Path, header: _Header) -> LazyStack:
    stored_columns, rows, views, mode = header.unpack("4i", 0)
    doubled = mode == 0 and bool((header.imod_flags or 0) & 16)
    columns = 2 * stored_columns if doubled else stored_columns
    packed = doubled or mode == 101
    sections = _Sections(
        path,
        1024 + header["nsymbt"],
        np.dtype(header.order + _TYPES[mode]),
        rows,
        (columns + 1) // 2 if packed else columns,
        columns if packed else None,
        mode == 0 and _bytes_are_signed(header),
    )
    needed, size = sections.offset + views * sections.section_bytes, path.stat().st_size
    if needed > size:
        raise InputError(
            f"{path.name} is truncated: its header describes {views:,} view{'s' * (views != 1)} of {rows:,} x "
            f"{columns:,} pixels ({needed:,} bytes), but the file has {size:,} bytes. Copy it again."
        )
    return LazyStack(path, (views, rows, columns), np.float32 if mode == 12 else sections.stored, sections)


def _bytes_are_signed(header: _Header) -> bool:
    if header.imod_flags is not None:
        return bool(header.imod_flags & 1)
    low, high = header["dmin"], header["dmax"]
    return bool(low < 0 and (high < 128 or -low > high - 128))


def _with_bytes_judged(series: TiltSeries, header: _Header) -> TiltSeries:
    """Where the header has neither IMOD's flag nor statistics, the images show whether the bytes are signed."""
    if header["mode"] != 0 or header.imod_flags is not None or header["dmin"] < header["dmax"]:
        return series
    data = series.data
    assert isinstance(data, LazyStack) and isinstance(data.read, _Sections)
    unsigned = replace(data.read, signed_bytes=False)
    sampled = np.unique(np.linspace(0, len(data) - 1, _SAMPLED_VIEWS).astype(int))
    signed = _look_signed(np.concatenate([unsigned(index)[:: max(unsigned.rows // 256, 1)] for index in sampled]))
    series = series.replace(data=LazyStack(data.path, data.shape, data.dtype, replace(unsigned, signed_bytes=signed)))
    notice = "The header does not say whether the bytes are signed. The images show that they are, so 128 is added."
    return with_notice(series, notice) if signed else series


def _look_signed(rows: Array) -> bool:
    """Read the wrong way, a smooth image leaps from one end of the range to the other between neighbours."""
    unsaturated = (rows[:, 1:] < 255) & (rows[:, :-1] < 255)  # a mask or a hot pixel leaps to 255 in earnest
    as_unsigned, as_signed = (
        np.count_nonzero((abs(np.diff(each.astype(np.int16))) > _LEAP) & unsaturated)
        for each in (rows, rows.view(np.int8))
    )
    return bool(as_unsigned > 4 * as_signed + 1e-4 * rows.size)


def _with_axis_order(series: TiltSeries, header: _Header) -> TiltSeries:
    order = tuple(abs(header[name]) for name in ("mapc", "mapr", "maps"))
    if sorted(order) != [1, 2, 3] or order == (1, 2, 3):
        return series
    columns, rows, sections = ("xyz"[axis - 1] for axis in order)
    check = "the tilt axis and the hand" if sections == "z" else "that each section is one view"
    return with_notice(
        series,
        f"The header's mapc, mapr and maps say that columns are {columns}, rows {rows} and sections {sections}. "
        f"The images are used as stored, so a program that follows the header shows them transposed. Check {check}.",
    )


def _is_serialem(header: _Header) -> bool:
    size, flags = header.unpack("hh", 128)
    flagged = sum(item for bit, item in enumerate(_SERIALEM_ITEM_BYTES) if flags >> bit & 1)
    return header["exttyp"] == b"SERI" or (size > 0 and flagged == size)


def _records(extended: bytes, size: int, count: int, offset: int, kind: str) -> Array | None:
    """One field of each view's record."""
    if offset < 0 or size < offset + np.dtype(kind).itemsize or len(extended) < size * count:
        return None
    return np.ndarray(count, kind, extended, offset, (size,))


def _with_serialem_records(series: TiltSeries, header: _Header, extended: bytes) -> TiltSeries:
    size, flags = header.unpack("hh", 128)
    if flags & 2 and _has_pieces(_records(extended, size, len(series), 2 * (flags & 1), "i4")):
        raise InputError(f"{series.name} is a montage, not a tilt series. Blend its pieces first (IMOD's blendmont).")
    hundredths = _records(extended, size, len(series), 0, header.order + "i2") if flags & 1 else None
    return with_angles(series, None if hundredths is None else hundredths / 100, "the SerialEM header")


def _has_pieces(places: Array | None) -> bool:
    """`places` holds each section's x and y in its montage, as one number. A montage may be of one piece."""
    return places is None or len(set(places)) > 1


def _with_agard_records(series: TiltSeries, header: _Header, extended: bytes) -> TiltSeries:
    integers, floats = header.unpack("hh", 128)
    integers = 0 if (integers, floats) == (128, 32) else integers
    size, source = 4 * (integers + floats), "the extended MRC header"
    angles = _records(extended, size, len(series), 4 * integers, header.order + "f4")
    if angles is None:
        return series
    series = with_angles(series, angles.astype(float).round(4), source)
    if floats < 12:
        return series
    axis, pixel = struct.unpack_from(header.order + "2f", extended, 4 * (integers + 10))
    sizes = _records(extended, size, len(series), 4 * (integers + 11), header.order + "f4")
    series = with_sizes_compared(series, sizes, source)
    if axis:  # microscopes that do not know the axis write zero
        series = with_imod_axis(series, -axis if header.labels.startswith("Fei ") else axis, source)
    if series.pixel_size is None:
        series = with_pixel_size(series, pixel, "Å" if pixel > 0.05 else "m", source)
    return series


def _with_fei_records(series: TiltSeries, extended: bytes) -> TiltSeries:
    if len(extended) < 172:
        return series
    size, _, valid = struct.unpack_from("<iiI", extended)
    source = "the FEI extended header"
    if valid >> 7 & 1 and (angles := _records(extended, size, len(series), 100, "<f8")) is not None:
        # One release of the acquisition software converted degrees to degrees.
        series = with_angles(series, np.radians(angles) if extended[68:78] == b"4.4.0.4981" else angles, source)
    axis, _, pixel = struct.unpack_from("<3d", extended, 140)
    series = with_sizes_compared(series, _records(extended, size, len(series), 156, "<f8"), source)
    if valid >> 12 & 1 and axis:
        series = with_imod_axis(series, -axis, source)
    return with_pixel_size(series, pixel, "m", source) if series.pixel_size is None else series
