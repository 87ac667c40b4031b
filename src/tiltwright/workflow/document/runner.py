"""How a document has its slow work done."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from tiltwright.model.progress import Progress

Output = TypeVar("Output")


class Runner(Protocol):
    """Does one job at a time, and hands its result to `done` in the thread that owns the document."""

    @property
    def busy(self) -> bool: ...

    def run(self, title: str, work: Callable[[Progress], Output], done: Callable[[Output], None]) -> None: ...

    def cancel(self) -> None: ...


class AtOnce:
    """The runner of a script: the work is over when `run` returns, and its errors reach the caller."""

    busy = False

    def run(self, title: str, work: Callable[[Progress], Output], done: Callable[[Output], None]) -> None:
        done(work(Progress()))

    def cancel(self) -> None:
        """No work is ever under way between calls."""
