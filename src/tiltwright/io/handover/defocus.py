"""The defocus of each view in the files of CTFFIND, AreTomo and IMOD, and in an .mdoc."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from tiltwright.io.handover.dose import file_for, mdoc_of, recorded_voltage, sections_of_views
from tiltwright.io.handover.pairing import half_step, places_among
from tiltwright.io.imod import views_text
from tiltwright.io.tables import parse_number, parse_numbers
from tiltwright.io.text import read_text
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.ctf import Ctf, Optics
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

_ENDINGS = (".defocus", "_CTF.txt", "_ctf.txt", "_ctffind.txt", "_CTF_Imod.txt")
_GIVEN, _TARGET = "the figure given", "the .mdoc's target"
_MOST_DEFOCUS = 1e7
_OPTICS_WORDS = {"voltage": "{:g} kV", "cs": "Cs {:g} mm", "amplitude_contrast": "amplitude contrast {:g}"}
_CTFFIND_OPTICS = {"voltage": "acceleration voltage", "cs": "spherical aberration"}
_CTFFIND_OPTICS |= {"amplitude_contrast": "amplitude contrast"}
_CTFFIND4_COLUMNS, _ARETOMO3_COLUMNS, _CTFFIND5_COLUMNS = 7, 8, 10
_ARETOMO2_FIT_LIMIT = 10.0
_ASTIGMATISM, _ANGLE_IN_RADIANS, _PHASE, _PHASE_IN_RADIANS, _NEGATED_TILTS, _CUT_ON = 1, 2, 4, 8, 16, 32
"""The flags of IMOD's version 3."""

Stated = Mapping[str, float | None]


def find_defocus(
    series: TiltSeries, excluded: Mask, given: float | None, pattern: str | None, optics: Stated | None = None
) -> Ctf | None:
    """The user's figure or file, else a fit beside the series, else what the microscope aimed for.

    `optics` are the user's, by the names of the fields of `Optics`.
    """
    if given is not None and pattern is not None:
        raise InputError("Give a defocus or a defocus file, not both.")
    file = _file_beside(series) if pattern is None else file_for(series, pattern)
    if given is None and file is not None:
        return read_defocus(file, series, excluded, optics)
    found = _target_defocus(series) if given is None else _round(np.full(len(series), given), _GIVEN)
    return found and with_optics(found, series, optics or {})


def read_defocus(file: Path, series: TiltSeries, excluded: Mask, optics: Stated | None = None) -> Ctf:
    """Another program's fit, with the optics that it was made with, unless `optics` give others."""
    text = read_text(file).replace("\xa0", " ")
    is_imod = file.suffix.lower() == ".defocus" or file.name.lower().endswith("_imod.txt")
    ctf = _read_imod(text, file.name, series) if is_imod else _read_ctffind(text, file, series, excluded)
    if (missing := ~excluded & ~(np.minimum(ctf.u, ctf.v) > 0)).any():
        raise InputError(
            f"{file.name} gives no underfocus for views {views_text(np.flatnonzero(missing))} of {series.name}. "
            "Fit them, or exclude them."
        )
    if (largest := np.nanmax([ctf.u, ctf.v], initial=0)) > _MOST_DEFOCUS:
        raise InputError(f"{file.name} gives a defocus of {largest:g} Å, which no microscope has. Check the file.")
    found = {key: re.search(rf"{words}: *(\d{{1,4}}\.?\d{{0,9}})", text) for key, words in _CTFFIND_OPTICS.items()}
    fitted_with = {key: float(match[1]) for key, match in found.items() if match}
    ctf = replace(ctf, source=file.name, notes=(f"The defoci come from {file.name}.", *ctf.notes))
    return with_optics(ctf, series, fitted_with | _known(optics or {}))


def optics_of(series: TiltSeries, **given: float | None) -> tuple[Optics, list[str]]:
    """The `given` optics, else the .mdoc's, else the usual ones; and the names of those that were assumed."""
    known = _known({"voltage": recorded_voltage(series)}) | _known(given)
    return Optics(**known), [name for name in _OPTICS_WORDS if name not in known]


def is_nominal(ctf: Ctf) -> bool:
    """Whether nothing has measured the defocus of each view."""
    return ctf.source in (_GIVEN, _TARGET)


