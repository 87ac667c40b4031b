"""What commands print. Results go to standard output; progress, warnings and errors to standard error."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from tiltwright.model.messages import joined, worded

if TYPE_CHECKING:
    from tiltwright.model.progress import Progress, Update

BAD_INPUT = 2
POOR = 3
INTERRUPTED = 130

_failures: dict[str, str] = {}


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
        redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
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


def output_failure() -> str | None:
    """Why standard output could not take what was said since the last call, if it could not."""
    return _failures.pop("stdout", None)


def _print(text: str, stream: TextIO | None) -> None:
    """It never fails, so that a full disk or a reader that has left does not stop the work."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(worded(text, "command").encode(encoding, errors="replace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        give_up_on(stream, error)


def give_up_on(stream: TextIO, error: OSError) -> None:
    """Send the rest nowhere, or Python would fail again as it flushes on leaving."""
    if stream is sys.stdout and not isinstance(error, BrokenPipeError):
        _failures["stdout"] = error.strerror or str(error)
    with suppress(OSError, ValueError), Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
