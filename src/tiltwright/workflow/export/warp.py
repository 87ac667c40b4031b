"""The folder that `WarpTools ts_import_alignments` reads."""

from dataclasses import dataclass

import numpy as np

from tiltwright.io.atomic import safe_name
from tiltwright.io.imod import tlt_text, xf_text
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries
from tiltwright.model.settings import Settings, setting
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.export.rigid import rigid_alignment

_SAME_ANGLE = 0.2
"""Warp leaves out every view that is within so many degrees of a listed angle."""


@dataclass(frozen=True)
class WarpSettings(Settings):
    from_ts_stack: bool | None = setting(
        None,
        "Made by ts_stack",
        "Whether the stack already has Warp's order and signs. Automatic: if it lies in Warp's folder tiltstack.",
    )
    dont_invert: bool = setting(
        False, "Angles not inverted", "Whether ts_import was given --dont_invert, so that it kept the .mdoc's signs."
    )


def write_warp_folder(job: Job) -> list[str]:
    series, settings, name = job.project.series, job.settings, safe_name(job.project.series.name)
    assert isinstance(settings, WarpSettings)
    alignment, warnings = rigid_alignment(job.project, "Warp")
    recorded = series.unaligned().tilts
    _require_distinct(series, recorded, alignment.excluded)

    from_ts_stack = _lies_in_tiltstack(series) if settings.from_ts_stack is None else settings.from_ts_stack
    order = np.arange(len(series)) if from_ts_stack else np.argsort(recorded, kind="stable")
    sign = 1 if from_ts_stack or settings.dont_invert else -1
    used, left_out = order[~alignment.excluded[order]], order[alignment.excluded[order]]
    job.write(f"{name}/{name}.xf", xf_text(alignment.xf[used]))
    job.write(f"{name}/{name}.tlt", tlt_text(sign * alignment.tilts[used]))
    # Also when it is empty, or the list of an earlier export would still count.
    job.write(f"{name}/{name}_cutviews0.rawtlt", tlt_text(sign * recorded[left_out]))

    pixel_size = f"{series.pixel_size:g}" if series.pixel_size else "PIXEL_SIZE"
    command = (
        f"WarpTools ts_import_alignments --settings SETTINGS --alignments {job.out} --alignment_angpix {pixel_size}"
    )
    return [*warnings, _assumption(from_ts_stack, sign), f"Import with: {command}"]


def _lies_in_tiltstack(series: TiltSeries) -> bool:
    return series.path is not None and series.path.parent.parent.name == "tiltstack"


def _require_distinct(series: TiltSeries, recorded: Array, excluded: Mask) -> None:
    twins = np.argwhere(excluded[:, None] & ~excluded & (abs(recorded[:, None] - recorded) < _SAME_ANGLE))
    if len(twins):
        left_out, used = twins[0] + 1
        raise InputError(
            f"Warp excludes views by their angle, but view {left_out} of {series.name} is excluded and view {used}, "
            "at the same angle, is not. Exclude both or neither."
        )


def _assumption(from_ts_stack: bool, sign: int) -> str:
    if sign < 0:
        return (
            "The views are sorted by angle and their tilts negated, as ts_import does. If ts_stack made this stack, "
            "set warp.from_ts_stack=on; if ts_import had --dont_invert, set warp.dont_invert=on."
        )
    kept = "order and signs of ts_stack" if from_ts_stack else "signs of the .mdoc"
    return f"The views keep the {kept}, so Warp's volume is the mirror image of Tiltwright's."
