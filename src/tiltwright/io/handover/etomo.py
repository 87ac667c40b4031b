"""An .xf with the command files around it, as in an Etomo folder."""

import re
from pathlib import Path

import numpy as np

from tiltwright.io.handover.imported import Imported, x_tilt_notes
from tiltwright.io.handover.local_areas import Angles, read_local_file
from tiltwright.io.imod import own_spacing, parse_views, read_imod_alignment
from tiltwright.io.tables import parse_number, parse_numbers
from tiltwright.io.text import read_text
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

_AXES = ("", "a", "b")
"""What Etomo adds to its names for the one axis of a series, or for each of two."""
_SAME_PIXEL_SIZE = 0.01


def is_etomo_folder(path: Path) -> bool:
    return path.is_dir() and any(path.glob("*.edf"))


def read_etomo_folder(folder: Path, series: TiltSeries) -> Imported:
    """The transforms that newst.com applies. The folder also holds coarse and local ones."""
    scripts = [folder / f"newst{axis}.com" for axis in _AXES]
    named = [folder / name for script in scripts if script.is_file() for name in _entries(script, "TransformFile")]
    with_tilts = [xf for xf in sorted(folder.glob("*.xf")) if xf.with_suffix(".tlt").is_file()]
    files = [xf for xf in named if xf.is_file()] or [xf for xf in with_tilts if not xf.stem.endswith("_fid")]
    files = [xf for xf in files if xf.stem == series.name] or files
    if not files:
        raise InputError(
            f"{folder} holds no finished alignment: there is no NAME.xf with its NAME.tlt. "
            "Run Etomo's fine alignment, or give the alignment's own file."
        )
    if len(files) > 1:
        raise InputError(f"{folder} holds several alignments: {', '.join(xf.name for xf in files)}. Give one of them.")
    return read_xf_and_script(files[0], series)


def read_xf_and_script(xf: Path, series: TiltSeries) -> Imported:
    """Read an .xf with what the tilt.com that uses its .tlt says: excluded views, local alignments, and what we cannot
    hold.
    """
    alignment, notes = read_imod_alignment(xf, series.angles)
    tlt = xf.with_suffix(".tlt")
    files = [xf, tlt]
    scripts = [xf.with_name(f"tilt{axis}.com") for axis in _AXES]
    for script in (each for each in scripts if each.is_file() and tlt.name in read_text(each)):
        excluded = [index for ranges in _entries(script, "EXCLUDE(?:LIST2?)?") for index in parse_views(ranges)]
        alignment = alignment.excluding([index for index in excluded if index < len(alignment)])
        x_tilts = np.zeros(len(alignment))
        for file in (xf.parent / name for name in _entries(script, "XTILTFILE")):
            if file.is_file() and len(listed := parse_numbers(read_text(file), file.name).ravel()) == len(alignment):
                x_tilts = listed
        notes += x_tilt_notes(x_tilts, alignment, series.view_shape)
        for file in (xf.parent / name for name in _entries(script, "LOCALFILE")[-1:]):
            try:
                alignment, error = _with_local_areas(alignment, x_tilts, file, script, series)
            except InputError as problem:
                notes.append(f"IMOD's local alignments in {file.name} are left out. {problem}")
            else:
                notes.append(f"The local alignments in {file.name} became local motion, to {error:.2f} px RMS.")
                files.append(file)
        notes += [f"IMOD's Z factors in {name} are left out." for name in _entries(script, "ZFACTORFILE")]
    return Imported([alignment], notes, [file for file in files if file.exists()], has_scale=False)


def _with_local_areas(
    alignment: Alignment, x_tilts: Array, file: Path, script: Path, series: TiltSeries
) -> tuple[Alignment, float]:
    """The script's lengths are in raw pixels, but the areas' may be binned."""
    rows, columns = alignment.aligned_shape(series.view_shape)
    if len(alignment) != len(series) or _numbers(script, "FULLIMAGE", columns, rows) != [columns, rows]:
        raise InputError(f"They are for an aligned stack of another size than {len(series)} x {columns} x {rows}.")
    areas, pixel_size = read_local_file(file, len(alignment))
    given = _numbers(script, "LOCALSCALE", 0)[0] * _numbers(script, "IMAGEBINNED", 1)[0]
    binning = given or pixel_size / (own_spacing(series)[0] or 1) or 1
    if round(binning) < 1 or abs(binning / round(binning) - 1) > _SAME_PIXEL_SIZE:
        raise InputError(f"Their pixels are {binning:.3g} times the stack's, which is no binning.")
    offset, pitch = _numbers(script, "OFFSET", 0)[0], _numbers(script, "XAXISTILT", 0)[0]
    depth, height = max(int(_numbers(script, "THICKNESS", columns / 4)[0]), 1), _numbers(script, "SHIFT", 0, 0)[1]
    angles, shape = Angles(alignment.tilts + offset, x_tilts - pitch), (depth, rows, columns)
    return areas.scaled(round(binning)).added_to(alignment, angles, shape, height, series.exposure_order)


def _numbers(script: Path, key: str, *defaults: float) -> list[float]:
    """Return the numbers of the last such entry, as many as there are defaults."""
    words = "".join(_entries(script, key)[-1:]).replace(",", " ").split()
    numbers = [number for number in map(parse_number, words) if number is not None]
    return [*numbers, *defaults[len(numbers) :]][: len(defaults)]


def _entries(script: Path, key: str) -> list[str]:
    text = read_text(script).replace("\xa0", " ")
    return [each.rstrip() for each in re.findall(rf"^[ \t]*+{key}[ \t]++(\S.*)", text, re.MULTILINE | re.IGNORECASE)]
