"""Tracks as an IMOD fiducial model, or as a table (docs/methods.md#landmarks)."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tiltwright.io.atomic import atomic_write, inputs_of, write_text
from tiltwright.io.imod import own_spacing, read_xf
from tiltwright.io.tables import Cell, Table, read_table
from tiltwright.io.text import require_file
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries
from tiltwright.model.tracks import Tracks

MODEL_SUFFIXES = (".fid", ".seed", ".mod")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
RAW_MODEL = "Tiltwright landmarks on the raw stack"
"""The name inside the models that we write."""
_MOST_PLACES = 10_000_000
_COLUMNS = ("track", "view", "x", "y")
_TRUTH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def read_tracks(path: Path | str, series: TiltSeries) -> tuple[Tracks, tuple[str, ...]]:
    """The tracks in the raw views of `series`, and notes on what was done to bring them there."""
    path = Path(path)
    require_file(path)
    return _read_model(path, series) if _is_model(path) else (_read_table(path, series), ())


def write_tracks(path: Path | str, tracks: Tracks, series: TiltSeries, spacing: Sequence[float] | None = None) -> None:
    """`spacing` is that in the header of the stack that a model is for; by default, of the series' own file."""
    path = Path(path)
    if _is_model(path):
        _write_model(path, tracks, series, spacing or own_spacing(series))
        return
    pixels, delimiter = tracks.positions + _middle(series), "\t" if path.suffix.lower() == ".tsv" else ","
    rows = [(*_COLUMNS, "fixed")] + [
        (str(track + 1), str(view), *(f"{each:.3f}" for each in pixels[track, view]), f"{tracks.fixed[track, view]:d}")
        for track, view in np.argwhere(tracks.seen)
    ]
    write_text(path, "".join(delimiter.join(row) + "\n" for row in rows), inputs_of(series))


def _is_model(path: Path) -> bool:
    if path.suffix.lower() not in MODEL_SUFFIXES + TABLE_SUFFIXES:
        raise InputError(f"{path.name} is no kind of landmark file. Use a name that ends in .fid or .csv.")
    return path.suffix.lower() in MODEL_SUFFIXES


def _middle(series: TiltSeries) -> Array:
    return (np.array(series.view_shape[::-1]) - 1) / 2


def _assembled(points: Sequence[tuple[object, float, float, float, bool, str]], name: str, views: int) -> Tracks:
    """Build the tracks from (track's label, view, x, y, fixed, where in the file) of every point."""
    numbers = {label: number for number, label in enumerate(dict.fromkeys(point[0] for point in points))}
    if not numbers:
        raise InputError(f"{name} holds no points. Check that it is the right file.")
    if len(numbers) * views > _MOST_PLACES:
        raise InputError(
            f"{name} has {len(numbers):,} tracks in {views:,} views, beyond the limit of {_MOST_PLACES:,} for their "
            "product. Check its first column."
        )
    positions, fixed = np.full((len(numbers), views, 2), np.nan), np.zeros((len(numbers), views), bool)
    for label, view, x, y, is_fixed, place in points:
        if not (float(view).is_integer() and 0 <= view < views):
            raise InputError(
                f"{place} of {name} has a point in view {view:g}, but the series has views 0 to {views - 1}. "
                "Check that the file belongs to this series, and counts views from 0."
            )
        at = numbers[label], int(view)
        if np.isfinite(positions[at][0]) and (positions[at] != (x, y)).any():
            raise InputError(f"{place} of {name} gives a track a second point in view {view:g}. Remove one of them.")
        positions[at], fixed[at] = (x, y), is_fixed
    return Tracks(positions, fixed)


def _read_table(path: Path, series: TiltSeries) -> Tracks:
    table, points = read_table(path), []
    columns, middle = _columns(table, path.name), _middle(series)
    for row, line in zip(table.rows, table.line_numbers, strict=True):
        label, view, x, y = (row[columns[name]] for name in _COLUMNS)
        if not (isinstance(view, float) and isinstance(x, float) and isinstance(y, float)):
            raise InputError(f"Line {line} of {path.name} needs numbers for view, x and y. Correct it.")
        if (abs([x, y] - middle) > 3 * (middle + 1)).any():
            raise InputError(f"Line {line} of {path.name} lies far outside the views. Give x and y in unbinned pixels.")
        is_fixed = "fixed" in columns and _truth(row[columns["fixed"]], line, path.name)
        points.append((label, view, x - middle[0], y - middle[1], is_fixed, f"Line {line}"))
    return _assembled(points, path.name, len(series))


