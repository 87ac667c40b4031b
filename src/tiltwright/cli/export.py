"""tiltwright export"""

from pathlib import Path
from typing import Annotated

import typer

from tiltwright.cli.console import progress_bar, say, warn
from tiltwright.cli.options import Out


def export(
    projects: Annotated[
        list[Path],
        typer.Argument(metavar="PROJECT...", help="Each a NAME.tiltwright.json that aligning wrote.", readable=False),
    ],
    out: Out,
    format: Annotated[
        str,
        typer.Option(
            "--format", metavar="FORMAT", help="imod, aretomo, relion, warp, stack (MRC), tiff, movie or csv."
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
    with progress_bar() as progress:
        loaded = [load_project(file) for file in dict.fromkeys(projects)]
        exported = export_project(loaded, out, format, progress, settings=settings)
    for warning in exported.warnings:
        warn(warning)
    say(f"Wrote {', '.join(file.relative_to(out).as_posix() for file in exported.files)} in {out}")
