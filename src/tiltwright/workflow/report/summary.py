"""What is known about a series and its alignment, in words, for the command line, the report and the window."""

import numpy as np

from tiltwright.align.auto.search import AXIS_DISAGREEMENT
from tiltwright.align.landmarks.bundle import residuals_under
from tiltwright.align.scan.method import centre_of
from tiltwright.io.imod import views_text
from tiltwright.model.messages import kind_of
from tiltwright.model.result import Assessment
from tiltwright.model.series import TiltSeries
from tiltwright.model.turns import axis_gap
from tiltwright.workflow.project.history import Project, Step

HALVED_PERIOD = 3.8
"""An error e halves the contrast exp(-(pi e / p)^2) of detail whose period p is so many times e."""


def series_facts(series: TiltSeries) -> dict[str, str]:
    """Size, angles, axis and pixel size, each with where it came from."""

    def sourced(name: str, value: str) -> str:
        return f"{value} ({series.sources[name]})" if name in series.sources else value

    rows, columns = series.view_shape
    facts = {"Views": f"{len(series)} of {rows} x {columns} pixels, {series.data.dtype}"}
    facts["Angles"] = "unknown" if series.angles is None else sourced("angles", _angle_summary(series.angles))
    facts["Axis"] = "not recorded" if series.axis is None else sourced("axis", f"{series.axis:g}°")
    facts["Pixel size"] = "unknown" if series.pixel_size is None else sourced("pixel_size", _length(series.pixel_size))
    if "exposure_order" in series.sources:
        facts["Order taken"] = series.sources["exposure_order"]
    if corrections := [name for name in ("flat", "dark") if getattr(series, name) is not None]:
        facts["Corrected by"] = " and ".join(corrections)
    return facts


def alignment_facts(project: Project) -> dict[str, str]:
    """The few figures of the verdict's card."""
    alignment, assessment, tracks = project.alignment, project.step.assessment, project.step.tracks
    facts = {} if assessment is None else {"Estimated error": error_text(project)}
    facts["Tilt axis"] = f"{alignment.axis:z.2f}°"
    if not alignment.is_unaligned and not np.ptp(alignment.shifts, axis=0).any():  # as on a steady stage
        facts["Centre"] = f"column {centre_of(alignment, project.series.view_shape):.2f}"
    if assessment is not None and assessment.thickness is not None:
        facts["Thickness"] = _pixels(assessment.thickness, project.series, 0)
    facts["Excluded views"] = views_text(np.flatnonzero(alignment.excluded)) or "none"
    if tracks and np.isfinite(distances := np.linalg.norm(residuals_under(tracks, alignment), axis=-1)).any():
        facts["Track residual"] = f"{np.nanmean(distances):.2f} px, mean of {len(tracks)} tracks"
        if assessment is not None and assessment.left_out is not None:
            facts["Track residual"] += f"; {assessment.left_out:.2f} px on points left out of the fit"
    return facts


def alignment_details(project: Project) -> dict[str, str]:
    """What else is known of the alignment."""
    assessment, series, facts = project.step.assessment, project.series, {}
    if assessment is not None:
        if is_measured(assessment):
            if assessment.interval is not None:
                facts["Likely error"] = "{:.2f} to {:.2f} px, nine times in ten".format(*assessment.interval)
            period = max(HALVED_PERIOD * assessment.error, 2)
            facts["Finest detail"] = _pixels(period, series, 1)
        if assessment.limit is not None:
            facts["Good up to"] = _pixels(assessment.limit, series, 2)
        facts["Score"] = f"{assessment.score:.3f} (0 is perfect)"
    return facts | {"Handedness": handedness(project)}


def error_text(project: Project) -> str:
    assessment = project.step.assessment
    return _pixels(assessment.error, project.series, 2) if assessment and is_measured(assessment) else "unknown"


def is_measured(assessment: Assessment) -> bool:
    """A fault of the input leaves nothing to measure the error by, and the judge then reports none."""
    return not assessment.findings or any(finding.kind == "error" for finding in assessment.findings)


def _pixels(length: float, series: TiltSeries, decimals: int) -> str:
    text = f"{length:.{decimals}f} px"
    if series.pixel_size is None:
        return text
    nanometres = length * series.pixel_size / 10
    scale, unit = (1e3, "µm") if nanometres >= 1e3 else (1, "nm")
    return f"{text} ({float(f'{nanometres / scale:.{2 if decimals else 3}g}'):g} {unit})"


def handedness(project: Project) -> str:
    """No image can show the hand. It follows from the sign of the tilts and from which way the axis points."""
    series, origin, mirrors = project.series, "unaligned", 0
    for step in lineage(project):
        if step.action in ("unaligned", "imported"):
            origin, mirrors = step.action, 0
        mirrors += step.action == "mirrored"
    if origin == "imported":
        text = "set by the imported alignment"
    elif series.axis is None or kind_of(series.sources.get("axis", "")) == "found":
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
