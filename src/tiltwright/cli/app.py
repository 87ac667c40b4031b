"""The list of commands, and what happens when one fails."""

import atexit
import errno
import gc
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from tiltwright.cli.align import align
from tiltwright.cli.batch import batch
from tiltwright.cli.console import BAD_INPUT, INTERRUPTED, complain, give_up_on, output_failure, say
from tiltwright.cli.ctf import ctf
from tiltwright.cli.demo import demo
from tiltwright.cli.export import export
from tiltwright.cli.info import info
from tiltwright.cli.methods import methods
from tiltwright.cli.mirror import mirror
from tiltwright.cli.process import set_up_process
from tiltwright.cli.reconstruct import reconstruct
from tiltwright.cli.watch import watch
from tiltwright.cli.wildcards import expanded
from tiltwright.cli.window import open_window
from tiltwright.model.errors import Cancelled, TiltwrightError

COMMANDS: tuple[Callable[..., None], ...] = (demo, info, align, ctf, reconstruct, export, batch, watch, mirror, methods)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    status = _run(arguments)
    if cause := output_failure():
        complain(f"Cannot write to standard output: {cause}. Any files were written all the same.")
        return BAD_INPUT
    return status


def _run(arguments: Sequence[str] | None) -> int:
    is_own_process = arguments is None
    arguments = expanded(sys.argv[1:] if arguments is None else arguments)
    if is_own_process:
        set_up_process(arguments[0] if arguments else "")
    names = [command.__name__ for command in COMMANDS]
    try:
        if arguments and (arguments[0] in names or arguments[0].startswith("-")):
            if is_own_process:
                atexit.register(gc.freeze)  # or Python spends half a second on collecting what it is about to drop
            with _ending_cleanly():
                application()(arguments, prog_name="tiltwright")
        else:
            open_window(arguments, names)
    except SystemExit as ended:
        return int(ended.code or 0)
    except TiltwrightError as error:
        complain(error.message)
        return BAD_INPUT
    except MemoryError:
        complain("There is not enough memory. Close other programs, or bin the series.")
        return BAD_INPUT
    except OSError as error:
        if error.filename or error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        give_up_on(sys.stdout, error)  # Typer prints the help itself
    except (KeyboardInterrupt, Cancelled):
        return INTERRUPTED
    return 0


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Schedulers and `timeout` end a job with SIGTERM, which would otherwise leave its scratch files behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def application() -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(subcommand_metavar="[INPUT | COMMAND ...]", context_settings={"help_option_names": ["-h", "--help"]})(
        _root
    )
    for command in COMMANDS:
        app.command()(command)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        say(f"tiltwright {version('tiltwright')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Align tomography tilt series and reconstruct them.

    With no command, open INPUT (or a sample) in napari.

    Exit status: 0 done; 2 bad input; 3 written, but the verdict is "poor".
    """