def _known(optics: Stated) -> dict[str, float]:
    return {name: value for name, value in optics.items() if name in _OPTICS_WORDS and value is not None}


def with_optics(ctf: Ctf, series: TiltSeries, stated: Stated) -> Ctf:
    optics, assumed = optics_of(series, **stated)
    words = ", ".join(_OPTICS_WORDS[name].format(getattr(optics, name)) for name in assumed)
    return replace(
        ctf, optics=optics, notes=(*ctf.notes, *[f"No file gives these, so assumed: {words}."] * bool(words))
    )


def _round(values: Array, source: str = "", *notes: str) -> Ctf:
    return Ctf(values, values, np.zeros(len(values)), np.zeros(len(values)), Optics(), source, notes)


def _file_beside(series: TiltSeries) -> Path | None:
    files = [series.path.parent / (series.name + ending) for ending in _ENDINGS] if series.path else []
    return next((file for file in files if file.is_file()), None)


def _target_defocus(series: TiltSeries) -> Ctf | None:
    """The key Defocus is of no use: it is a lens setting, from an arbitrary zero."""
    mdoc = mdoc_of(series)
    microns = mdoc.numbers("TargetDefocus") if mdoc else None
    if mdoc is None or microns is None or microns.max() >= 0:
        return None
    note = "The defocus is only the target that the .mdoc records. Estimate the CTF before averaging particles."
    return _round(-1e4 * microns[sections_of_views(mdoc, series)], _TARGET, note)


def _read_ctffind(text: str, file: Path, series: TiltSeries, excluded: Mask) -> Ctf:
    """CTFFIND's rows follow the stack. AreTomo writes the same columns, for the views in the order that it held."""
    rows, name = parse_numbers(text, file.name), file.name
    width = rows.shape[1]
    if width not in (_CTFFIND4_COLUMNS, _ARETOMO3_COLUMNS, _CTFFIND5_COLUMNS):
        raise InputError(
            f"{name} has {width} numbers a line, but CTFFIND and AreTomo write 7, 8 or 10. "
            "Give their summary, or a file of IMOD's whose name ends in .defocus."
        )
    is_aretomo2 = width == _CTFFIND4_COLUMNS and (rows[:, 6] == _ARETOMO2_FIT_LIMIT).all() and "CTFFind" not in text
    views, notes = np.arange(len(series)), []
    if is_aretomo2:
        views = np.argsort(series.unaligned().tilts, kind="stable")
    elif width == _ARETOMO3_COLUMNS or name.endswith("_CTF.txt"):
        views = _views_of_aretomo3(file, series)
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
    return Ctf(u, v, angles, np.degrees(radians), Optics(), name, tuple(notes))


def _views_of_aretomo3(file: Path, series: TiltSeries) -> Array:
    """It keeps the order of a stack that it is given, and sorts one that it makes from movies.

    The file that it writes for IMOD beside this one lists the tilts, and so shows which it did.
    """
    angles, twin = series.unaligned().tilts, file.with_name(f"{file.stem}_Imod.txt")
    if twin.is_file():
        rows = parse_numbers(_without_version(read_text(twin))[1], twin.name)
        if len(rows) == len(series) and _has_tilts(rows) and (views := places_among(rows[:, 2], angles)) is not None:
            return views
    is_of_files = series.path is not None and (series.path.is_dir() or series.path.suffix.lower() == ".mdoc")
    return np.argsort(angles, kind="stable") if is_of_files else np.arange(len(series))


def _has_tilts(rows: Array) -> bool:
    """With a phase plate, AreTomo3 puts a defocus where IMOD's file has the tilts."""
    return rows.shape[1] > 4 and bool(abs(rows[:, 2:4]).max() <= 90)


