"""Running dask tasks one after another here, or side by side on a cluster (docs/clusters.md)."""

import os
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import dask

from tiltwright.model.errors import InputError, TiltwrightError
from tiltwright.model.messages import Message
from tiltwright.model.progress import Progress

Task = Callable[[Progress], Any]

_CONNECT_SECONDS = 10
_STOP_SECONDS = 10
_POLL_SECONDS = 0.05
_ONE_AT_A_TIME = threading.Lock()
_LOWER_MEMORY = Message("Lower `memory`, or bin.", "Lower --memory, or bin.")


class ClusterError(TiltwrightError):
    """A task was lost on the cluster."""


@contextmanager
def connected(scheduler: str | None) -> Iterator[Any]:
    """A client of the dask.distributed scheduler at that address, or None for none."""
    if scheduler is None:
        yield None
        return
    from distributed import Client

    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError) as error:
        raise InputError(
            f"No dask scheduler answers at {scheduler}. Give the address that it printed, such as tcp://HOST:8786, "
            "or give none to work on this computer."
        ) from error
    with client:
        yield client


@contextmanager
def local_workers(count: int, cores_each: int) -> Iterator[Any]:
    """A client of `count` worker processes that only this computer can reach."""
    from distributed import Client, LocalCluster

    options: dict[str, Any] = {"host": "127.0.0.1", "memory_limit": 0, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        _environment_restored(),
        LocalCluster(n_workers=count, env={"TILTWRIGHT_THREADS": str(cores_each)}, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _environment_restored() -> Iterator[None]:
    """dask passes its workers OMP_NUM_THREADS=1 and the like by setting them in this process, and leaves them set."""
    names = [*dask.config.get("distributed.nanny.pre-spawn-environ"), "PYTHONHASHSEED"]
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def worker_count(client: Any) -> int:
    return 1 if client is None else max(len(client.nthreads()), 1)


def run_tasks(
    tasks: Sequence[Task], client: Any, progress: Progress, what: str
) -> Generator[tuple[int, Any], None, None]:
    """Yield each task's index and result as it ends. For a task that the cluster lost, the result is a `ClusterError`.

    Results are fetched one at a time, and few wait on the workers, so that memory stays bounded everywhere. Closing
    the generator, or an error or Ctrl+C inside it, stops the tasks that are still running.
    """
    if client is None:
        for index, task in enumerate(tasks):
            part = progress.part(index / len(tasks), (index + 1) / len(tasks))
            yield index, dask.delayed(partial(task, part), pure=False)().compute(scheduler="synchronous")
        return

    waiting, done = list(enumerate(tasks))[::-1], 0
    running: dict[int, Any] = {}
    try:
        while waiting or running:
            workers = _checked_workers(client)
            while waiting and len(running) <= workers:
                index, task = waiting.pop()
                running[index] = client.submit(_run_on_worker, task, pure=False)
            for index in [index for index, future in running.items() if future.done()]:
                done += 1
                yield index, _result(running.pop(index))
            doing = f"{what}: {done} of {len(tasks)} done on {workers} workers" if workers else "Waiting for workers"
            progress.report(done / len(tasks), doing)
            time.sleep(_POLL_SECONDS)
    finally:
        if running and client.status == "running":
            _stop(client, list(running.values()))


def _run_on_worker(task: Task) -> Any:
    """dask cannot interrupt a task that has begun. It only marks it, so the task looks at the mark as it works."""
    from distributed import get_worker

    worker = get_worker()
    own = worker.state.tasks[worker.get_current_task()]

    def stop_if_unwanted() -> None:
        if own.state == "cancelled":
            progress.cancel()

    progress = Progress(give_way=stop_if_unwanted)
    # A task uses all the cores and all the memory limit of its worker, however many threads dask gave that.
    with _ONE_AT_A_TIME:
        progress.check()
        return task(progress)


def _stop(client: Any, futures: list[Any]) -> None:
    """Cancel, and wait for the tasks to let go of the scratch files that are about to be removed."""
    keys, deadline = [future.key for future in futures], time.monotonic() + _STOP_SECONDS
    with suppress(OSError):
        client.cancel(futures)
        while time.monotonic() < deadline and any(client.run(_holds_any, keys, on_error="ignore").values()):
            time.sleep(_POLL_SECONDS)


def _holds_any(keys: list[str], dask_worker: Any) -> bool:
    return any(key in dask_worker.state.tasks for key in keys)


def _checked_workers(client: Any) -> int:
    try:
        if client.status == "running":
            return len(client.nthreads())
    except OSError:
        pass
    raise ClusterError("The dask scheduler has gone away. Start it again, and repeat the command.")


def _result(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return ClusterError("Every worker that tried it died, perhaps for want of memory. ", _LOWER_MEMORY)
    except CancelledError:
        return ClusterError("The scheduler dropped the task. Check that it still runs, and repeat the command.")
    except ImportError as error:
        raise ClusterError(f"A worker lacks {error.name}. Install the same Tiltwright on every node.") from error
    finally:
        future.release()
