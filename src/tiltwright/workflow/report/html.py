"""The HTML report: one file that needs nothing else to be read."""

import base64
import io
import platform
from collections.abc import Mapping, Sequence
from datetime import datetime
from importlib.metadata import version
from importlib.resources import files

import jinja2
import numpy as np
from PIL import Image

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import together
from tiltwright.model.progress import Progress
from tiltwright.model.result import Curve
from tiltwright.prepare.levels import as_bytes, contrast_of
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.resolution import estimate_resolution
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.report.plot import line_plot
from tiltwright.workflow.report.summary import alignment_facts, lineage, series_facts
from tiltwright.workflow.volume.preview import preview_slices

_PACKAGES = ("tiltwright", "numpy", "scipy", "numba")

Lines = Mapping[str, Curve]
Figures = Sequence[tuple[str, str]]


def report_html(project: Project, prepared: PreparedSeries, progress: Progress, extra_figures: Figures = ()) -> str:
    """`extra_figures` are shown with the resolution, such as those against a known volume."""
    progress.report(0, "Writing the report")
    text = files("tiltwright.workflow").joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined).from_string(text)
    plots = {}
    for title, lines in _curves(project).items():
        progress.check()
        plots[title] = _plot(lines, project.alignment)
    assessment = project.step.assessment
    thickness = assessment.thickness if assessment else None
    resolution, slices = together(
        lambda: estimate_resolution(prepared, project.alignment, progress.silent(), thickness),
        lambda: _slices(project, prepared, progress.silent()),
    )
    fsc = _picture("Spatial frequency (cycles a pixel)", "FSC", {"": (resolution.frequencies, resolution.fsc)})
    return template.render(
        figures=dict([*resolution.figures(), *extra_figures]),
        fsc=fsc,
        series=project.series,
        assessment=assessment,
        alignment_facts=alignment_facts(project),
        series_facts=series_facts(project.series),
        slices=slices,
        plots=plots,
        steps=lineage(project),
        preparation=project.preparation.to_dict(),
        versions={name: version(name) for name in _PACKAGES} | {"Python": platform.python_version()},
        written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
    )


def _slices(project: Project, prepared: PreparedSeries, progress: Progress) -> dict[str, list[str]]:
    """For each plane, before and after on one grey scale. "Before" gets the right axis angle, to be comparable."""
    after, assessment = project.alignment, project.step.assessment
    before = project.series.unaligned().with_axis(after.axis).replace(excluded=after.excluded)
    thickness = 1.5 * assessment.thickness if assessment and assessment.thickness else None
    both = [preview_slices(prepared, each, progress=progress, thickness=thickness) for each in (before, after)]
    pictures = {}
    for plane in ("xy", "xz", "yz"):
        levels = contrast_of(getattr(both[1], plane), 0.002, slab=prepared.specimen.fills_view)
        pictures[plane.upper()] = [_embedded(as_bytes(getattr(each, plane), levels)) for each in both]
    return pictures


def _curves(project: Project) -> dict[str, Lines]:
    alignment, assessment = project.alignment, project.step.assessment
    plots: dict[str, Lines] = {}
    if assessment is not None:
        plots["Estimated error of each view"] = {"": Curve(assessment.view_errors, "px")}
        plots["Score of each view, predicted from the others"] = {"": Curve(assessment.view_scores)}
    plots["Shifts"] = {name: Curve(values, "px") for name, values in zip("xy", alignment.shifts.T, strict=True)}
    fitted = {
        "Rotation": Curve(alignment.rotations, "°"),
        "Magnification": Curve(100 * (alignment.magnifications - 1), "% from nominal"),
        "Tilt correction": Curve(alignment.tilts - project.series.unaligned().tilts, "°"),
    }
    plots |= {title: {"": curve} for title, curve in fitted.items() if np.ptp(curve.values) > 1e-6}
    return plots | {title[:1].upper() + title[1:]: {"": curve} for title, curve in project.step.curves.items()}


def _plot(lines: Lines, alignment: Alignment) -> str:
    first, used = next(iter(lines.values())), alignment.included
    if first.over == "view":
        by_tilt = {name: (alignment.tilts[used], np.asarray(curve.values)[used]) for name, curve in lines.items()}
        return _picture("Tilt (°)", first.unit, by_tilt)
    return _picture("Iteration", first.unit, {"": (np.arange(len(first.values)) + 1, first.values)})


def _picture(x_label: str, y_label: str, lines: Mapping[str, tuple[Array, Array]]) -> str:
    return _data_url("svg+xml", line_plot(x_label, y_label, lines).encode())


def _embedded(image: Array) -> str:
    picture = io.BytesIO()
    Image.fromarray(image).save(picture, "png")
    return _data_url("png", picture.getvalue())


def _data_url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
