"""tiltwright export"""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tiltwright.cli.console import progress_bar, say, warn
from tiltwright.cli.options import Out

if TYPE_CHECKING:
    from tiltwright.model.settings import Settings
    from tiltwright.workflow.project.history import Project

_MOST_LISTED = 12


def export(
    projects: Annotated[
        list[Path],
        typer.Argument(metavar="PROJECT...", help="Each a NAME.tiltwright.json that aligning wrote.", readable=False),
    ],
    out: Out,
    format: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="imod, aretomo, relion, warp, stack, tiff, movie, csv or a plugin's.",
        ),
    ],
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="FORMAT.NAME=VALUE", help="A setting of the format, such as relion.dose=3. Repeatable."
        ),
    ] = None,
) -> None:
    """Hand alignments over to another program."""
    from tiltwright.cli.settings import assigned
    from tiltwright.workflow.export import export_project, format_named
    from tiltwright.workflow.project.file import load_project

    settings = assigned({format: format_named(format).settings()}, assignments or [])[format]
    loaded = [load_project(file) for file in dict.fromkeys(projects)]
    if sys.stdin is not None and sys.stdin.isatty() and sys.stderr.isatty():
        loaded = _with_order_asked(loaded, format, settings)
    with progress_bar() as progress:
        exported = export_project(loaded, out, format, progress, settings=settings)
    for warning in exported.warnings:
        warn(warning)
    files = [file.relative_to(out) for file in exported.files]
    counts = Counter(file.parent for file in files if file.parent.name)
    crowded = {each: f"{each.as_posix()}/ ({count} files)" for each, count in counts.items() if count > _MOST_LISTED}
    names = (crowded.get(file.parent, file.as_posix()) for file in files)
    say(f"Wrote {', '.join(dict.fromkeys(names))} in {out}")


def _with_order_asked(projects: "list[Project]", format: str, settings: "Settings") -> "list[Project]":
    """Ask once for the order of exposure of those series whose order is all that the export lacks."""
    from tiltwright.io.reading import with_user_values
    from tiltwright.workflow.export import missing_settings

    unknown = [each for each in projects if missing_settings(each, format, settings) == ("order",)]
    if not unknown:
        return projects
    warn(f"Nothing records the order in which the views of {unknown[0].series.name} were taken. The doses need it.")
    order = typer.prompt("Order (dose-symmetric, hagen, bidirectional:START, ascending, descending)", err=True)
    return [
        each.with_series(with_user_values(each.series, order=order)) if each in unknown else each for each in projects
    ]
