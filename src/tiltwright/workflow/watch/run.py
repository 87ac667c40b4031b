"""Alignment during acquisition (docs/acquisition.md)."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from pathlib import Path

from PIL import Image

from tiltwright.io.atomic import atomic_write, check_output, inputs_of, safe_name
from tiltwright.model.errors import Cancelled, InputError, TiltwrightError
from tiltwright.model.messages import joined
from tiltwright.model.progress import Progress
from tiltwright.model.series import MIN_VIEWS
from tiltwright.prepare.levels import as_bytes
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.report.results import write_alignment, write_keeping_earlier_work, write_report
from tiltwright.workflow.volume.preview import preview_sections
from tiltwright.workflow.watch.aligning import GrowingAlignment
from tiltwright.workflow.watch.arrivals import Arrivals, Arrived
from tiltwright.workflow.watch.batch import Batch
from tiltwright.workflow.watch.jobs import Job, RunningJudge

POLL_SECONDS = 0.1
QUIET_SECONDS = 3.0
"""After this long with no new view, there is time for the report, and for saying what is awaited."""


class FolderWatch:
    """Aligns the views of a folder as they appear, and keeps the results in `out` current, if there is one.

    `announce` hears of each batch, and `explain` of what is being waited for. Both are called in the caller's thread.
    All that it knows comes from the folder, so a new watch carries on where another stopped.
    """

    def __init__(
        self,
        folder: Path,
        out: Path | None,
        angles: str | None,
        axis: float | None,
        announce: Callable[[Batch], None],
        explain: Callable[[str], None],
        order: str | None = None,
    ) -> None:
        self._arrivals = Arrivals(folder.expanduser().absolute(), angles, axis, order=order)
        self._out, self._announce, self._explain = out, announce, explain
        self._alignment = GrowingAlignment()
        self._judge = RunningJudge()
        self._batch: Batch | None = None
        self._aligned: Arrived | None = None
        """The last that was tried, whether or not `_batch` came of it."""
        self._failure: TiltwrightError | None = None
        self._reported = self._has_written = False
        self._backups: list[str] = []
        self._explained = ""
        if out is not None:
            if out.expanduser().resolve() == self._arrivals.folder.resolve():
                raise InputError("The results would be taken for views and angles. Give another folder for them.")
            check_output(preview_path(self._arrivals.folder.name, out))

    def follow(self, progress: Progress, idle: float | None = None) -> None:
        """Return when the planned views are aligned, or when the folder has not changed for `idle` seconds."""
        job: Job | None = None
        seen, changed = None, time.monotonic()
        with ThreadPoolExecutor(2) as pool:
            try:
                while True:
                    progress.check()
                    if job is not None and job.future.done():
                        self._collect(job)
                        job = None
                    arrived = self._arrivals.poll()
                    if seen != (arrived, arrived.waiting):
                        seen, changed = (arrived, arrived.waiting), time.monotonic()
                    quiet, news = time.monotonic() - changed, arrived != self._aligned
                    # Nothing may hold up the last view, and no report may hold up any.
                    if arrived.complete:
                        self._judge.stop()
                    else:
                        self._judge.keep_up(pool, self._batch)
                    if job is not None:
                        if arrived != job.arrived and (job.is_report or arrived.complete):
                            job.progress.cancel()
                    elif news and len(arrived.stamps) >= MIN_VIEWS:
                        job = Job.start(pool, partial(self._align, arrived), arrived)
                    elif arrived.complete or (idle is not None and quiet > max(idle, 1.0)):
                        return
                    elif quiet > QUIET_SECONDS:
                        self._say_once(arrived.waiting[0] if arrived.waiting else "")
                        if self._judge.has_judged(self._batch) and not self._reported and self._failure is None:
                            job = Job.start(pool, self._save_judged, arrived, is_report=True)
                    if job is None:
                        time.sleep(POLL_SECONDS)
                    else:
                        wait([job.future], POLL_SECONDS)
            finally:
                self._judge.stop()
                if job is not None:
                    job.progress.cancel()

    def finish(self, progress: Progress) -> Batch:
        """Align whatever has arrived, judge it, and write all the results."""
        arrived = self._arrivals.poll()
        if not arrived.stamps:
            raise InputError(" ".join([f"No view has arrived in {self._arrivals.folder}.", *arrived.waiting[:1]]))
        if arrived != self._aligned or self._failure is not None or self._batch is None:
            self._keep(self._align(arrived, progress.part(0, 0.5)), reported=False)
        assert self._batch is not None
        if not self._reported:
            judged = self._judged_at_the_end(self._batch, progress.part(0.5, 0.9))
            self._save(judged)
            self._keep(judged, reported=False)  # the verdict need not wait for the report
            self._report(judged, progress.part(0.9, 1))
            self._reported = True
        for reason in arrived.waiting:
            self._explain(f"Left out: {reason}")
        files = len(arrived.stamps) + len(arrived.waiting)
        if arrived.planned and files < arrived.planned and self._arrivals.paired_by_order:
            self._explain(
                f"Only {files} of the {arrived.planned} planned views came, and they were given the first angles in "
                "the order of their names. If any but the last are missing, align again with the true angles."
            )
        return self._batch

    def _judged_at_the_end(self, batch: Batch, progress: Progress) -> Batch:
        """If that takes a while, a verdict on the views that were judged meanwhile is announced first."""
        if (last := self._judge.last) is not None:
            if self._judge.has_judged(batch):
                return last
            if in_part := batch.judged_in_part(last, progress.silent()):
                self._announce(in_part)
        return batch.judged(progress)

    def _collect(self, job: Job) -> None:
        try:
            self._keep(job.future.result(), job.is_report)
        except Cancelled:
            pass
        except TiltwrightError as error:
            # The next file may put it right: the first views can be blank, and their angles can come late.
            self._aligned, self._failure = job.arrived, error
            self._say_once(error.message)

    def _keep(self, batch: Batch, reported: bool) -> None:
        self._batch, self._aligned, self._reported, self._failure = batch, batch.arrived, reported, None
        self._announce(batch if self._judge.last is None else batch.after(self._judge.last))
        while self._backups:
            self._explain(self._backups.pop(0))

    def _say_once(self, reason: str) -> None:
        if reason and reason != self._explained:
            self._explained = reason
            self._explain(joined("Waiting. ", reason))

    def _align(self, arrived: Arrived, progress: Progress) -> Batch:
        series = self._arrivals.series(arrived)
        project, prepared = self._alignment.align(series, arrived.stamps, arrived.complete, progress)
        if self._out is not None:
            if self._has_written:
                write_alignment(project, self._out)
            else:
                self._backups, self._has_written = write_keeping_earlier_work(project, self._out), True
            _write_preview(project, prepared, self._out, progress)
        return Batch(project, prepared, arrived)

    def _save_judged(self, progress: Progress) -> Batch:
        judged = self._judge.last
        assert judged is not None
        self._save(judged)
        self._report(judged, progress)
        return judged

    def _save(self, batch: Batch) -> None:
        if self._out is not None:
            write_alignment(batch.project, self._out)

    def _report(self, batch: Batch, progress: Progress) -> None:
        if self._out is not None:
            write_report(batch.project, batch.prepared, self._out, progress)


def preview_path(name: str, out: Path) -> Path:
    return out / f"{safe_name(name)}.preview.png"


def _write_preview(project: Project, prepared: PreparedSeries, out: Path, progress: Progress) -> None:
    """The slice across the axis through the middle of the volume."""
    plane = preview_sections(prepared, project.alignment, [0.0], progress.silent())[0][0]
    with atomic_write(preview_path(project.series.name, out), inputs_of(project.series)) as temporary:
        Image.fromarray(as_bytes(plane)).save(temporary)
