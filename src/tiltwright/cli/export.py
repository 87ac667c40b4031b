"""tiltwright export"""

from typing import Annotated

import typer

from tiltwright.cli.console import progress_bar, say, warn
from tiltwright.cli.options import Out, ProjectFile


def export(
    project: ProjectFile,
    out: Out,
    format: Annotated[
        str, typer.Option("--format", metavar="FORMAT", help="imod, aretomo, stack (MRC), tiff, movie or csv.")
    ],
) -> None:
    """Hand an alignment over to another program."""
    from tiltwright.workflow.export import export_project
    from tiltwright.workflow.project_file import load_project

    with progress_bar() as progress:
        exported = export_project(load_project(project), out, format, progress)
    for warning in exported.warnings:
        warn(warning)
    say(f"Wrote {', '.join(file.name for file in exported.files)} in {out}")
