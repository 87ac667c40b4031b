"""A folder in which `submfg newst.com tilt.com` makes IMOD's reconstruction."""

import numpy as np

from tiltwright.io.handover.foreign_motion import rms_length
from tiltwright.io.handover.local_areas import Angles, LocalAreas, local_file_text
from tiltwright.io.imod import for_reversed_rows, tlt_text, views_text, with_rows_reversed, xf_text
from tiltwright.io.tracks import write_tracks
from tiltwright.prepare.density import Preparation
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.export.losses import specimen_points
from tiltwright.workflow.export.raw import copy_stack, link_stack, own_stack, why_copy
from tiltwright.workflow.export.thickness import volume_thickness
from tiltwright.workflow.project.file import PROJECT_SUFFIX
from tiltwright.workflow.project.history import Project

_AFTER_INPUT = """\
# tilt reads nothing after DONE. Old versions refuse the last entry, which other readers of this file need.
DONE
FalloffIsTrueSigma 0
"""


def write_imod_folder(job: Job) -> list[str]:
    project, series, alignment, name = job.project, job.project.series, job.project.alignment, job.plain_name
    preparation = PreparedSeries(series, project.preparation, job.progress.part(0, 0.3), project.choices).preparation
    # A copy is reversed as IMOD reverses the original, so that the hand does not depend on whether a pixel was bad.
    reverse = series.imod_reverses_rows and own_stack(series) is not None
    raw, warnings = _write_raw_stack(job, reverse)
    if reverse:
        if (job.out / (name + PROJECT_SUFFIX)).exists():
            name += "_imod"  # the .xf beside a project refers to the rows as stored, and must stay so
        warnings.insert(
            0,
            f"IMOD reads {series.name} upside down, so {name}.xf is converted for it, and IMOD's volume is "
            "Tiltwright's with y reversed: its mirror image.",
        )
    job.write(f"{name}.xf", xf_text(with_rows_reversed(alignment.xf) if reverse else alignment.xf))
    job.write(f"{name}.tlt", tlt_text(alignment.tilts))
    job.write(f"{name}.xtilt", tlt_text(np.zeros(len(alignment))))
    job.write("newst.com", _newst_com(project, name, raw))
    job.write("tilt.com", _tilt_com(project, name, preparation, reverse))
    if alignment.motion is not None:
        warnings.append(_write_local_file(job, name, reverse))
    if tracks := project.step.tracks:
        spacing = (series.pixel_size or 1.0,) * 3
        write_tracks(job.staging / f"{name}_raw.fid", tracks, series.replace(imod_reverses_rows=reverse), spacing)
    return warnings


def _write_raw_stack(job: Job, reverse: bool) -> tuple[str, list[str]]:
    """Its file name, and why it is a copy if it is one."""
    original, reason = own_stack(job.project.series), why_copy(job.project, job.progress.part(0.3, 0.6))
    if original is not None and reason is None:
        raw = f"{job.plain_name}_raw{original.suffix.lower()}"
        link_stack(job, original, raw)
        return raw, []
    raw = f"{job.plain_name}_raw.mrc"
    copy_stack(job, raw, job.progress.part(0.6, 1), reverse)
    return raw, [f"The raw stack is a copy and not a link, since {reason}."]


def _write_local_file(job: Job, name: str, reverse: bool) -> str:
    """Returns what it costs."""
    series, box = job.project.series, job.project.placement
    alignment = for_reversed_rows(job.project.alignment) if reverse else job.project.alignment
    pitch, shape = -box.pitch if reverse else box.pitch, alignment.aligned_shape(series.view_shape)
    angles = Angles(alignment.tilts + box.pretilt, np.full(len(alignment), pitch))
    points = specimen_points(job.project, alignment)
    in_volume = alignment.as_seen(points)[:, 0] @ angles.turns[0]
    areas = LocalAreas.fitted(alignment, angles, in_volume, shape)
    job.write(f"{name}local.xf", local_file_text(areas, series.pixel_size))
    cost = rms_length((areas.moves(in_volume, angles, shape) - alignment.displacements(points))[:, alignment.included])
    return (
        f"The local motion is in {name}local.xf, to {cost:.2f} px RMS. It is made for the OFFSET and XAXISTILT in "
        "tilt.com, so export again in place of changing them by much."
    )


def _newst_com(project: Project, name: str, raw: str) -> str:
    rows, columns = project.alignment.aligned_shape(project.series.view_shape)
    return _script(
        "newstack",
        InputFile=raw,
        OutputFile=f"{name}_ali.mrc",
        TransformFile=f"{name}.xf",
        SizeToOutputInXandY=f"{columns},{rows}",
        OffsetsInXandY="0,0",
        ImagesAreBinned=1,
        ModeToOutput=2,
        TaperAtFill="1,0",
    )


def _tilt_com(project: Project, name: str, preparation: Preparation, reverse: bool) -> str:
    alignment, box = project.alignment, project.placement
    rows, columns = alignment.aligned_shape(project.series.view_shape)
    steps = np.diff(alignment.tilts[~alignment.excluded])
    # tilt finds the middle column by integer division, and measures the height along the tilted volume's own z.
    across, height = columns % 2 / 2, box.height / np.cos(np.radians(box.pitch))
    tilt = _script(
        "tilt",
        InputProjections=f"{name}_ali.mrc",
        OutputFile=f"{name}_full_rec.mrc",
        TILTFILE=f"{name}.tlt",
        XTILTFILE=f"{name}.xtilt",
        LOCALFILE=None if alignment.motion is None else f"{name}local.xf",
        FULLIMAGE=f"{columns} {rows}",
        SUBSETSTART="0 0",
        IMAGEBINNED=1,
        THICKNESS=volume_thickness(project, positioned=True),
        OFFSET=f"{box.pretilt:z.4f}",
        XAXISTILT=f"{box.pitch if reverse else -box.pitch:z.4f}",
        SHIFT=f"{across:.1f} {height:z.3f}",
        LOG=f"{-preparation.zero:z.1f}" if preparation.logarithm else None,
        SCALE="0.0 1.0",
        RADIAL="0.35 0.035",
        MODE=2,
        PERPENDICULAR="",
        AdjustOrigin="",
        # tilt weights a view by the steps to its neighbours in the file, which is right only for a sorted stack.
        DENSWEIGHT=None if (steps >= 0).all() or (steps <= 0).all() else 0,
        EXCLUDELIST=views_text(np.flatnonzero(alignment.excluded)) or None,
    )
    return f"{tilt}{_AFTER_INPUT}$clip rotx {name}_full_rec.mrc {name}_rec.mrc\n"


def _script(program: str, **entries: object) -> str:
    lines = [f"{key} {value}".rstrip() for key, value in entries.items() if value is not None]
    return "\n".join([f"${program} -StandardInput", *lines, ""])
