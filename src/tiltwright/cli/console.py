"""What commands print. Results go to standard output; progress, warnings and errors to standard error."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

from tiltwright.model.messages import joined, worded

if TYPE_CHECKING:
    from tiltwright.model.progress import Progress, Update

BAD_INPUT = 2
POOR = 3
INTERRUPTED = 130


def say(text: str) -> None:
    _print(text, sys.stdout)


def warn(text: str) -> None:
    _print(joined("Note: ", text), sys.stderr)


def complain(text: str) -> None:
    _print(joined("Error: ", text), sys.stderr)


def say_facts(facts: Mapping[str, str]) -> None:
    for name, value in facts.items():
        say(f"  {name + ':':<17}{value}")


@contextmanager
def progress_bar() -> Iterator["Progress"]:
    """A bar on a terminal, and nothing in a log. Leaving the block stops any threads that still work."""
    from rich import progress as bars
    from rich.console import Console

    from tiltwright.model.compiling import announcing_compilation
    from tiltwright.model.progress import Progress

    console = Console(stderr=True)
    columns = (bars.BarColumn(24), bars.TaskProgressColumn(), bars.TimeElapsedColumn())
    text = bars.TextColumn("{task.description}", markup=False)
    bar = bars.Progress(
        *columns,
        text,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
    )
    task = bar.add_task("", total=1)

    def show(update: "Update") -> None:
        bar.update(task, completed=min(update.fraction, 0.999), description=update.message)

    progress = Progress(show)
    with bar, announcing_compilation(warn):
        try:
            yield progress
        finally:
            progress.cancel()


def _print(text: str, stream: TextIO) -> None:
    """Never fails on a character that the terminal's encoding lacks."""
    encoding = stream.encoding or "utf-8"
    print(worded(text, "command").encode(encoding, errors="replace").decode(encoding), file=stream, flush=True)
