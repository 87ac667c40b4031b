"""Scores, in the background, the entries of the history that have none: the unaligned series and changes by hand."""

import time
from functools import partial

from qtpy.QtCore import QObject, Signal

from tiltwright.gui.shell.desk import Desk
from tiltwright.gui.shell.jobs import plain_words
from tiltwright.judge.assess import assess
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.project.history import Step

HEAD_START_SECONDS = 0.7


def _score(prepared: PreparedSeries, step: Step, progress: Progress) -> Assessment:
    """The slices get the cores first, and a run of key presses is scored only once."""
    time.sleep(HEAD_START_SECONDS)
    progress.check()
    return assess(prepared, step.alignment, progress, step.tracks)


class Scoring(QObject):
    failed = Signal()

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self._step: Step | None = None
        self.failures: dict[Step, str] = {}
        """Why a step has no score."""
        desk.prepared_changed.connect(self._forget)
        desk.project_changed.connect(self._score_next)
        desk.jobs.busy_changed.connect(self._score_next)
        self._score_next()

    def _forget(self) -> None:
        self._step = None
        self.failures.clear()

    def _score_next(self) -> None:
        desk, project, prepared = self._desk, self._desk.project, self._desk.prepared
        steps = () if project is None or desk.jobs.busy else (project.step, *project.history)
        step = next((each for each in steps if each.assessment is None and each not in self.failures), None)
        if step is self._step:
            return
        self._step = step
        if step is None or prepared is None:
            desk.jobs.drop("score")
        else:
            work = partial(_score, prepared, step)
            desk.jobs.preview("score", work, self._store, self._fail, background=True)

    def _store(self, assessment: Assessment) -> None:
        project = self._desk.project
        if project is not None and self._step is not None:
            self._desk.document.commit(project.with_assessment(self._step, assessment), undoable=False)

    def _fail(self, error: Exception) -> None:
        if self._step is not None:
            self.failures[self._step] = plain_words(error)
        self.failed.emit()
        self._score_next()
