"""What is known about a series and its alignment, in words, for the command line, the report and the window."""

import numpy as np

from tiltwright.align.auto.search import AXIS_DISAGREEMENT
from tiltwright.io.imod import views_text
from tiltwright.model.series import TiltSeries
from tiltwright.model.turns import axis_gap
from tiltwright.workflow.project.history import Project, Step


def series_facts(series: TiltSeries) -> dict[str, str]:
    """Size, angles, axis and pixel size, each with where it came from."""

    def sourced(name: str, value: str) -> str:
        return f"{value} ({series.sources[name]})" if name in series.sources else value

    rows, columns = series.view_shape
    facts = {"Views": f"{len(series)} of {rows} x {columns} pixels, {series.data.dtype}"}
    facts["Angles"] = "unknown" if series.angles is None else sourced("angles", _angle_summary(series.angles))
    facts["Axis"] = "not recorded" if series.axis is None else sourced("axis", f"{series.axis:g}°")
    facts["Pixel size"] = "unknown" if series.pixel_size is None else sourced("pixel_size", _length(series.pixel_size))
    if corrections := [name for name in ("flat", "dark") if getattr(series, name) is not None]:
        facts["Corrected by"] = " and ".join(corrections)
    return facts


def alignment_facts(project: Project) -> dict[str, str]:
    alignment, assessment = project.alignment, project.step.assessment
    facts = {"Tilt axis": f"{alignment.axis:z.2f}°"}
    if assessment is not None:
        facts |= {"Estimated error": f"{assessment.error:.2f} px", "Score": f"{assessment.score:.3f} (0 is perfect)"}
    facts["Excluded views"] = views_text(np.flatnonzero(alignment.excluded)) or "none"
    return facts | {"Handedness": handedness(project)}


def handedness(project: Project) -> str:
    """No image can show the hand. It follows from the sign of the tilts and from which way the axis points."""
    series, origin, mirrors = project.series, "unaligned", 0
    for step in lineage(project):
        if step.action in ("unaligned", "imported"):
            origin, mirrors = step.action, 0
        mirrors += step.action == "mirrored"
    if origin == "imported":
        text = "set by the imported alignment"
    elif series.axis is None:
        text = "unknown, since nothing says which way the axis points"
    elif axis_gap(project.alignment.axis, series.axis) > AXIS_DISAGREEMENT:
        text = f"unknown, since the axis is not at the stated {series.axis:g}° and nothing says which way it points"
    else:
        axis, angles = (series.sources.get(name, "given by the user") for name in ("axis", "angles"))
        text = f"set by the axis ({axis}) and the sign of the angles ({angles})"
    if mirrors % 2:
        text = f"mirrored by the user; before that, {text}"
    if series.imod_reverses_rows:
        text += ". IMOD reads this file upside down, so its volume is the mirror image of this one"
    return text


def lineage(project: Project) -> list[Step]:
    """The steps that led to the current one, oldest first."""
    steps = [project.step]
    while steps[0].parent is not None:
        steps.insert(0, project.history[steps[0].parent])
    return steps


def _angle_summary(angles: np.ndarray) -> str:
    if len(angles) == 1:
        return f"{angles[0]:.2f}°"
    steps = np.diff(angles)
    order = "" if (steps >= 0).all() else ", descending" if (steps <= 0).all() else ", not sorted in the file"
    step = np.median(np.diff(np.sort(angles)))
    return f"{round(angles.min(), 2):g}° to {round(angles.max(), 2):g}° in steps of {step:.3g}°{order}"


def _length(angstroms: float) -> str:
    scale, unit = (1e4, "µm") if angstroms >= 1e4 else (10, "nm") if angstroms >= 100 else (1, "Å")
    return f"{angstroms / scale:.5g} {unit}"
