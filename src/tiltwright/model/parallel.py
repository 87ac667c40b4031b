"""One way to spread work over the cores: threads around code that releases the GIL."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from tiltwright.model.progress import Progress

Item = TypeVar("Item")
Output = TypeVar("Output")


def core_count() -> int:
    """Cores that this process may use; TILTWRIGHT_THREADS overrides it."""
    wanted = os.environ.get("TILTWRIGHT_THREADS", "")
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
