"""Progress reports and cancelling, with no tie to any toolkit."""

import threading
from collections.abc import Callable
from dataclasses import dataclass

from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import Cancelled


@dataclass(frozen=True)
class Update:
    """The state of a job. `alignment` is the best so far, from methods that iterate."""

    fraction: float
    message: str
    alignment: Alignment | None = None


class Progress:
    """Passed down to long work, which calls `report` or `check` several times a second."""

    def __init__(
        self, listener: Callable[[Update], None] | None = None, give_way: Callable[[], object] | None = None
    ) -> None:
        """`give_way` is called at every check, and may hold the work up."""
        self._listener, self._give_way = listener, give_way
        self._cancelled = threading.Event()
        self._span = (0.0, 1.0)

    def cancel(self) -> None:
        """Make the work raise `Cancelled` at its next report. Safe from any thread."""
        self._cancelled.set()

    def check(self) -> None:
        if self._give_way is not None:
            self._give_way()
        if self._cancelled.is_set():
            raise Cancelled

    def report(self, fraction: float, message: str, alignment: Alignment | None = None) -> None:
        self.check()
        if self._listener is not None:
            self._listener(Update(self._overall(fraction), message, alignment))

    def part(self, start: float, end: float) -> "Progress":
        """Progress for a step that takes this job from `start` to `end`."""
        part = Progress(self._listener, self._give_way)
        part._cancelled = self._cancelled
        part._span = (self._overall(start), self._overall(end))
        return part

    def silent(self) -> "Progress":
        """Progress that can be cancelled but reports nothing, for trials that the user should not see."""
        silent = Progress(give_way=self._give_way)
        silent._cancelled = self._cancelled
        return silent

    def _overall(self, fraction: float) -> float:
        start, end = self._span
        return start + (end - start) * min(max(fraction, 0.0), 1.0)
