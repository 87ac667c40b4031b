"""RELION 5's tomograms.star and the STAR file of each series."""

import re
from pathlib import Path, PureWindowsPath

import numpy as np

from tiltwright.io.angles import checked_degrees
from tiltwright.io.handover.imported import Imported, x_tilt_notes
from tiltwright.io.handover.pairing import half_step, in_file_order, paired_alignments
from tiltwright.io.handover.star import Columns, read_star, star_numbers
from tiltwright.io.imod import distinct_name, plain_name
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.messages import WITH_PIXEL_SIZE
from tiltwright.model.series import TiltSeries

_CALIBRATION = 0.1
"""Pixel sizes that differ by a smaller share belong to the same pixels, calibrated anew."""
_NOMINAL = "rlnTomoNominalStageTiltAngle"


def centre_offsets(alignment: Alignment, view_shape: tuple[int, ...], size: tuple[int, ...]) -> Array:
    """RELION's shifts less ours, in pixels, for a volume of `size` (x, y, z). It puts every centre at n // 2."""
    in_volume, in_view = ((1 - np.array(lengths) % 2) / 2 for lengths in (size, view_shape[::-1]))
    return alignment.project(in_volume[None])[0] - alignment.shifts - in_view


def relion_name(name: str) -> str:
    """A plain name that STAR's syntax does not take for a label or a keyword, nor its readers for a missing value."""
    plain = plain_name(name)
    is_reserved = re.match(r"_|(data|loop|save|stop|global)_|(global|nan?|null|none)$", plain, re.IGNORECASE)
    return f"ts{plain}" if plain.startswith("_") else f"ts_{plain}" if is_reserved else plain


def read_relion(path: Path, series: TiltSeries) -> Imported:
    """Read an alignment from a table of tomograms, or from the file of one series."""
    blocks, files = read_star(path), [path]
    general = _row_of_series(blocks["global"], series, path.name) if "global" in blocks else {}
    if "rlnTomoTiltSeriesStarFile" in general:
        files.append(_listed_file(path, str(general["rlnTomoTiltSeriesStarFile"][0])))
        blocks = read_star(files[-1])
    name = files[-1].name
    views = _table_of_views(blocks, general, name)
    tilts, rotations, *angstroms = (
        star_numbers(views, f"rlnTomo{label}", name) for label in ("YTilt", "ZRot", "XShiftAngst", "YShiftAngst")
    )
    checked_degrees(tilts, name)
    pixel_size, scale, notes = _pixels(general, series, path.name)
    rows = Alignment.unaligned(tilts).replace(rotations=rotations, shifts=np.column_stack(angstroms) / pixel_size)
    # Without the volume's size, its centre may be half a voxel off, which moves the specimen and does no harm.
    labels = [f"rlnTomoSize{axis}" for axis in "XYZ"]
    size = tuple(int(star_numbers(general, label, path.name)[0]) if label in general else 1 for label in labels)
    their_shape = tuple(round(length / scale) for length in series.view_shape)
    rows = rows.replace(shifts=scale * (rows.shifts - centre_offsets(rows, their_shape, size)))
    if "rlnTomoXTilt" in views:
        notes += x_tilt_notes(star_numbers(views, "rlnTomoXTilt", name), rows, series.view_shape)
    nominal = star_numbers(views, _NOMINAL, name) if _NOMINAL in views else tilts
    checked_degrees(nominal, name)
    numbered = _by_number(rows, views, nominal, series)
    return Imported([numbered] if numbered else paired_alignments(rows, nominal, series, name), notes, files)


def _row_of_series(table: Columns, series: TiltSeries, name: str) -> Columns:
    names = table.get("rlnTomoName", [])
    usual = relion_name(series.name)
    earlier = re.sub(r"[^\w.-]", "_", series.name, flags=re.ASCII)  # as version 0.1 wrote it
    wanted = (distinct_name(usual, series.name), series.name, usual, earlier)
    places = [names.index(each) for each in wanted if each in names]
    if not places and len(names) != 1:
        listed = ", ".join(map(str, names[:5])) + ", ..." * (len(names) > 5)
        raise InputError(
            f"{name} has no series called {series.name}; it lists {listed or 'none'}. "
            "Give the STAR file of the series itself."
        )
    return {label: [values[places[0] if places else 0]] for label, values in table.items()}


def _listed_file(table: Path, recorded: str) -> Path:
    """Paths are relative to RELION's project folder, which holds the job's folder. The files may also have moved."""
    name, folder = PureWindowsPath(recorded).name, table.absolute().parent
    candidates = [each / recorded for each in (folder, *folder.parents)] + [
        folder / "tilt_series" / name,
        folder / name,
    ]
    if (found := next((file for file in candidates if file.is_file()), None)) is None:
        raise InputError(f"{table.name} refers to {recorded}, which is missing. Put it in the same folder.")
    return found


def _table_of_views(blocks: dict[str, Columns], general: Columns, name: str) -> Columns:
    tables = {block: table for block, table in blocks.items() if block != "global" and any(table.values())}
    if general and general["rlnTomoName"][0] in tables:
        return tables[general["rlnTomoName"][0]]
    if len(tables) != 1:
        raise InputError(f"{name} does not hold the views of one tilt series. Give RELION 5's tomograms.star.")
    return next(iter(tables.values()))


def _pixels(general: Columns, series: TiltSeries, name: str) -> tuple[float, float, list[str]]:
    """The size of RELION's pixels, how many of the series' pixels one of them spans, and a note on that."""
    label = "rlnTomoTiltSeriesPixelSize"
    theirs = float(star_numbers(general, label, name)[0]) if label in general else series.pixel_size
    if theirs is None or theirs <= 0:
        raise InputError(
            f"The shifts in {name} are in ångströms, but the pixel size is unknown. Give it ", WITH_PIXEL_SIZE, "."
        )
    scale = theirs / (series.pixel_size or theirs)
    if abs(scale - 1) < _CALIBRATION:
        return theirs, 1.0, []
    note = f"{name} is for pixels of {theirs:g} Å and these are {series.pixel_size:g} Å, so its shifts were scaled."
    return theirs, scale, [note]


def _by_number(rows: Alignment, views: Columns, nominal: Array, series: TiltSeries) -> Alignment | None:
    """Names like 7@stack.mrcs or NAME_view007.mrc give the order, unless the angles show another stack's."""
    matches = [
        re.match(r"(?:(?=\d+@)|.*_view(?=\d+\.mrc$))(\d{1,9})", str(image))
        for image in views.get("rlnMicrographName", [])
    ]
    places = np.array([int(match[1]) - 1 for match in matches if match], int)
    if len(set(places)) != len(rows) or places.min() < 0 or places.max() >= len(series):
        return None
    if series.angles is None:
        return rows.of_views(np.argsort(places)) if len(rows) == len(series) else None
    agrees = np.ptp(nominal - series.angles[places]) < half_step(series.angles)
    return in_file_order(rows, places, series.angles) if agrees else None
