"""The functions that `tiltwright` offers to scripts."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from tiltwright.align.methods import method_named
from tiltwright.ctf.settings import CtfSettings
from tiltwright.io.atomic import check_output, inputs_of, write_text
from tiltwright.judge.assess import assess
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment
from tiltwright.model.series import TiltSeries
from tiltwright.model.settings import Settings
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.quality import resolution, similarity
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.workflow import export
from tiltwright.workflow.cluster import connected
from tiltwright.workflow.ctf import ctf_notes, with_ctf
from tiltwright.workflow.project import file as project_file
from tiltwright.workflow.project.edits import ready_for_import, with_imported
from tiltwright.workflow.project.history import Project, Step
from tiltwright.workflow.project.masks import Outline, ignoring_in_views
from tiltwright.workflow.project.steps import new_project, run_method, scored
from tiltwright.workflow.report.html import report_html
from tiltwright.workflow.volume.dual import pair_axes
from tiltwright.workflow.volume.make import reconstruct
from tiltwright.workflow.volume.source import Source

_WANTED: dict[type, str] = {
    TiltSeries: "a TiltSeries, from open_series(path) or TiltSeries(array, angles)",
    Project: "a Project, from align_series or load_project",
    Alignment: "an Alignment, such as project.alignment",
    Mapping: "a dictionary",
    Real: "a number",
    str: "one name",
}


def align_series(
    series: TiltSeries | Project,
    method: str = "auto",
    *,
    settings: Mapping[str, Any] | None = None,
    preparation: Mapping[str, Any] | None = None,
    start: Alignment | None = None,
    ignore: Sequence[Outline] = (),
) -> Project:
    """Run one method and return the project with its result as the newest step.

    Pass a project to go on from its current step. The method "none" only scores `start`. `tiltwright methods` lists
    the names in `settings` and `preparation`. A poor result is no error: read `project.assessment.verdict`.
    `ignore` masks parts of the specimen. Each is a view with a circle (column, row, radius) or corners (column, row).
    """
    _require(method, str, "method")
    _require(settings, Mapping, "settings", optional=True)
    if not (isinstance(ignore, list | tuple) and all(_is_outline(each) for each in ignore)):
        raise InputError("`ignore` must be a list of (view, outline), such as [(20, (64, 80, 15))] for one circle.")
    if method == "none":
        Settings.from_dict(settings or {})  # it has none, so any is refused
        return scored(*_ignoring(*_opened(series, preparation, start), ignore), Progress())
    chosen = method_named(method).settings.from_dict(settings or {})
    project, prepared = _ignoring(*_opened(series, preparation, start), ignore)
    return run_method(project, prepared, method, chosen, Progress())


def score_alignment(
    series: TiltSeries, alignment: Alignment, *, preparation: Mapping[str, Any] | None = None
) -> Assessment:
    """The verdict on any alignment of `series`, with its held-out score and its estimated error in pixels."""
    _require(alignment, Alignment, "alignment")
    project, prepared = _opened(series, preparation, alignment)
    return assess(prepared, project.alignment, Progress())


@overload
def reconstruct_volume(
    project: Project,
    out: None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    channel: TiltSeries | None = None,
    second_axis: Project | None = None,
    memory: float | None = None,
    scheduler: str | None = None,
    channel_preparation: Mapping[str, Any] | None = None,
) -> Array: ...
@overload
def reconstruct_volume(
    project: Project,
    out: Path | str,
    *,
    settings: Mapping[str, Any] | None = None,
    channel: TiltSeries | None = None,
    second_axis: Project | None = None,
    memory: float | None = None,
    scheduler: str | None = None,
    channel_preparation: Mapping[str, Any] | None = None,
) -> None: ...
def reconstruct_volume(
    project: Project,
    out: Path | str | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    channel: TiltSeries | None = None,
    second_axis: Project | None = None,
    memory: float | None = None,
    scheduler: str | None = None,
    channel_preparation: Mapping[str, Any] | None = None,
) -> Array | None:
    """The (z, y, x) volume; or None, having written it to `out` (.mrc, .tif or .zarr) within `memory` GB.

    `channel` is another signal of the same scans, to reconstruct in place of the aligned one. `second_axis` is the
    project of a series about another axis, to merge in. `scheduler` is the address of a dask cluster.
    """
    _require(project, Project, "project")
    _require(channel, TiltSeries, "channel", optional=True)
    _require(second_axis, Project, "second_axis", optional=True)
    _require(memory, Real, "memory", optional=True)
    _require(settings, Mapping, "settings", optional=True)
    _require(channel_preparation, Mapping, "channel_preparation", optional=True)
    if channel is None and channel_preparation:
        raise InputError("`channel_preparation` is for a `channel`. Give one, or leave it out.")
    if channel is not None and second_axis is not None:
        raise InputError("A channel and a second axis cannot be combined. Reconstruct the channel of each axis apart.")
    chosen, progress = VolumeSettings.from_dict({**project.placement.to_dict(), **(settings or {})}), Progress()
    source = Source.of(project, progress)
    source = source if channel is None else source.with_channel(channel, progress, channel_preparation)
    second = None if second_axis is None else pair_axes(source, Source.of(second_axis, progress), progress)
    with connected(scheduler) as client:
        path = None if out is None else Path(out).expanduser()
        return reconstruct(source, chosen, progress, path, second=second, memory=memory, client=client).data


def export_project(
    project: Project | Sequence[Project], out: Path | str, format: str, *, settings: Mapping[str, Any] | None = None
) -> list[Path]:
    """Write one alignment or many into the folder `out` for another program, and warn of what `format` cannot hold."""
    projects: Sequence[Any] = project if isinstance(project, list | tuple) else [project]
    for each in projects:
        _require(each, Project, "project")
    _require(settings, Mapping, "settings", optional=True)
    chosen = export.format_named(format).settings.from_dict(settings or {})
    exported = export.export_project(projects, Path(out).expanduser(), format, settings=chosen)
    for warning in exported.warnings:
        warnings.warn(warning, stacklevel=2)
    return list(exported.files)


def import_alignment(
    series: TiltSeries | Project, path: Path | str, *, preparation: Mapping[str, Any] | None = None
) -> Project:
    """The project with the alignment at `path` as its newest step, scored. Warns of what was converted or left out.

    `path` is a project file, an .xf, an Etomo folder, an .aln, RELION's .star or Warp's .xml.
    """
    own = series.series if isinstance(series, Project) else series
    _require(own, TiltSeries, "series")
    file = Path(path).expanduser()
    guarded = ready_for_import(own, file)
    given = replace(series, series=guarded) if isinstance(series, Project) else guarded
    project = with_imported(*_opened(given, preparation, None), file, Progress())
    for note in project.step.notes[1:]:  # the first only names the file
        warnings.warn(note, stacklevel=2)
    return project


def write_report(project: Project, path: Path | str) -> None:
    """Write the HTML report on the project's current step, as `tiltwright align` does."""
    _require(project, Project, "project")
    file, inputs = Path(path).expanduser(), inputs_of(project.series)
    if file.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, but {file.name} does not end in .html. Give a name that does.")
    check_output(file, inputs)
    prepared = PreparedSeries(project.series, project.preparation)
    write_text(file, report_html(scored(project, prepared, Progress()), prepared, Progress()), inputs)


