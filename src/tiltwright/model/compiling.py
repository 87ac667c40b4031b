"""Telling the user that the kernels are being compiled, which happens once on each machine."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba.core.event import Listener, install_listener

NOTICE = "Compiling for this processor. That takes up to a minute, on first use only."


def announcing_compilation(tell: Callable[[str], None]) -> AbstractContextManager[None]:
    """Within the block, `tell` hears once, from any thread, of a kernel that is not in the cache."""
    return install_listener("numba:compile", _Notice(tell))


class _Notice(Listener):
    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell, self._told = tell, False

    def on_start(self, event: Any) -> None:
        if not self._told:
            self._told = True
            self._tell(NOTICE)

    def on_end(self, event: Any) -> None:
        pass
