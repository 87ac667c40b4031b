"""A folder in which `submfg newst.com tilt.com` makes IMOD's reconstruction."""

import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tiltwright.io.formats import READERS
from tiltwright.io.imod import tlt_text, views_text, with_rows_reversed, xf_text
from tiltwright.io.lazy import LazyStack
from tiltwright.io.stacks import write_stack
from tiltwright.io.tracks import write_tracks
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.dead_pixels import find_dead_pixels
from tiltwright.prepare.defects import repaired_view
from tiltwright.workflow.project import Project
from tiltwright.workflow.project_file import PROJECT_SUFFIX

_READ_BY_IMOD = (READERS[".mrc"], READERS[".tif"])


def write_imod_folder(project: Project, staging: Path, progress: Progress) -> list[str]:
    series, alignment = project.series, project.alignment
    # A command file is run through a shell, so a name in it holds nothing but letters, digits and "._-".
    name = re.sub(r"[^\w.-]", "_", series.name, flags=re.ASCII).lstrip(".-") or "series"
    dead = dead_pixels_of(project, progress)
    original, warnings = _file_for_imod(series) if dead is None else None, []
    if original is None:
        raw = f"{name}_raw.mrc"
        views = corrected_views(project, np.arange(len(series)), dead, progress)
        write_stack(staging / raw, views, (len(series), *series.view_shape), series.pixel_size)
    else:
        raw = f"{name}_raw{original.suffix.lower()}"
        _link(original, staging / raw)
    reverse = original is not None and series.imod_reverses_rows
    if reverse:
        if (staging.parent / (name + PROJECT_SUFFIX)).exists():
            name += "_imod"  # the .xf beside a project refers to the rows as stored, and must stay so
        warnings.append(
            f"IMOD reads {series.name} upside down, so {name}.xf is converted for it, and IMOD's volume is "
            "Tiltwright's with y reversed: its mirror image."
        )
    texts = {
        f"{name}.xf": xf_text(with_rows_reversed(alignment.xf) if reverse else alignment.xf),
        f"{name}.tlt": tlt_text(alignment.tilts),
        f"{name}.xtilt": tlt_text(np.zeros(len(alignment))),
        "newst.com": _newst_com(project, name, raw),
        "tilt.com": _tilt_com(project, name),
    }
    for file, text in texts.items():
        (staging / file).write_text(text, newline="\n")
    if tracks := project.step.tracks:
        write_tracks(staging / f"{name}_raw.fid", tracks, series.replace(imod_reverses_rows=reverse))
    return warnings


def dead_pixels_of(project: Project, progress: Progress) -> Mask | None:
    return find_dead_pixels(project.series, progress) if project.preparation.hot_pixels else None


def corrected_views(project: Project, indices: Array, dead: Mask | None, progress: Progress) -> Iterator[Array]:
    """Raw views in the detector's values, with flat, dark and bad pixels corrected."""
    for done, index in enumerate(indices):
        progress.report(done / len(indices), "Writing the views")
        yield repaired_view(project.series, index, project.preparation.hot_pixels, dead)[0]


def _file_for_imod(series: TiltSeries) -> Path | None:
    """The series' own file, if IMOD can read it as it is."""
    if not isinstance(series.data, LazyStack) or series.flat is not None or series.dark is not None:
        return None
    path = series.data.path
    readable = READERS.get(path.suffix.lower()) in _READ_BY_IMOD and path.is_file()
    return path if readable and series.data.dtype.name in ("uint8", "int16", "uint16", "float32") else None


def _link(original: Path, staged: Path) -> None:
    destination = staged.parent.parent / staged.name
    if destination.exists() and destination.samefile(original):
        return
    try:
        staged.symlink_to(os.path.relpath(original.resolve(), destination.parent.resolve()))
    except (OSError, ValueError):  # Windows lets few users make links
        shutil.copyfile(original, staged)


def _newst_com(project: Project, name: str, raw: str) -> str:
    rows, columns = project.alignment.aligned_shape(project.series.view_shape)
    return _script(
        "newstack",
        InputFile=raw,
        OutputFile=f"{name}_ali.mrc",
        TransformFile=f"{name}.xf",
        SizeToOutputInXandY=f"{columns},{rows}",
        ModeToOutput=2,
        TaperAtFill="1,0",
    )


def _tilt_com(project: Project, name: str) -> str:
    alignment, assessment = project.alignment, project.step.assessment
    rows, columns = alignment.aligned_shape(project.series.view_shape)
    thickness: float = columns
    if (box := project.placement).thickness:
        # tilt is not told the position, so its volume must be deep enough for the slab as it lies.
        rise = abs(np.tan(np.radians([box.pitch, box.pretilt]))) * (rows, columns)
        thickness = box.thickness + 2 * abs(box.height) + float(rise.sum())
    elif assessment and assessment.thickness:
        thickness = 1.5 * assessment.thickness + columns * abs(np.tan(np.radians(assessment.pretilt or 0)))
    steps = np.diff(alignment.tilts[~alignment.excluded])
    tilt = _script(
        "tilt",
        InputProjections=f"{name}_ali.mrc",
        OutputFile=f"{name}_full_rec.mrc",
        TILTFILE=f"{name}.tlt",
        XTILTFILE=f"{name}.xtilt",
        FULLIMAGE=f"{columns} {rows}",
        SUBSETSTART="0 0",
        IMAGEBINNED=1,
        THICKNESS=2 * max(round(thickness / 2), 1),
        RADIAL="0.35 0.035",
        MODE=2,
        PERPENDICULAR="",
        # tilt weights a view by the steps to its neighbours in the file, which is right only for a sorted stack.
        DENSWEIGHT=None if (steps >= 0).all() or (steps <= 0).all() else 0,
        EXCLUDELIST=views_text(np.flatnonzero(alignment.excluded)) or None,
    )
    return f"{tilt}$clip rotx {name}_full_rec.mrc {name}_rec.mrc\n"


def _script(program: str, **entries: object) -> str:
    lines = [f"{key} {value}".rstrip() for key, value in entries.items() if value is not None]
    return "\n".join([f"${program} -StandardInput", *lines, ""])