def estimate_ctf(project: Project, *, settings: Mapping[str, Any] | None = None) -> Project:
    """The project with the defocus of each view as its `ctf`, which volumes and exports then use.

    Raises `TiltwrightError` if the views show no Thon rings. Warns of what was assumed.
    """
    _require(project, Project, "project")
    _require(settings, Mapping, "settings", optional=True)
    measured = with_ctf(project, CtfSettings.from_dict(settings or {}), Progress())
    for note in ctf_notes(measured):
        warnings.warn(note, stacklevel=2)
    return measured


def estimate_resolution(project: Project) -> resolution.Resolution:
    """The FSC of even and odd views, the Crowther resolution and the missing wedge's elongation."""
    _require(project, Project, "project")
    thickness = project.assessment.thickness if project.assessment else None
    prepared = PreparedSeries(project.series, project.preparation)
    return resolution.estimate_resolution(prepared, project.alignment, thickness=thickness)


def compare_volumes(volume: ArrayLike, known: ArrayLike) -> similarity.Similarity:
    """VAR, correlation, SSIM and MSE of a volume against a known one of the same shape."""
    if isinstance(volume, str | Path) or isinstance(known, str | Path):
        raise InputError("Give the volumes as arrays, not as paths.")
    return similarity.compare_volumes(np.asarray(volume), np.asarray(known))


def save_project(project: Project, path: Path | str) -> None:
    """Write the project. A series that has no file of its own is stored beside it, unchanged."""
    _require(project, Project, "project")
    project_file.save_project(project, Path(path).expanduser())


def _require(value: object, kind: type, name: str, optional: bool = False) -> None:
    if not (isinstance(value, kind) or (optional and value is None)):
        raise InputError(f"`{name}` must be {_WANTED[kind]}; it is a {type(value).__name__}.")


def _is_outline(item: object) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2 and isinstance(item[0], Integral)


def _ignoring(project: Project, prepared: PreparedSeries, ignore: Sequence[Outline]) -> tuple[Project, PreparedSeries]:
    return ignoring_in_views(project, prepared, ignore, Progress()) if ignore else (project, prepared)


def _opened(
    given: TiltSeries | Project, preparation: Mapping[str, Any] | None, start: Alignment | None
) -> tuple[Project, PreparedSeries]:
    series = given.series if isinstance(given, Project) else given
    _require(series, TiltSeries, "series")
    _require(start, Alignment, "start", optional=True)
    _require(preparation, Mapping, "preparation", optional=True)
    if start is not None and len(start) != len(series):
        raise InputError(f"The alignment has {len(start)} views but {series.name} has {len(series)}.")
    if start is not None and series.angles is None:
        series = series.replace(angles=start.tilts)
    recorded = series.unaligned().tilts  # refuses before the slow reading
    start = None if start is None else start.on_turn_of(recorded)
    earlier = given.preparation.to_dict() if isinstance(given, Project) else {}
    prepared = PreparedSeries(series, PreparationSettings.from_dict({**earlier, **(preparation or {})}))
    project = replace(given, preparation=prepared.settings) if isinstance(given, Project) else new_project(prepared)
    if start is not None and start != project.alignment:
        project = project.with_step(Step("imported", start, tracks=project.step.tracks))
    return project, prepared
