"""Opening a tilt series, whatever its format."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from tiltwright.io.angles import checked_degrees, parse_angles, parse_range
from tiltwright.io.atomic import is_zarr
from tiltwright.io.companions import find_mdoc, how_angles_differ, read_angle_list, require_count, with_companions
from tiltwright.io.file_names import in_order_of_names
from tiltwright.io.folder import read_folder, read_views, view_files
from tiltwright.io.formats import READERS, read_file
from tiltwright.io.halves import with_halves
from tiltwright.io.handover.dose import with_exposures, with_given_order
from tiltwright.io.lazy import reading
from tiltwright.io.mdoc import read_mdoc, read_mdoc_views, with_mdoc_geometry
from tiltwright.io.members import split_member
from tiltwright.io.recorded import ignoring, with_files, with_notice, with_value
from tiltwright.model.errors import InputError
from tiltwright.model.messages import Message, kind_of
from tiltwright.model.series import TiltSeries

USER = Message("given by the user", kind="given")

Angles = str | os.PathLike[str] | ArrayLike


def open_series(
    path: str | os.PathLike[str],
    angles: Angles | None = None,
    axis: float | None = None,
    pixel_size: float | None = None,
    *,
    order: str | None = None,
) -> TiltSeries:
    """Open a stack, an .mdoc or a folder with one file a tilt. No pixel is read until it is needed.

    A path such as "scan.nxs::/entry2" chooses one of several stacks in a file.
    `angles` is a file, "FIRST:LAST:STEP" or an array, in degrees and file order; `axis` is in degrees and
    `pixel_size` in angstroms. `order` is the order of exposure: a tilt scheme such as "dose-symmetric", or a file of
    the angles as they were taken. Each wins over the metadata. What nobody gives stays None.
    """
    series, problems = _open(path)
    if angles is not None:
        series = series.replace(notices=tuple(each for each in series.notices if kind_of(each) != "disagreement"))
        problems = []
    elif series.angles is None and problems:
        raise problems[0]
    opened = with_exposures(with_user_values(_with_problems(series, problems), angles, axis, pixel_size))
    opened = with_user_values(opened, order=order)
    if series.angles is None or opened.angles is None or not (how := how_angles_differ(opened.angles, series.angles)):
        return opened
    notice = f"Your angles, which are used, and those in {series.sources['angles']} {how}."
    return with_notice(opened, notice, kind="disagreement")


def browse_series(path: str | os.PathLike[str]) -> TiltSeries:
    """Open a series for a viewer that can ask for angles later, so that a bad list of them is only a notice."""
    return with_exposures(_with_problems(*_open(path)))


def open_files(files: Sequence[Path]) -> TiltSeries:
    """Some files of a folder, one a tilt. The series has no path, since its folder would open as another."""
    ordered = in_order_of_names([file.absolute() for file in files])
    with reading(ordered[0].name):
        return read_views(ordered[0].parent, ordered).replace(path=None)


def open_views(path: Path) -> TiltSeries:
    """The images at `path`, with their even and odd sums, but none of the metadata beside them."""
    with reading(path.name):
        if path.suffix.lower() == ".mdoc":
            return read_mdoc_views(read_mdoc(path))
        if path.is_dir() and not is_zarr(path):
            return read_folder(path)
        return with_halves(read_file(path), [path])


def is_series_path(path: Path) -> bool:
    """Whether `path` looks like something to open, judged by names alone."""
    if path.is_dir():
        return is_zarr(path) or bool(view_files(path))
    return split_member(path)[0].suffix.lower() in (*READERS, ".mdoc")


def with_user_values(
    series: TiltSeries,
    angles: Angles | None = None,
    axis: float | None = None,
    pixel_size: float | None = None,
    order: str | None = None,
) -> TiltSeries:
    """The series with the user's angles, axis, pixel size and order of exposure in place of the recorded ones."""
    if angles is not None:
        series = _with_user_angles(series, angles)
    for name, value in (("axis", axis), ("pixel_size", pixel_size)):
        if value is not None:
            series = with_value(series, name, value, USER)
    if order is not None and not isinstance(order, str | os.PathLike):
        raise InputError(f"The order of exposure is a scheme's name or a file, not a {type(order).__name__}.")
    return series if order is None else with_given_order(series, os.fspath(order))


def _open(given: str | os.PathLike[str]) -> tuple[TiltSeries, list[InputError]]:
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"Give the path of one file or folder, not a {type(given).__name__}. TiltSeries wraps an array."
        )
    # Not resolved: a link's own name and neighbours are the ones that the user sees.
    path = Path(os.path.abspath(os.path.expanduser(given)))  # noqa: PTH100, PTH111
    with reading(path.name):
        if path.is_dir() and not is_zarr(path) and (mdoc := find_mdoc(path)) and _lists_views(mdoc):
            series, problems = _open(mdoc)
            return series.replace(name=path.name), problems
        series = open_views(path)
        return with_companions(series, series.path or path, path if path.suffix.lower() == ".mdoc" else None)


def _lists_views(mdoc: Path) -> bool:
    """An .mdoc that names its files pairs them with angles more surely than their order does."""
    try:
        read_mdoc_views(read_mdoc(mdoc))
    except InputError:
        return False
    return True


def _with_problems(series: TiltSeries, problems: list[InputError]) -> TiltSeries:
    for problem in problems:
        series = ignoring(series, "Not used: ", problem.message)
    return series


def _with_user_angles(series: TiltSeries, angles: Angles) -> TiltSeries:
    source: str
    if isinstance(angles, str) and not os.path.exists(os.path.expanduser(angles)):  # noqa: PTH110, PTH111
        if ":" in angles and not set(angles) & set("/\\"):
            values, source = parse_range(angles, len(series)), angles
        elif len(angles.replace(",", " ").replace(";", " ").split()) > 2 and not set(angles) & set("/\\_"):
            values, source = parse_angles(angles, "The list")
        else:
            raise InputError(f"{angles} does not exist. Give a file of angles, or FIRST:LAST:STEP such as -60:60:2.")
    elif isinstance(angles, str | os.PathLike):
        file = Path(angles).expanduser().absolute()
        listed = read_angle_list(file, series)
        if file.suffix.lower() == ".mdoc":
            series = with_mdoc_geometry(series, read_mdoc(file))
        source = Message(f"{listed.source}, {USER}", kind="given")
        return with_value(with_files(series, file), "angles", listed.angles, source)
    else:
        try:
            values, source = checked_degrees(np.asarray(angles, float).ravel(), "The list"), "The list"
        except (TypeError, ValueError) as error:
            raise InputError("The angles must be a file, FIRST:LAST:STEP or a list of numbers.") from error
    require_count(values, source, series)
    return with_value(series, "angles", values, USER)