def _read_imod(text: str, name: str, series: TiltSeries) -> Ctf:
    """A row is: first view, last view, lowest tilt, highest tilt, nanometres, and what the flags add."""
    flags, text = _without_version(text)
    rows = parse_numbers(text, name)
    if len(rows) > len(series):
        raise InputError(f"{name} has {len(rows)} rows but {series.name} has {len(series)} views. Give the right file.")
    width = 5 + 2 * bool(flags & _ASTIGMATISM) + bool(flags & _PHASE) + bool(flags & _CUT_ON)
    if rows.shape[1] != width:
        raise InputError(f"{name} has {rows.shape[1]} numbers a line, but its first line calls for {width}. Check it.")
    # A file with the flag _NEGATED_TILTS holds the stack's own tilts, which ctfphaseflip is to negate.
    places = _rows_of_views(rows, series.unaligned().tilts)
    rest = list(np.where(places[:, None] < 0, np.nan, rows[places, 4:]).T)
    defocus = _round(10 * rest.pop(0))
    if flags & _ASTIGMATISM:
        second, direction = 10 * rest.pop(0), rest.pop(0)
        note = f"The direction of astigmatism in {name} is taken to refer to the raw views, with rows as stored."
        direction = np.degrees(direction) if flags & _ANGLE_IN_RADIANS else direction
        # ctfplotter leaves the second defocus at 0 for a view whose astigmatism it did not fit.
        defocus = replace(defocus, v=np.where(second == 0, defocus.u, second), angles=direction, notes=(note,))
    if name.lower().endswith("_ctf_imod.txt"):  # AreTomo3 lists the smaller first, with the angle of the larger
        defocus = replace(defocus, u=np.maximum(defocus.u, defocus.v), v=np.minimum(defocus.u, defocus.v))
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
    if len(rows) == len(angles) and _has_tilts(rows) and (places := places_among(angles, rows[:, 2])) is not None:
        return places  # even if the tilts were offset
    numbers = np.arange(len(angles))[:, None] + min(rows[:, 0].min(), 1)  # old files count from 0
    by_number = (rows[:, 0] <= numbers) & (numbers <= rows[:, 1])
    low, high, tolerance = rows[:, 2:4].min(axis=1), rows[:, 2:4].max(axis=1), half_step(angles)
    by_angle = (low - tolerance < angles[:, None]) & (angles[:, None] < high + tolerance)
    if _has_tilts(rows) and (by_number & ~by_angle).any():
        covers, distances = by_angle, abs(angles[:, None] - (low + high) / 2)
    else:
        covers, distances = by_number, abs(numbers - rows[:, :2].mean(axis=1))
    return np.where(covers.any(axis=1), np.where(covers, distances, np.inf).argmin(axis=1), -1)


def imod_defocus_text(ctf: Ctf, tilts: Array, is_inverted: bool) -> str:
    """Version 3, with a row for each view. `is_inverted` says that ctfphaseflip is told to negate the `tilts`."""
    has_phase = bool(ctf.phases.any())
    lines = [f"{_ASTIGMATISM | _PHASE * has_phase | _NEGATED_TILTS * is_inverted} 0 0. 0. 0. 3"]
    for view, tilt in enumerate(tilts):
        line = f"{view + 1} {view + 1} {tilt:z.2f} {tilt:z.2f} {ctf.u[view] / 10:.2f} {ctf.v[view] / 10:.2f}"
        lines.append(f"{line} {ctf.angles[view]:z.2f}" + f" {ctf.phases[view]:z.2f}" * has_phase)
    return "\n".join(lines) + "\n"


def aretomo_defocus_text(ctf: Ctf) -> str:
    """AreTomo3's NAME_CTF.txt: a row for each view of the stack, with the larger defocus first."""
    angles = (ctf.angles + 90 * (ctf.u < ctf.v) + 90) % 180 - 90
    quality = np.zeros((2, len(angles))) if ctf.fit is None else np.nan_to_num([ctf.fit.scores, ctf.fit.limits])
    rows = zip(
        np.maximum(ctf.u, ctf.v), np.minimum(ctf.u, ctf.v), angles, np.radians(ctf.phases), *quality, strict=True
    )
    lines = ["# view, defocus 1 and 2 (A), azimuth (degrees), phase shift (radians), score, fit limit (A), hand"]
    row_format = "{:6d} {:10.2f} {:10.2f} {:z8.2f} {:z9.4f} {:z8.4f} {:8.4f}   1"
    return "\n".join(lines + [row_format.format(view, *row) for view, row in enumerate(rows, 1)]) + "\n"
