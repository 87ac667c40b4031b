"""tiltwright reconstruct"""

from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tiltwright.cli.console import POOR, progress_bar, say, say_facts, warn
from tiltwright.cli.options import Memory, ProjectFile, Scheduler, SettingsFile

if TYPE_CHECKING:
    from tiltwright.model.arrays import Array
    from tiltwright.model.progress import Progress
    from tiltwright.reconstruct.settings import HalfSet, VolumeSettings
    from tiltwright.workflow.project.history import Project
    from tiltwright.workflow.volume.make import Volume
    from tiltwright.workflow.volume.source import Source

_HALVES: dict["HalfSet", "HalfSet"] = {"even": "even-frames", "odd": "odd-frames"}


def reconstruct(
    project: ProjectFile,
    out: Annotated[Path, typer.Option("--out", metavar="VOLUME", help="Ending in .mrc, .tif or .zarr (OME-Zarr).")],
    method: Annotated[str | None, typer.Option(metavar="wbp|sirt|sart|tv", help="Default: wbp.")] = None,
    iterations: Annotated[int | None, typer.Option(metavar="N", help="Default: sirt 50, sart 6, tv 30.")] = None,
    thickness: Annotated[
        int | None, typer.Option(metavar="N", help="In unbinned pixels. Default: a slab's own, or the views' width.")
    ] = None,
    binning: Annotated[int | None, typer.Option("--bin", metavar="N", help="Raw pixels to a voxel, each way.")] = None,
    denoise: Annotated[
        bool, typer.Option("--denoise", help="Filter the volume to suit its noise, so that it can be read by eye.")
    ] = False,
    data_type: Annotated[
        str | None, typer.Option("--type", metavar="float32|float16|int16", help="Of the file. Default: float32.")
    ] = None,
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
    with_channels: Annotated[
        list[Path] | None,
        typer.Option("--with-channel", metavar="INPUT", help="Also write VOLUME_INPUT from this signal. Repeatable."),
    ] = None,
    second_axis: Annotated[
        Path | None, typer.Option(metavar="INPUT", help="The series about the other axis, or its project, to merge in.")
    ] = None,
    known: Annotated[Path | None, typer.Option(metavar="VOLUME", help="The true volume, to compare with.")] = None,
    halves: Annotated[
        bool,
        typer.Option("--halves", help="Also write VOLUME_even and VOLUME_odd, from the even and odd frames or views."),
    ] = False,
    memory: Memory = None,
    scheduler: Scheduler = None,
) -> None:
    """Reconstruct the volume of an aligned series."""
    from tiltwright.io.atomic import safe_name
    from tiltwright.io.backups import before_replacing
    from tiltwright.io.reading import open_views
    from tiltwright.io.volume import check_volume_path, read_volume
    from tiltwright.model.errors import InputError
    from tiltwright.workflow.cluster import connected
    from tiltwright.workflow.project.file import load_project
    from tiltwright.workflow.volume import make as workflow
    from tiltwright.workflow.volume.source import Source, require_channel_of

    given: dict[str, Any] = {
        "method": method and method.lower(),
        "iterations": iterations,
        "thickness": thickness,
        "binning": binning,
        "denoise": denoise or None,
        "data_type": data_type and data_type.lower(),
    }
    loaded, out = load_project(project), out.expanduser()
    settings, for_channels = _settings(loaded, settings_file, assignments, bool(channel or with_channels))
    settings = replace(settings, **{key: each for key, each in given.items() if each is not None})
    if settings.method == "wbp" and settings.iterations is not None:
        warn("wbp does not iterate, so --iterations has no effect. Add --method sirt, sart or tv.")
    if (channel or with_channels) and second_axis:
        raise InputError("--channel and --second-axis cannot be combined. Reconstruct the channel of each axis apart.")
    channels = [open_views(each.absolute()) for each in with_channels or []]
    for each in channels:
        require_channel_of(loaded.series, each)
    names = [*(_HALVES if halves else ()), *(safe_name(each.name) for each in channels)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two volumes would both be called {out.stem}_{twice[0]}{out.suffix}. Rename one channel.")
    beside = {name: out.with_name(f"{out.stem}_{name}{out.suffix}") for name in names}
    inputs = [each for each in (channel, second_axis, known, *(with_channels or [])) if each]
    for file in (out, *beside.values()):
        check_volume_path(file, inputs, settings.data_type)
    truth = read_volume(known) if known else None
    _warn_if_poor(loaded)

    with connected(scheduler) as client, progress_bar() as progress:
        instead, source = open_views(channel.absolute()) if channel else None, Source.of(loaded, progress.part(0, 0.05))
        if instead is not None:
            source = source.with_channel(instead, progress.part(0.05, 0.1), for_channels)
        second, ready = None, 0.1
        if second_axis:
            from tiltwright.workflow.volume.dual import open_second_axis

            second, ready = open_second_axis(source, second_axis, progress.part(0.1, 0.5)), 0.5
            _save_second(second.source.project, out)
        shape = None if truth is None else truth.shape
        make = partial(workflow.reconstruct, second=second, memory=memory, client=client)
        step = (1 - ready) / (len(names) + 1)
        shares = (progress.part(start, start + step) for start in count(ready, step))
        replaced = [note for file in (out, *beside.values()) for note in before_replacing(file)]
        volume = make(source, settings, next(shares), out, known_shape=shape)
        # The position that was found for the first volume, so that all share one box.
        same_box = replace(volume.settings, flatten=False)
        by_frames = source.views.series.halves is not None and (
            second is None or second.source.views.series.halves is not None
        )
        for half, frames in _HALVES.items() if halves else ():
            make(source, replace(same_box, views=frames if by_frames else half), next(shares), beside[half])
        for each in channels:
            make(
                source.with_channel(each, progress.silent(), for_channels),
                same_box,
                next(shares),
                beside[safe_name(each.name)],
            )
        is_plain = settings.method == "wbp" and not settings.denoise
        is_noisy = is_plain and source.is_noisy(settings.binning, progress.silent())
        report = out.with_name(f"{out.stem}.report.html")
        figures = [] if truth is None else _compared(read_volume(out), truth, source, report, progress)
    for note in replaced:
        warn(note)
    _describe(volume, out)
    if beside:
        say(f"Wrote {' and '.join(file.name for file in beside.values())} beside it")
    if halves:
        say(f"The halves are made from alternate {'frames of every view' if by_frames else 'views'}.")
    if is_noisy:
        say("The views are noisy. To look at the volume, add --denoise; keep this one for measuring and averaging.")
    if figures:
        say(f"Against {known}, as {report.name} shows:")
        say_facts(dict(figures))
    if second and _warn_if_poor(second.source.project):
        raise typer.Exit(POOR)


def _settings(
    project: "Project", file: Path | None, assignments: list[str] | None, has_channels: bool
) -> tuple["VolumeSettings", dict[str, Any]]:
    """Return the volume's settings, and those that the user gave for preparing a channel."""
    from tiltwright.cli.settings import assigned
    from tiltwright.prepare.settings import PreparationSettings
    from tiltwright.reconstruct.settings import VolumeSettings

    start = VolumeSettings().placed(project.placement)
    if file:
        from tiltwright.workflow.batch.recipe import load_recipe

        start = load_recipe(file).volume_for(project)
    groups = assigned(
        {"volume": start} | ({"channel": PreparationSettings()} if has_channels else {}), assignments or []
    )
    settings = groups["volume"]
    assert isinstance(settings, VolumeSettings)
    named = [each.partition("=")[0].strip().replace("-", "_").partition(".") for each in assignments or []]
    return settings, {name: getattr(groups[group], name) for group, _, name in named if group == "channel"}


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
    from tiltwright.io.backups import before_replacing
    from tiltwright.quality.similarity import compare_volumes
    from tiltwright.workflow.report.html import report_html

    figures = compare_volumes(volume, truth, register=True, progress=progress).figures()
    for note in before_replacing(report):
        warn(note)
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
