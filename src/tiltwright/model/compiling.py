"""The kernels are compiled once on each machine. This tells the user so, and has the window's compiled ahead."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from numba.core.event import Listener, install_listener

NOTICE = "Compiling for this processor. That takes up to a minute, on first use only."
_WARM_UP = (sys.executable, "-P", "-m", "tiltwright.workflow.warm_up")


def announcing_compilation(tell: Callable[[str], None]) -> AbstractContextManager[None]:
    """Within the block, `tell` hears once, from any thread, of a kernel that is not in the cache."""
    return install_listener("numba:compile", _Notice(tell))


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Within the block, a kernel that is not in the cache starts a process that compiles all the others.

    A thread would hold the interpreter, and would make every kernel that is needed now wait its turn.
    """
    started: list[subprocess.Popen[bytes]] = []

    def start(_: str) -> None:
        with suppress(OSError):  # each kernel is then compiled when it is first used
            started.append(subprocess.Popen(_WARM_UP, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))

    try:
        with announcing_compilation(start):
            yield
    finally:
        for process in started:
            process.terminate()
            process.wait()


class _Notice(Listener):
    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell, self._told = tell, False

    def on_start(self, event: Any) -> None:
        if not self._told:
            self._told = True
            self._tell(NOTICE)

    def on_end(self, event: Any) -> None:
        pass
