"""Scores, in the background, the entries of the history that have none: the unaligned series and changes by hand."""

import time
from functools import partial

from qtpy.QtCore import QObject, Signal

from tiltwright.gui.shell.document_state import DocumentState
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

    def __init__(self, state: DocumentState) -> None:
        super().__init__()
        self._state = state
        self._step: Step | None = None
        self.failures: dict[Step, str] = {}
        """Why a step has no score."""
        state.prepared_changed.connect(self._forget)
        state.project_changed.connect(self._score_next)
        state.jobs.busy_changed.connect(self._score_next)
        self._score_next()

    def _forget(self) -> None:
        self._step = None
        self.failures.clear()

    def _score_next(self) -> None:
        state, project, prepared = self._state, self._state.project, self._state.prepared
        steps = () if project is None or state.jobs.busy else (project.step, *project.history)
        step = next((each for each in steps if each.assessment is None and each not in self.failures), None)
        if step is self._step:
            return
        self._step = step
        if step is None or prepared is None:
            state.jobs.drop("score")
        else:
            work = partial(_score, prepared, step)
            state.jobs.preview("score", work, self._store, self._fail, background=True)

    def _store(self, assessment: Assessment) -> None:
        project = self._state.project
        if project is not None and self._step is not None:
            self._state.document.commit(project.with_assessment(self._step, assessment), undoable=False)

    def _fail(self, error: Exception) -> None:
        if self._step is not None:
            self.failures[self._step] = plain_words(error)
        self.failed.emit()
        self._score_next()
