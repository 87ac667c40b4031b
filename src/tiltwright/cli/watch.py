"""tiltwright watch"""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from tiltwright.cli.align import conclude
from tiltwright.cli.console import progress_bar, say, warn
from tiltwright.cli.options import Angles, Axis, Order, Out


def watch(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where a file appears for each tilt.", readable=False)
    ],
    out: Out,
    angles: Angles = None,
    axis: Axis = None,
    idle: Annotated[
        float | None, typer.Option(metavar="SECONDS", min=0, help="Finish when no view has come for this long.")
    ] = None,
    order: Order = None,
) -> None:
    """Align views as their files appear, and keep the results current.

    It finishes when there is a view for every planned angle, or on Ctrl+C. Run it again to carry on.
    """
    from tiltwright.model.compiling import announcing_compilation
    from tiltwright.model.progress import Progress
    from tiltwright.workflow.watch.run import FolderWatch

    watcher = FolderWatch(folder, out, angles, axis, lambda batch: say(batch.describe()), warn, order)
    say(f"Watching {folder}. Press Ctrl+C to finish.")
    with suppress(KeyboardInterrupt), announcing_compilation(warn):
        watcher.follow(Progress(), idle)
    with progress_bar() as progress:
        project = watcher.finish(progress).project
    conclude(project, out)
