"""One way to spread work over the cores: threads around code that releases the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import cache
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

from tiltwright.model.limits import core_count
from tiltwright.model.progress import Progress

Item = TypeVar("Item")
Output = TypeVar("Output")


class _SerialBlas:
    """A context in which BLAS starts no threads of its own, which would slow ours down twentyfold.

    OpenBLAS has one limit for the whole process. So the first thread to enter sets it, and only the last to leave
    puts the caller's back; limits that overlapped would each restore the other's.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limits = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits.enter_context(threadpool_limits(1, "blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.close()


serial_blas = _SerialBlas()


def map_threads(
    work: Callable[[Item], Output], items: Iterable[Item], progress: Progress | None = None, message: str | None = None
) -> list[Output]:
    """`work` of every item, in order. Cancels between items, and reports progress if given a `message`.

    The calling thread works too, and is joined by whichever helpers are free. So calls can be nested, or made from
    several threads at once, and still share one helper for each further core.
    """
    job = _Job(work, list(items), progress or Progress())
    helping = [_helpers(core_count() - 1).submit(job.run) for _ in range(min(core_count(), len(job.items)) - 1)]
    try:
        job.run(message)
    finally:
        job.stop()
        wait([each for each in helping if not each.cancel()])
    if job.errors:
        raise job.errors[min(job.errors)]
    if progress and message and job.items:
        progress.report(1, message)
    return [job.outputs[at] for at in range(len(job.items))]


def together(*tasks: Callable[[], Any]) -> list[Any]:
    """The results of different tasks, which share the cores."""
    return map_threads(lambda task: task(), tasks)


def even_runs(count: int, longest: int) -> list[slice]:
    """range(count) in an even number of like runs. They do not depend on the cores, so neither does any rounding."""
    runs = min(2 * -(-count // (2 * longest)), count)
    return [slice(count * each // runs, count * (each + 1) // runs) for each in range(runs)]


class _Job(Generic[Item, Output]):
    """Items that any number of threads take in turn, until none is left or one has failed."""

    def __init__(self, work: Callable[[Item], Output], items: list[Item], progress: Progress) -> None:
        self.items, self._work, self._progress = items, work, progress
        self._waiting = deque(range(len(items)))
        self.outputs: dict[int, Output] = {}
        self.errors: dict[int, BaseException] = {}

    def stop(self) -> None:
        self._waiting.clear()

    def run(self, message: str | None = None) -> None:
        while not self.errors:
            try:
                at = self._waiting.popleft()
            except IndexError:
                return
            try:
                self._progress.check()
                self.outputs[at] = self._work(self.items[at])
                if message:
                    self._progress.report(len(self.outputs) / len(self.items), message)
            except BaseException as error:
                self.errors[at] = error


@cache
def _helpers(count: int) -> ThreadPoolExecutor:
    """Kept between calls, since starting a thread takes longer than much of the work."""
    return ThreadPoolExecutor(count, "map_threads")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helpers.cache_clear)
