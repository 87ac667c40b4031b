"""Angles and metadata from the files beside a series, and what to do when they disagree."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tiltwright.io.angles import read_angles
from tiltwright.io.mdoc import read_mdoc, with_mdoc_geometry
from tiltwright.io.recorded import with_files, with_notice, with_value
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.messages import WITH_ANGLES, joined
from tiltwright.model.series import TiltSeries
from tiltwright.model.turns import difference, unwrapped

AGREEMENT_DEGREES = 0.5
_ANGLE_SUFFIXES = (".rawtlt", ".tlt", ".txt", ".csv")
_ANGLE_STEMS = ("angles", "tilts", "tilt_angles", "theta")


@dataclass(frozen=True, eq=False)
class AngleList:
    angles: Array
    source: str
    file: Path | None = None


def read_angle_list(file: Path, series: TiltSeries) -> AngleList:
    """The angles of a text file or .mdoc, which must have one for each view."""
    angles, source = (read_mdoc(file).angles, file.name) if file.suffix.lower() == ".mdoc" else read_angles(file)
    require_count(angles, file.name, series)
    return AngleList(angles, source, file)


def require_count(angles: Array, source: str, series: TiltSeries) -> None:
    if len(angles) != len(series):
        name = series.path.name if series.path else series.name
        cause = f"{source} has {len(angles)} angles but {name} has {len(series)} views."
        raise InputError(cause, " Give the right ones ", WITH_ANGLES, ".")


def with_companions(series: TiltSeries, path: Path, mdoc: Path | None = None) -> tuple[TiltSeries, list[InputError]]:
    """Add what the files beside `path` say. Also returns why any angle file among them could not be used.

    A list of angles was put there on purpose, so it beats the header, unless it only has them in another order. The
    header beats an .mdoc. Both files go stale when a stack is sorted, and the header does not.
    """
    mdoc = mdoc or find_mdoc(path)
    header = None if series.angles is None else AngleList(series.angles, series.sources["angles"])
    lists, problems = [], []
    for file in filter(None, (*_angle_files(path), mdoc)):
        try:
            if file == mdoc:
                series = with_mdoc_geometry(series, read_mdoc(file))
            lists.append(read_angle_list(file, series))
        except InputError as problem:
            # A .txt or .csv of the same name may hold anything.
            if file.suffix.lower() not in (".txt", ".csv") or file.stem.lower() in _ANGLE_STEMS:
                problems.append(problem)
                series = with_files(series, file)
    if header is not None:
        lists.insert(sum(each.file != mdoc for each in lists), header)
    lists = [each for each in lists if not _is_our_result(each.file)] or lists
    if not lists:
        return series, problems
    if header is not None and _only_reordered(lists[0].angles, header.angles):
        lists.sort(key=lambda each: each is not header)
    series = with_value(series, "angles", lists[0].angles, lists[0].source)
    for other in lists[1:]:
        if how := how_angles_differ(lists[0].angles, other.angles):
            cause = f"The sources of angles disagree: those in {lists[0].source} and {other.source} {how}."
            way_out = joined(f" Using {lists[0].source}; choose others ", WITH_ANGLES, ".")
            series = with_notice(series, cause, way_out, kind="disagreement")
    return with_files(series, *(each.file for each in lists if each.file)), problems


def find_mdoc(path: Path) -> Path | None:
    if path.is_dir():
        inside = [file for file in path.glob("*.mdoc") if not file.name.startswith(".")]
        if len(inside) == 1:
            return inside[0]
    candidates = (path.with_name(f"{path.name}.mdoc"), path.with_name(f"{path.stem}.mdoc"))
    return next((file for file in candidates if file.is_file()), None)


def angle_files(path: Path) -> list[Path]:
    """The lists of angles that belong to the series at `path`, best first, without earlier results."""
    return [file for file in _angle_files(path) if not _is_our_result(file)]


def _angle_files(path: Path) -> list[Path]:
    """Lists named after the series; failing those, ones named "angles" or the like."""
    beside, inside = _text_files(path.parent), _text_files(path) if path.is_dir() else []
    stems = {path.name.lower(), path.name.lower() if path.is_dir() else path.stem.lower().removesuffix(".ome")}
    stems |= {f"{stem}_{word}" for stem in stems for word in _ANGLE_STEMS}
    own = [file for file in inside if file.suffix.lower().endswith("tlt") or file.stem.lower() in _ANGLE_STEMS]
    own += [file for file in beside if file.stem.lower() in stems]
    # Among several stacks, "angles.txt" could belong to any.
    alone = sum(each.is_dir() if path.is_dir() else each.suffix == path.suffix for each in _listing(path.parent)) == 1
    return own or [file for file in beside if alone and file.stem.lower() in _ANGLE_STEMS]


def _listing(folder: Path) -> list[Path]:
    try:
        return [each for each in sorted(folder.iterdir()) if not each.name.startswith(".")]
    except PermissionError:
        return []


def _text_files(folder: Path) -> list[Path]:
    files = _listing(folder)
    return [file for suffix in _ANGLE_SUFFIXES for file in files if file.suffix.lower() == suffix and file.is_file()]


def _is_our_result(file: Path | None) -> bool:
    """Refined tilts from an earlier run are not what the microscope recorded."""
    return file is not None and file.suffix == ".tlt" and file.with_suffix(".tiltwright.json").exists()


def _agree(one: Array, other: Array) -> bool:
    return bool(np.abs(difference(one, other)).max() <= AGREEMENT_DEGREES)


def _only_reordered(one: Array, other: Array) -> bool:
    same_set = _agree(np.sort(unwrapped(one)), np.sort(unwrapped(other)))
    return same_set and not (_agree(one, other) or _agree(one, -other))


def how_angles_differ(used: Array, other: Array) -> str | None:
    if _agree(used, other):
        return None
    if _agree(used, -other):
        return "have opposite signs, which mirrors the volume"
    if _only_reordered(used, other):
        return "are in a different order, as when only one of them was sorted"
    return f"differ by up to {np.abs(difference(used, other)).max():.1f}°"
