"""tiltwright reconstruct"""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from tiltwright.cli.console import POOR, progress_bar, say, say_facts, warn
from tiltwright.cli.options import Memory, ProjectFile, Scheduler, SettingsFile

if TYPE_CHECKING:
    from tiltwright.model.arrays import Array
    from tiltwright.model.progress import Progress
    from tiltwright.reconstruct.settings import VolumeSettings
    from tiltwright.workflow.project.history import Project
    from tiltwright.workflow.volume.make import Volume
    from tiltwright.workflow.volume.source import Source

_HALVES: tuple[Literal["even", "odd"], ...] = ("even", "odd")


def reconstruct(
    project: ProjectFile,
    out: Annotated[Path, typer.Option("--out", metavar="VOLUME", help="Ending in .mrc, .tif or .zarr (OME-Zarr).")],
    method: Annotated[str | None, typer.Option(metavar="wbp|sirt|sart|tv", help="Default: wbp.")] = None,
    iterations: Annotated[int | None, typer.Option(metavar="N", help="Default: sirt 50, sart 6, tv 30.")] = None,
    thickness: Annotated[
        int | None, typer.Option(metavar="N", help="In unbinned pixels. Default: a slab's own, or the views' width.")
    ] = None,
    binning: Annotated[int | None, typer.Option("--bin", metavar="N", help="Raw pixels to a voxel, each way.")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="volume.NAME=VALUE", help="Any other setting, such as volume.flatten=on. Repeatable."
        ),
    ] = None,
    settings_file: SettingsFile = None,
    channel: Annotated[
        Path | None, typer.Option(metavar="INPUT", help="Another signal from the same scans, to reconstruct instead.")
    ] = None,
    second_axis: Annotated[
        Path | None, typer.Option(metavar="INPUT", help="The series about the other axis, or its project, to merge in.")
    ] = None,
    known: Annotated[Path | None, typer.Option(metavar="VOLUME", help="The true volume, to compare with.")] = None,
    halves: Annotated[
        bool, typer.Option("--halves", help="Also write VOLUME_even and VOLUME_odd, from every other view each.")
    ] = False,
    memory: Memory = None,
    scheduler: Scheduler = None,
) -> None:
    """Reconstruct the volume of an aligned series."""
    from tiltwright.io.reading import open_views
    from tiltwright.io.volume import check_volume_path, read_volume
    from tiltwright.model.errors import InputError
    from tiltwright.workflow.cluster import connected
    from tiltwright.workflow.project.file import load_project
    from tiltwright.workflow.volume import make as workflow
    from tiltwright.workflow.volume.source import Source

    given: dict[str, Any] = {
        "method": method and method.lower(),
        "iterations": iterations,
        "thickness": thickness,
        "binning": binning,
    }
    loaded, out = load_project(project), out.expanduser()
    settings = replace(
        _settings(loaded, settings_file, assignments), **{key: each for key, each in given.items() if each is not None}
    )
    if settings.method == "wbp" and settings.iterations is not None:
        warn("wbp does not iterate, so --iterations has no effect. Add --method sirt, sart or tv.")
    if channel and second_axis:
        raise InputError("--channel and --second-axis cannot be combined. Reconstruct the channel of each axis apart.")
    half_files = {half: out.with_name(f"{out.stem}_{half}{out.suffix}") for half in _HALVES if halves}
    for file in (out, *half_files.values()):
        check_volume_path(file, [each for each in (channel, second_axis, known) if each])
    truth = read_volume(known) if known else None
    _warn_if_poor(loaded)

    with connected(scheduler) as client, progress_bar() as progress:
        source = Source.of(loaded, progress.part(0, 0.1), open_views(channel.absolute()) if channel else None)
        second, ready = None, 0.1
        if second_axis:
            from tiltwright.workflow.volume.dual import open_second_axis

            second, ready = open_second_axis(source, second_axis, progress.part(0.1, 0.5)), 0.5
            _save_second(second.source.project, out)
        shape = None if truth is None else truth.shape
        make = partial(workflow.reconstruct, source, second=second, memory=memory, client=client)
        work, whole = progress.part(ready, 1), 0.5 if halves else 1.0
        volume = make(settings, work.part(0, whole), out, known_shape=shape)
        for done, (half, file) in enumerate(half_files.items()):
            # The position that was found for the whole volume, so that all three share one box.
            same_box = replace(volume.settings, views=half, flatten=False)
            make(same_box, work.part(whole + done / 4, whole + (done + 1) / 4), file)
        report = out.with_name(f"{out.stem}.report.html")
        figures = [] if truth is None else _compared(read_volume(out), truth, source, report, progress)
    _describe(volume, out)
    if halves:
        say(f"Wrote {' and '.join(file.name for file in half_files.values())} beside it")
    if figures:
        say(f"Against {known}, as {report.name} shows:")
        say_facts(dict(figures))
    if second and _warn_if_poor(second.source.project):
        raise typer.Exit(POOR)


def _settings(project: "Project", file: Path | None, assignments: list[str] | None) -> "VolumeSettings":
    from tiltwright.cli.settings import assigned
    from tiltwright.reconstruct.settings import VolumeSettings

    start = VolumeSettings().placed(project.placement)
    if file:
        from tiltwright.workflow.batch.recipe import load_recipe

        start = load_recipe(file).volume_for(project)
    settings = assigned({"volume": start}, assignments or [])["volume"]
    assert isinstance(settings, VolumeSettings)
    return settings


def _save_second(project: "Project", volume: Path) -> None:
    from tiltwright.workflow.project.file import PROJECT_SUFFIX, save_project
    from tiltwright.workflow.report.results import keep_earlier_project

    file = volume.with_name(f"{volume.stem}.second-axis{PROJECT_SUFFIX}")
    for note in keep_earlier_project(project, file):  # the user may have refined it
        warn(note)
    save_project(project, file)


def _compared(
    volume: "Array", truth: "Array", source: "Source", report: Path, progress: "Progress"
) -> list[tuple[str, str]]:
    """The figures of their likeness, which also go into the report."""
    from tiltwright.io.atomic import write_text
    from tiltwright.quality.similarity import compare_volumes
    from tiltwright.workflow.report.html import report_html

    figures = compare_volumes(volume, truth, register=True, progress=progress).figures()
    write_text(report, report_html(source.project, source.prepared, progress.silent(), figures))
    return figures


def _warn_if_poor(project: "Project") -> bool:
    poor = project.step.assessment is not None and project.step.assessment.verdict == "poor"
    if poor:
        warn(f"The alignment of {project.series.name} is poor, so expect a smeared volume.")
    return poor


def _describe(volume: "Volume", out: Path) -> None:
    for note in volume.notes:
        say(note)
    say(f"Wrote {out}")
    say_facts(volume.facts())
