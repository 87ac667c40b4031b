"""An .xf with the command files around it, as in an Etomo folder."""

import re
from pathlib import Path

from tiltwright.io.handover.imported import Imported, x_tilt_notes
from tiltwright.io.imod import parse_views, read_imod_alignment
from tiltwright.io.tables import parse_numbers
from tiltwright.io.text import read_text
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

_AXES = ("", "a", "b")
"""What Etomo adds to its names for the one axis of a series, or for each of two."""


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
    """With what the tilt.com that uses its .tlt says: the excluded views, and what we cannot hold."""
    alignment, notes = read_imod_alignment(xf, series.angles)
    tlt = xf.with_suffix(".tlt")
    scripts = [xf.with_name(f"tilt{axis}.com") for axis in _AXES]
    for script in (each for each in scripts if each.is_file() and tlt.name in read_text(each)):
        excluded = [index for ranges in _entries(script, "EXCLUDE(?:LIST2?)?") for index in parse_views(ranges)]
        alignment = alignment.excluding([index for index in excluded if index < len(alignment)])
        for file in (xf.parent / name for name in _entries(script, "XTILTFILE")):
            x_tilts = parse_numbers(read_text(file), file.name).ravel() if file.is_file() else None
            if x_tilts is not None and len(x_tilts) == len(alignment):
                notes += x_tilt_notes(x_tilts, alignment, series.view_shape)
        for key, what in (("LOCALFILE", "local alignments"), ("ZFACTORFILE", "Z factors")):
            notes += [f"IMOD's {what} in {name} are left out." for name in _entries(script, key)]
    return Imported([alignment], notes, [file for file in (xf, tlt) if file.exists()], has_scale=False)


def _entries(script: Path, key: str) -> list[str]:
    text = read_text(script).replace("\xa0", " ")
    return re.findall(rf"^[ \t]*{key}[ \t]+(\S.*?)[ \t]*$", text, re.MULTILINE | re.IGNORECASE)
