"""The window's thread comes before all workers, and previews before work in the background."""

import threading
import time

WAIT_FOR_WINDOW, WAIT_FOR_PREVIEW = 0.3, 1.5
"""Seconds at most, since whoever has the right of way may itself be waiting for the worker."""


class RightOfWay:
    """Holds other threads at their checks for a while. Drawing and previews let go of the interpreter hundreds of
    times, and would wait for a busy worker to hand it back each time.
    """

    def __init__(self, seconds: float) -> None:
        self._seconds, self._until, self._free = seconds, 0.0, threading.Event()
        self._free.set()

    def take(self) -> None:
        if self._free.is_set():
            self._until = time.monotonic() + self._seconds
            self._free.clear()

    def release(self) -> None:
        self._free.set()

    def give_way(self) -> None:
        if not self._free.is_set():
            self._free.wait(max(self._until - time.monotonic(), 0))
