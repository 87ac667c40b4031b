"""What a watch does in other threads while it looks for new views."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

from tiltwright.judge.verdict import are_too_few
from tiltwright.model.errors import TiltwrightError
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.watch.arrivals import Arrived
from tiltwright.workflow.watch.batch import Batch


@dataclass(frozen=True)
class Job:
    future: Future[Batch]
    progress: Progress
    arrived: Arrived
    is_report: bool = False

    @classmethod
    def start(
        cls, pool: ThreadPoolExecutor, work: Callable[[Progress], Batch], arrived: Arrived, is_report: bool = False
    ) -> "Job":
        progress = Progress()
        return cls(pool.submit(work, progress), progress, arrived, is_report)


class RunningJudge:
    """Judges the newest batch again and again. It works beside the aligning, and writes nothing."""

    def __init__(self) -> None:
        self.last: Batch | None = None
        """The last batch that it finished with."""
        self._job: Job | None = None
        self._tried: PreparedSeries | None = None

    def keep_up(self, pool: ThreadPoolExecutor, newest: Batch | None) -> None:
        self._collect()
        if self._job is not None or newest is None or newest.prepared is self._tried:
            return
        alignment = newest.project.alignment
        if not are_too_few(alignment.tilts[alignment.included]):  # or it would raise false alarms
            self._job, self._tried = Job.start(pool, newest.judged, newest.arrived), newest.prepared

    def stop(self) -> None:
        self._collect()
        if self._job is not None:
            self._job.progress.cancel()
        self._job = None

    def has_judged(self, batch: Batch | None) -> bool:
        return self.last is not None and batch is not None and self.last.prepared is batch.prepared

    def _collect(self) -> None:
        if self._job is not None and self._job.future.done():
            with suppress(TiltwrightError):  # if the fault lasts, the final verdict will say so
                self.last = self._job.future.result()
            self._job = None