def _columns(table: Table, name: str) -> dict[str, int]:
    """Names may differ in case and carry a unit, as "X (px)" does."""
    names = [title.casefold().replace("[", "(").partition("(")[0].strip(" \"'") for title in table.header]
    names = names[: len(table.rows[0])]  # an empty last column
    for wanted in _COLUMNS:
        if names.count(wanted) != 1:
            raise InputError(
                f"{name} needs one column called {wanted}. Its header should read {','.join(_COLUMNS)}, in any order."
            )
    return {title: column for column, title in enumerate(names)}


def _truth(cell: Cell, line: int, name: str) -> bool:
    word = f"{cell:g}" if isinstance(cell, float) else cell.casefold()
    if word not in _TRUTH:
        raise InputError(f"Line {line} of {name} has {word!r} for fixed. Write 0 or 1.")
    return _TRUTH[word]


def _read_model(path: Path, series: TiltSeries) -> tuple[Tracks, tuple[str, ...]]:
    from imodmodel import ImodModel  # it imports pandas, which is slow

    try:
        model = ImodModel.from_file(path)
    except MemoryError:
        raise
    except Exception as error:  # the parser raises whatever a wrong byte leads to
        raise InputError(f"{path.name} is not an IMOD model, or is cut short. Save it again from 3dmod.") from error
    size = np.array([model.header.xmax, model.header.ymax])
    binning = _binning(size, model.header.zmax, path.name, series)
    size = size if size.all() else 2 * _middle(series) + 1
    points = [
        ((kind, number), np.floor(z + 0.5), x, y, False, f"Contour {number} (object {kind})")
        for kind, each in enumerate(model.objects, 1)
        for number, contour in enumerate(each.contours, 1)
        for x, y, z in contour.points
    ]
    positions = binning * (_assembled(points, path.name, len(series)).positions - size / 2)
    notes = [f"{path.name} was made on views binned by {binning}."] * (binning > 1)
    coarse = path.with_suffix(".prexg")
    if coarse.is_file() and not model.header.name.startswith(RAW_MODEL):
        xf = read_xf(coarse)
        if len(xf) != len(series):
            raise InputError(f"{coarse.name} has {len(xf)} lines but the series has {len(series)} views. Move it away.")
        positions = Alignment.from_xf(xf, np.zeros(len(xf))).to_raw(positions)
        notes.append(f"Took {path.name} to lie on the pre-aligned stack, and undid {coarse.name}.")
    return Tracks.found(positions * _imod_signs(series)), tuple(notes)


def _binning(size: Array, views: int, name: str, series: TiltSeries) -> int:
    """Return the binning of the stack that a model was made on, which is `size` (x, y) pixels if the model says."""
    if not size.all():
        return 1
    raw = np.array(series.view_shape[::-1])
    binning = max(round(raw[0] / size[0]), 1)
    if views != len(series) or (abs(raw / binning - size) > 2 * (binning > 1)).any():
        raise InputError(
            f"{name} was made on {views} views of {size[1]} x {size[0]} pixels, but {series.name} has {len(series)} of "
            f"{raw[1]} x {raw[0]}. Open the series that it belongs to."
        )
    return binning


def _imod_signs(series: TiltSeries) -> tuple[int, int]:
    return 1, -1 if series.imod_reverses_rows else 1


def _write_model(path: Path, tracks: Tracks, series: TiltSeries, spacing: Sequence[float]) -> None:
    from imodmodel.models import MINX, Contour, ContourHeader, ImodModel, ModelHeader, Object, ObjectFlags, ObjectHeader

    pixels = tracks.positions * _imod_signs(series) + _middle(series) + 0.5
    contours = [
        Contour(header=ContourHeader(), points=np.column_stack([own[seen], np.flatnonzero(seen)]))
        for own, seen in zip(pixels, tracks.seen, strict=True)
    ]
    circles = ObjectHeader(name="Landmarks", flags=ObjectFlags(0), pdrawsize=0, symbol=0, symsize=7)
    circles.flags.open = True
    rows, columns = series.view_shape
    header = ModelHeader(name=RAW_MODEL, xmax=columns, ymax=rows, zmax=len(series))
    # tiltalign multiplies the points by this scale, and divides them by that of the stack.
    zeros = (0, 0, 0)
    scale = MINX(oscale=(1, 1, 1), otrans=zeros, orot=zeros, cscale=tuple(spacing), ctrans=zeros, crot=zeros)
    with atomic_write(path, inputs_of(series)) as temporary:
        ImodModel(header=header, minx=scale, objects=[Object(header=circles, contours=contours)]).to_file(temporary)
