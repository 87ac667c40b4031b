"""One way to spread work over the cores: threads around code that releases the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from contextvars import ContextVar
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

    The calling thread works too, and is joined by whichever threads are free. So calls can be nested, or made from
    several threads at once, and still share one helper for each further core.
    """
    job = _Job(work, list(items), progress or Progress())
    _team(core_count()).complete(job, message)
    if job.errors:
        raise job.errors[min(job.errors)]
    if progress and message and job.items:
        progress.report(1, message)
    return [job.outputs[at] for at in range(len(job.items))]


def together(*tasks: Callable[[], Any]) -> list[Any]:
    """The results of different tasks, which share the cores. The first runs in the calling thread."""
    return map_threads(lambda task: task(), tasks)


def even_runs(count: int, longest: int) -> list[slice]:
    """range(count) in an even number of like runs. They do not depend on the cores, so neither does any rounding."""
    runs = min(2 * -(-count // (2 * longest)), count)
    return [slice(count * each // runs, count * (each + 1) // runs) for each in range(runs)]


_enclosing: ContextVar[tuple[object, ...]] = ContextVar("enclosing", default=())
"""Stands for the jobs that this thread's present work is a part of, the outermost first."""


class _Job(Generic[Item, Output]):
    """Items that any number of threads take in turn, until none is left or one has failed."""

    def __init__(self, work: Callable[[Item], Output], items: list[Item], progress: Progress) -> None:
        self.items, self._work, self._progress = items, work, progress
        self.waiting = deque(range(len(items)))
        self.outputs: dict[int, Output] = {}
        self.errors: dict[int, BaseException] = {}
        self.ancestry = (*_enclosing.get(), object())
        self.helpers = 0

    def is_part_of(self, other: "_Job[Any, Any]") -> bool:
        return other.ancestry[-1] in self.ancestry

    def run(self, at: int | None, message: str | None = None) -> None:
        """Do the item `at`, which this thread has taken, and then any others that wait."""
        outside = _enclosing.set(self.ancestry)
        try:
            while at is not None:
                try:
                    self._progress.check()
                    self.outputs[at] = self._work(self.items[at])
                    if message:
                        self._progress.report(len(self.outputs) / len(self.items), message)
                except BaseException as error:
                    self.errors[at] = error
                    self.waiting.clear()
                at = self.take()
        finally:
            _enclosing.reset(outside)

    def take(self) -> int | None:
        try:
            return self.waiting.popleft()
        except IndexError:
            return None


class _Team:
    """The helper threads, and the jobs that they may join.

    ThreadPoolExecutor would not do, since a thread that waits for its futures cannot help with what they start.
    """

    def __init__(self, cores: int) -> None:
        self._jobs: list[_Job[Any, Any]] = []
        self._changed = threading.Condition()
        for _ in range(cores - 1):
            threading.Thread(target=self._serve, name="map_threads", daemon=True).start()

    def complete(self, job: _Job[Any, Any], message: str | None) -> None:
        """Work on the job, and return when no thread does any more."""
        first = job.take()
        try:
            with self._changed:
                self._jobs.append(job)
                if job.waiting:
                    self._changed.notify_all()
            job.run(first, message)
            # Only parts of its own job: another's could take long, or need a lock that this thread holds.
            while self._help(lambda other: other.is_part_of(job), until=lambda: not job.helpers):
                pass
        finally:  # after Ctrl+C too, since Python may crash if it exits while a helper is inside a library
            job.waiting.clear()
            with self._changed:
                self._jobs.remove(job)
                self._changed.wait_for(lambda: not job.helpers)

    def _serve(self) -> None:
        while True:
            self._help(lambda _: True, until=lambda: False)

    def _help(self, suits: Callable[[_Job[Any, Any]], bool], until: Callable[[], bool]) -> bool:
        """Wait for a job that suits, and work on it. Returns False if `until` comes true first."""
        with self._changed:
            while (job := next((each for each in self._jobs if each.waiting and suits(each)), None)) is None:
                if until():
                    return False
                self._changed.wait()
            job.helpers += 1
        try:
            job.run(job.take())
        finally:
            with self._changed:
                job.helpers -= 1
                self._changed.notify_all()
        return True


@cache
def _team(cores: int) -> _Team:
    """Kept between calls, since starting a thread takes longer than much of the work."""
    return _Team(cores)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_team.cache_clear)
