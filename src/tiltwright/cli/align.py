"""tiltwright align"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tiltwright.cli.console import POOR, progress_bar, say, say_facts, warn
from tiltwright.cli.info import describe
from tiltwright.cli.options import Angles, Axis, Input, Methods, Order, Out

if TYPE_CHECKING:
    from tiltwright.workflow.project.history import Project


def align(
    path: Input,
    out: Out,
    angles: Angles = None,
    axis: Axis = None,
    method: Methods = "auto",
    pixel_size: Annotated[float | None, typer.Option(metavar="ANGSTROMS", help="In place of the recorded one.")] = None,
    order: Order = None,
    start: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="Start from a project, an .xf, an Etomo folder, an .aln, RELION's .star or Warp's .xml. "
            "With '--method none', only score it.",
        ),
    ] = None,
    exclude: Annotated[
        str, typer.Option(metavar="VIEWS", help="Views to leave out, from 1 in file order: 1,4-6.")
    ] = "",
    include: Annotated[str, typer.Option(metavar="VIEWS", help="Views to use though they look blank.")] = "",
    ignore: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VIEW:COLUMN,ROW,RADIUS",
            help="Mask a circle in one view, or an outline given by its corners' columns and rows. It is followed "
            "through the series and left out of aligning. Repeatable.",
        ),
    ] = None,
    flats: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH", help="A file, folder or quoted pattern of flats. Repeat it for sets taken at several times."
        ),
    ] = None,
    darks: Annotated[list[Path] | None, typer.Option(metavar="PATH", help="The same for darks.")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="GROUP.NAME=VALUE",
            help="A setting of a method or of the preparation, such as prepare.kind=slab. Repeatable.",
        ),
    ] = None,
    details: Annotated[bool, typer.Option("--details", help="Also say how the alignment was reached.")] = False,
) -> None:
    """Align a series; write its project, .xf, .tlt and report.

    INPUT may also be a project, whose history is then continued.
    """
    from tiltwright.cli.outlines import parse_outline
    from tiltwright.cli.settings import chosen_methods, chosen_settings
    from tiltwright.io.calibration import calibration_names
    from tiltwright.io.imod import parse_views
    from tiltwright.io.reading import open_series, with_user_values
    from tiltwright.model.errors import InputError
    from tiltwright.prepare.prepared import PreparedSeries
    from tiltwright.workflow.project.edits import ready_for_import, with_exclusions, with_imported
    from tiltwright.workflow.project.file import load_project
    from tiltwright.workflow.project.masks import ignoring_in_views
    from tiltwright.workflow.project.steps import new_project, run_methods, scored
    from tiltwright.workflow.report.results import check_results, write_results

    names, left_out, brought_back = chosen_methods(method), parse_views(exclude), parse_views(include)
    outlines = [parse_outline(text) for text in ignore or ()]
    earlier = load_project(path) if path.suffix.lower() == ".json" else None
    if earlier and (angles is not None or axis is not None):
        raise InputError(f"{path.name} already has its angles and axis. To change them, align its series again.")
    preparation, settings = chosen_settings(assignments or [], names, earlier.preparation if earlier else None)
    series = with_user_values(earlier.series if earlier else open_series(path, angles), None, axis, pixel_size)
    series = ready_for_import(series, start) if start else series
    series = with_user_values(series, order=order)
    if flats:
        preparation = replace(preparation, flats=calibration_names(flats, series))
    if darks:
        preparation = replace(preparation, darks=calibration_names(darks, series))
    describe(series)
    series.unaligned()  # refuse before the slow reading
    check_results(series, out)

    with progress_bar() as progress:
        prepared = PreparedSeries(series, preparation, progress.part(0, 0.1))
        project = (
            replace(earlier.with_series(prepared.series), preparation=preparation) if earlier else new_project(prepared)
        )
        if start:
            project = with_imported(project, prepared, start, progress.part(0.1, 0.15))
        if left_out or brought_back:
            project = with_exclusions(project, left_out, brought_back)
        if outlines:
            project, prepared = ignoring_in_views(project, prepared, outlines, progress.silent())
        work = progress.part(0.15 if start else 0.1, 0.9)
        project = run_methods(project, prepared, [(name, settings[name]) for name in names], work)
        project = scored(project, prepared, work)
        for note in write_results(project, prepared, out, progress.part(0.9, 1)):
            warn(note)
    conclude(project, out, len(earlier.history) if earlier else 0, details)


def conclude(project: "Project", out: Path, first_step: int = 0, details: bool = False) -> None:
    """Say what was done and written, and exit with the verdict. `details` adds how `auto` got there."""
    from tiltwright.cli.cures import option_for
    from tiltwright.judge.cures import cure_for
    from tiltwright.model.messages import kind_of
    from tiltwright.workflow.report.results import result_paths
    from tiltwright.workflow.report.summary import alignment_details, alignment_facts, handedness

    for step in project.history[first_step:]:
        is_brief = step.action == "auto" and not details
        if notes := [note for note in step.notes if not is_brief or kind_of(note) == "doubt"]:
            say(step.action + (f" (score {step.assessment.score:.3f})" if step.assessment else ""))
            say("\n".join(f"  {note}" for note in notes))
    assessment, (file, *others) = project.step.assessment, result_paths(project.series, out)
    say(f"Verdict: {assessment.verdict if assessment else 'not scored'}")
    for reason in assessment.reasons if assessment else ():
        say(f"  {reason}")
    for cure in filter(None, map(cure_for, assessment.findings if assessment else ())):
        say(f"  {cure.words}: align {project.series.name} again with {option_for(cure, project.series, out)}")
    say_facts(
        alignment_facts(project) | (alignment_details(project) if details else {"Handedness": handedness(project)})
    )
    say(f"Wrote {file} and, beside it, {', '.join(each.name for each in others)}")
    if project.alignment.motion is not None:
        warn("An .xf cannot hold the local motion. The project has it, and so does 'tiltwright export --format imod'.")
    if project.series.imod_reverses_rows:
        warn("IMOD reads these images upside down. For IMOD, use 'tiltwright export --format imod', not this .xf.")
    if assessment and assessment.verdict == "poor":
        raise typer.Exit(POOR)
