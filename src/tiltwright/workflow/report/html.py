"""The HTML report: one file that needs nothing else to be read."""

import base64
import io
import platform
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version

import jinja2
import numpy as np
from PIL import Image

from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.parallel import together
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment, Curve
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.resolution import estimate_resolution
from tiltwright.workflow.ctf import ctf_facts, ctf_notes, ring_curves
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.report.plot import line_plot
from tiltwright.workflow.report.summary import alignment_details, alignment_facts, lineage, series_facts
from tiltwright.workflow.volume.pictures import grey_pictures, opening_of, scale_bar
from tiltwright.workflow.volume.sections import PLANES, BackProjection

_PACKAGES = ("tiltwright", "numpy", "scipy", "numba")
_PICTURE_PIXELS = 256

Lines = Mapping[str, Curve]
Figures = Sequence[tuple[str, str]]


@dataclass(frozen=True)
class _Pair:
    """One plane before and after aligning."""

    plane: str
    pictures: list[str]
    bar_share: float
    bar_label: str


def report_html(project: Project, prepared: PreparedSeries, progress: Progress, extra_figures: Figures = ()) -> str:
    """`extra_figures` are shown with the resolution, such as those against a known volume."""
    progress.report(0, "Writing the report")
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
    return _page(
        "report.html",
        project,
        warnings=_warnings(assessment),
        figures=dict([*resolution.figures(), *extra_figures]),
        fsc=fsc,
        assessment=assessment,
        alignment_facts=alignment_facts(project),
        alignment_details=alignment_details(project),
        series_facts=series_facts(project.series),
        slices=slices,
        plots=plots,
        steps=lineage(project),
        preparation=project.preparation.to_dict(),
    )


def ctf_html(project: Project) -> str:
    """The report's part on the CTF as a page of its own, which needs no pixels to be read."""
    return _page("page.html", project)


def _page(name: str, project: Project, **values: object) -> str:
    loader = jinja2.PackageLoader("tiltwright.workflow.report")
    pages = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    return pages.get_template(name).render(
        series=project.series,
        ctf_facts=ctf_facts(project),
        ctf_notes=ctf_notes(project),
        ctf_plots=_ctf_plots(project),
        versions={name: version(name) for name in _PACKAGES} | {"Python": platform.python_version()},
        written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        **values,
    )


def _warnings(assessment: Assessment | None) -> list[str]:
    """The reasons that speak against the alignment. The others are details."""
    if assessment is None or assessment.verdict == "good":
        return []
    against = zip(assessment.reasons, assessment.findings, strict=False)
    return [reason for reason, finding in against if finding.verdict != "good"] or list(assessment.reasons)


def _ctf_plots(project: Project) -> dict[str, str]:
    """The defocus against the tilt, and the rings of the best view, a typical one and the worst."""
    ctf, tilts = project.ctf, project.alignment.tilts
    if ctf is None:
        return {}
    views = np.array([view for view in np.argsort(tilts, kind="stable") if np.isfinite(ctf.defoci[view])])
    doubtful = None if ctf.fit is None else ctf.fit.doubtful[views]
    title = "Defocus" + ", with doubtful views ringed" * bool(doubtful is not None and doubtful.any())
    plots = {title: _picture("Tilt (°)", "µm", {"": (tilts[views], ctf.defoci[views] / 1e4)}, doubtful)}
    ranked = views if ctf.fit is None else views[np.argsort(-ctf.fit.scores[views])]
    for rank, view in (("the best", ranked[0]), ("a typical", ranked[len(ranked) // 2]), ("the worst", ranked[-1])):
        if curves := ring_curves(ctf, view):
            lines = {"measured": (curves[0], curves[1]), "fitted": (curves[0], curves[2])}
            title = f"Rings of view {view + 1} at {tilts[view]:z.0f}°, {rank} fit"
            plots[title] = _picture("Spatial frequency (1/Å)", "Power, levelled", lines)
    return plots


def _slices(project: Project, prepared: PreparedSeries, progress: Progress) -> list[_Pair]:
    """Draw slices from before and after in each plane, the richest first.

    "Before" gets the right axis angle, to be comparable.
    """
    after = project.alignment
    before = project.series.unaligned().with_axis(after.axis).replace(excluded=after.excluded)
    before = before.recentred(triangulate(before, after.rigid.project(np.zeros((1, 3))))[0])  # to show the same place
    opening = opening_of(prepared, after, progress)
    planes = [opening.plane] if project.series.is_thin else sorted(PLANES, key=lambda plane: plane != opening.plane)
    makers, pairs = [BackProjection(prepared, each, opening.denoiser) for each in (before, after)], []
    for plane in planes:
        sections = [maker.section(opening.slab(plane, _PICTURE_PIXELS), progress) for maker in makers]
        pictures = [_embedded(each) for each in grey_pictures(prepared, *(each.image for each in sections))]
        width = sections[0].image.shape[1] * sections[0].binning
        pairs.append(_Pair(plane, pictures, *scale_bar(width, project.series.pixel_size)))
    return pairs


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


def _picture(x_label: str, y_label: str, lines: Mapping[str, tuple[Array, Array]], ringed: Mask | None = None) -> str:
    return _data_url("svg+xml", line_plot(x_label, y_label, lines, ringed).encode())


def _embedded(image: Array) -> str:
    picture = io.BytesIO()
    Image.fromarray(image).save(picture, "png", compress_level=2)  # more takes long, and noise hardly shrinks
    return _data_url("png", picture.getvalue())


def _data_url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
