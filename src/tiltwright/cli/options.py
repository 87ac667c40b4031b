"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Input = Annotated[
    Path, typer.Argument(metavar="INPUT", help="A stack, an .mdoc, or a folder with one file a tilt.", readable=False)
]
ProjectFile = Annotated[
    Path, typer.Argument(metavar="PROJECT", help="The NAME.tiltwright.json that aligning wrote.", readable=False)
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to; made if need be.")]
Angles = Annotated[
    str | None, typer.Option("--angles", metavar="A", help="A file of angles, or FIRST:LAST:STEP in degrees.")
]
Axis = Annotated[
    float | None,
    typer.Option("--axis", metavar="DEG", help="The tilt axis's angle from y. Default: the metadata's, else searched."),
]
Order = Annotated[
    str | None,
    typer.Option(
        "--order",
        metavar="SCHEME",
        help="The order of exposure: dose-symmetric[:START[:GROUP]], hagen, bidirectional:START, ascending, "
        "descending or file; or a list of the angles as they were taken. Default: the .mdoc's, else inferred.",
    ),
]
Methods = Annotated[
    str, typer.Option("--method", metavar="M[,M...]", help="Methods to run in order; 'tiltwright methods' lists them.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="A dask.distributed scheduler to send the work to.")
]
Memory = Annotated[
    float | None,
    typer.Option("--memory", metavar="GB", help="The most that a process may use to reconstruct. Default: 2."),
]
SettingsFile = Annotated[
    Path | None, typer.Option("--settings", metavar="FILE", help="From the window: Export > Settings for a batch.")
]
