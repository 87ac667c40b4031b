"""The defocus of each view, from CTFFIND, AreTomo, IMOD's ctfplotter or an .mdoc."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from tiltwright.io.handover.dose import file_for, mdoc_of, sections_of_views
from tiltwright.io.handover.pairing import half_step
from tiltwright.io.imod import views_text
from tiltwright.io.tables import parse_number, parse_numbers
from tiltwright.io.text import read_text
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

_ENDINGS = (".defocus", "_CTF.txt", "_ctf.txt", "_ctffind.txt")
_CTFFIND_OPTICS = {"voltage": "acceleration voltage", "cs": "spherical aberration"}
_CTFFIND_OPTICS |= {"amplitude_contrast": "amplitude contrast"}
_CTFFIND4_COLUMNS, _ARETOMO3_COLUMNS, _CTFFIND5_COLUMNS = 7, 8, 10
_ARETOMO2_FIT_LIMIT = 10.0
_ASTIGMATISM, _ANGLE_IN_RADIANS, _PHASE, _PHASE_IN_RADIANS, _NEGATED_TILTS, _CUT_ON = 1, 2, 4, 8, 16, 32
"""The flags of IMOD's version 3."""


@dataclass(frozen=True, eq=False)
class Defocus:
    """One entry for each view, in file order; NaN where a file has none."""

    u: Array
    """Ångströms, with underfocus positive."""
    v: Array
    angles: Array
    """Degrees from x to the direction of `u`."""
    phases: Array
    """The shift of a phase plate, in degrees."""
    notes: tuple[str, ...] = ()
    optics: Mapping[str, float] = field(default_factory=dict)
    """The "voltage", "cs" and "amplitude_contrast" that it was fitted with, where the file says."""


def find_defocus(series: TiltSeries, excluded: Mask, given: float | None, pattern: str | None) -> Defocus | None:
    """The user's figure or file, else a fit beside the series, else what the microscope aimed for."""
    if given is not None and pattern is not None:
        raise InputError("Give a defocus or a defocus file, not both.")
    if given is not None:
        return _round(np.full(len(series), given))
    file = _file_beside(series) if pattern is None else file_for(series, pattern)
    return _target_defocus(series) if file is None else read_defocus(file, series, excluded)


def read_defocus(file: Path, series: TiltSeries, excluded: Mask) -> Defocus:
    text = read_text(file).replace("\xa0", " ")
    is_imod = file.suffix.lower() == ".defocus" or file.name.lower().endswith("_imod.txt")
    defocus = _read_imod(text, file.name, series) if is_imod else _read_ctffind(text, file.name, series, excluded)
    if (missing := ~excluded & ~(np.minimum(defocus.u, defocus.v) > 0)).any():
        raise InputError(
            f"{file.name} gives no underfocus for views {views_text(np.flatnonzero(missing))} of {series.name}. "
            "Fit them, or exclude them."
        )
    return replace(defocus, notes=(f"The defoci come from {file.name}.", *defocus.notes))


def _round(values: Array, *notes: str) -> Defocus:
    return Defocus(values, values, np.zeros(len(values)), np.zeros(len(values)), notes)


def _file_beside(series: TiltSeries) -> Path | None:
    files = [series.path.parent / (series.name + ending) for ending in _ENDINGS] if series.path else []
    return next((file for file in files if file.is_file()), None)


def _target_defocus(series: TiltSeries) -> Defocus | None:
    """The key Defocus is of no use: it is a lens setting, from an arbitrary zero."""
    mdoc = mdoc_of(series)
    microns = mdoc.numbers("TargetDefocus") if mdoc else None
    if mdoc is None or microns is None or microns.max() >= 0:
        return None
    note = "The defocus is only the target that the .mdoc records. Estimate the CTF before averaging particles."
    return _round(-1e4 * microns[sections_of_views(mdoc, series)], note)


