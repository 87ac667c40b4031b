"""One way to spread work over the cores: threads around code that releases the GIL."""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import TypeVar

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
    """`work` of every item, in order. Cancels between items, and reports progress if given a `message`."""
    queue = list(items)
    watcher = progress or Progress()

    def checked(item: Item) -> Output:
        watcher.check()
        return work(item)

    outputs, workers = [], min(core_count(), len(queue))
    with ThreadPoolExecutor(max(workers, 1)) as pool:
        for output in (pool.map if workers > 1 else map)(checked, queue):
            outputs.append(output)
            if message is not None:
                watcher.report(len(outputs) / len(queue), message)
    return outputs
