"""A folder in which `submfg newst.com tilt.com` makes IMOD's reconstruction."""

from dataclasses import replace

import numpy as np

from tiltwright.io.handover.defocus import imod_defocus_text
from tiltwright.io.handover.foreign_motion import rms_length
from tiltwright.io.handover.local_areas import Angles, LocalAreas, local_file_text
from tiltwright.io.imod import for_reversed_rows, plain_name, tlt_text, views_text, with_rows_reversed, xf_text
from tiltwright.io.tracks import write_tracks
from tiltwright.model.alignment import Alignment
from tiltwright.model.ctf import Ctf
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.export.ctf import complete_ctf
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
    project, series, alignment = job.project, job.project.series, job.project.alignment
    name = plain_name(series.name)
    prepared = PreparedSeries(series, project.preparation, job.progress.part(0, 0.3), project.choices)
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
    job.write("tilt.com", _tilt_com(project, name, prepared, reverse))
    if alignment.motion is not None:
        warnings.append(_write_local_file(job, name, reverse))
    if project.ctf is not None:
        warnings += _write_ctf(job, project.ctf, name, reverse)
    if tracks := project.step.tracks:
        spacing = (series.pixel_size or 1.0,) * 3
        write_tracks(job.staging / f"{name}_raw.fid", tracks, series.replace(imod_reverses_rows=reverse), spacing)
    return warnings


def _write_raw_stack(job: Job, reverse: bool) -> tuple[str, list[str]]:
    """Write the raw stack. Return its file name, and why it is a copy if it is one."""
    original = own_stack(job.project.series)
    reason = why_copy(job.project, [original] if original else [], job.progress.part(0.3, 0.6))
    name = plain_name(job.project.series.name)
    if original is not None and reason is None:
        raw = f"{name}_raw{original.suffix.lower()}"
        link_stack(job, original, raw)
        return raw, []
    raw = f"{name}_raw.mrc"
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


def _write_ctf(job: Job, ctf: Ctf, name: str, reverse: bool) -> list[str]:
    """ctfphaseflip turns the astigmatism by the .xf, and expects more underfocus on the right at positive tilts."""
    alignment, pixel_size = job.project.alignment, job.project.series.pixel_size
    is_inverted = ctf.hand(alignment) == 1
    ctf, warnings = complete_ctf(ctf, alignment, at_origin=True)
    ctf = replace(ctf, angles=-ctf.angles if reverse else ctf.angles)
    job.write(f"{name}.defocus", imod_defocus_text(ctf, alignment.tilts, is_inverted))
    if pixel_size is None:
        return warnings
    script = _script(
        "ctfphaseflip",
        InputStack=f"{name}_ali.mrc",
        OutputFileName=f"{name}_ctfcorr_ali.mrc",
        AngleFile=f"{name}.tlt",
        InvertTiltAngles=1 if is_inverted else None,
        TransformFile=f"{name}.xf",
        DefocusFile=f"{name}.defocus",
        PixelSize=f"{pixel_size / 10:g}",
        Voltage=f"{ctf.optics.voltage:.0f}",
        SphericalAberration=f"{ctf.optics.cs:g}",
        AmplitudeContrast=f"{ctf.optics.amplitude_contrast:g}",
        DefocusTol=50,
        InterpolationWidth=15,
    )
    job.write("ctfcorrection.com", f"{script}$mv {name}_ctfcorr_ali.mrc {name}_ali.mrc\n")
    return [*warnings, "To correct the CTF, run ctfcorrection.com once between newst.com and tilt.com."]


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


def _tilt_com(project: Project, name: str, prepared: PreparedSeries, reverse: bool) -> str:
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
        LOG=f"{_log_offset(prepared, alignment):z.7g}" if prepared.preparation.logarithm else None,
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


def _log_offset(prepared: PreparedSeries, alignment: Alignment) -> float:
    """What tilt adds before its logarithm: one count, or the rare empty pixel would outweigh all the others.

    Counts have a variance equal to their mean, so the ratio of the two is one count in the detector's units.
    """
    zero, middle = prepared.preparation.zero, alignment.included[len(alignment.included) // 2]
    signal = prepared.corrections.view(middle).pixels.astype(float) - zero
    variance = np.mean(np.diff(signal, 2, axis=1) ** 2) / 6
    return float(variance / max(signal.mean(), prepared.preparation.floor)) - zero


def _script(program: str, **entries: object) -> str:
    lines = [f"{key} {value}".rstrip() for key, value in entries.items() if value is not None]
    return "\n".join([f"${program} -StandardInput", *lines, ""])