def _read_ctffind(text: str, name: str, series: TiltSeries, excluded: Mask) -> Defocus:
    """CTFFIND's rows follow the stack. AreTomo writes the same columns, but by ascending tilt."""
    rows = parse_numbers(text, name)
    width = rows.shape[1]
    if width not in (_CTFFIND4_COLUMNS, _ARETOMO3_COLUMNS, _CTFFIND5_COLUMNS):
        raise InputError(
            f"{name} has {width} numbers a line, but CTFFIND and AreTomo write 7, 8 or 10. "
            "Give their summary, or a file of IMOD's whose name ends in .defocus."
        )
    is_aretomo2 = width == _CTFFIND4_COLUMNS and (rows[:, 6] == _ARETOMO2_FIT_LIMIT).all() and "CTFFind" not in text
    views, notes = np.arange(len(series)), []
    if is_aretomo2 or width == _ARETOMO3_COLUMNS:
        views = np.argsort(series.unaligned().tilts, kind="stable")
    if is_aretomo2 and len(rows) == np.count_nonzero(~excluded) < len(series):
        views = views[~excluded[views]]
        notes.append(f"{name} lacks as many views as are excluded here; they are taken to be the same ones.")
    if len(rows) != len(views):
        raise InputError(
            f"{name} has {len(rows)} rows but {series.name} has {len(series)} views. Give the fit of this very stack."
        )
    values = np.full((len(series), 4), np.nan)
    values[views] = rows[:, 1:5]
    u, v, angles, radians = values.T
    found = {key: re.search(rf"{words}: *(\d+\.?\d*)", text) for key, words in _CTFFIND_OPTICS.items()}
    optics = {key: float(match[1]) for key, match in found.items() if match}
    return Defocus(u, v, angles, np.degrees(radians), tuple(notes), optics)


def _read_imod(text: str, name: str, series: TiltSeries) -> Defocus:
    """A row is: first view, last view, lowest tilt, highest tilt, nanometres, and what the flags add."""
    flags, text = _without_version(text)
    rows = parse_numbers(text, name)
    width = 5 + 2 * bool(flags & _ASTIGMATISM) + bool(flags & _PHASE) + bool(flags & _CUT_ON)
    if rows.shape[1] != width:
        raise InputError(f"{name} has {rows.shape[1]} numbers a line, but its first line calls for {width}. Check it.")
    angles = series.unaligned().tilts * (-1 if flags & _NEGATED_TILTS else 1)
    places = _rows_of_views(rows, angles)
    rest = list(np.where(places[:, None] < 0, np.nan, rows[places, 4:]).T)
    defocus = _round(10 * rest.pop(0))
    if flags & _ASTIGMATISM:
        second, direction = 10 * rest.pop(0), rest.pop(0)
        note = f"The direction of astigmatism in {name} is taken to refer to the raw views, with rows as stored."
        direction = np.degrees(direction) if flags & _ANGLE_IN_RADIANS else direction
        # ctfplotter leaves the second defocus at 0 for a view whose astigmatism it did not fit.
        defocus = replace(defocus, v=np.where(second == 0, defocus.u, second), angles=direction, notes=(note,))
    if flags & _PHASE:
        defocus = replace(defocus, phases=np.degrees(rest[0]) if flags & _PHASE_IN_RADIANS else rest[0])
    return defocus


def _without_version(text: str) -> tuple[int, str]:
    """The flags, and the rows alone. Version 2 ends its first row with a 2; version 3 has a row of flags above."""
    lines = text.split("\n")
    for place, line in enumerate(lines):
        numbers = [parse_number(word) for word in line.split()]
        if not numbers or None in numbers:
            continue
        if len(numbers) == 6 and numbers[5] == 3:
            return int(numbers[0] or 0), "\n".join([*lines[:place], "", *lines[place + 1 :]])
        if len(numbers) == 6 and numbers[5] == 2:
            lines[place] = line.rsplit(maxsplit=1)[0]
        break
    return 0, "\n".join(lines)


def _rows_of_views(rows: Array, angles: Array) -> Array:
    """The row for each view, or -1. By number, unless the tilts show that the fit was made on a sorted stack."""
    numbers = np.arange(len(angles))[:, None] + min(rows[:, 0].min(), 1)  # old files count from 0
    by_number = (rows[:, 0] <= numbers) & (numbers <= rows[:, 1])
    low, high, tolerance = rows[:, 2:4].min(axis=1), rows[:, 2:4].max(axis=1), half_step(angles)
    by_angle = (low - tolerance < angles[:, None]) & (angles[:, None] < high + tolerance)
    has_tilts = abs(rows[:, 2:4]).max() <= 90  # with a phase plate, AreTomo3 puts a defocus there
    if has_tilts and (by_number & ~by_angle).any():
        covers, distances = by_angle, abs(angles[:, None] - (low + high) / 2)
    else:
        covers, distances = by_number, abs(numbers - rows[:, :2].mean(axis=1))
    return np.where(covers.any(axis=1), np.where(covers, distances, np.inf).argmin(axis=1), -1)
