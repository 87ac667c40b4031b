"""A method running as the long job, whose best alignment so far is on show."""

import time
from dataclasses import replace

from qtpy.QtCore import QObject, Signal

from tiltwright.align.auto.method import AutoSettings
from tiltwright.align.methods import method_named
from tiltwright.gui.shell.document_state import DocumentState, Frame
from tiltwright.model.alignment import Alignment
from tiltwright.model.settings import Settings
from tiltwright.workflow.document.edits import switch_local_motion
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.local_motion import with_motion
from tiltwright.workflow.project.script import STOPPED
from tiltwright.workflow.project.steps import run_method

SECONDS_BETWEEN_SHOWINGS = 2.0
"""Each costs new slices and plots, which take the cores from the method."""


class Aligning(QObject):
    finished = Signal(str)
    """The name of a method whose result has just been added."""

    def __init__(self, state: DocumentState) -> None:
        super().__init__()
        self._state = state
        self._unfinished: Step | None = None
        self._frame_before: Frame | None = None
        self._next_showing = 0.0
        self.local_motion = True
        """Whether `auto` looks for local motion. It follows a project that has some, through undo too."""
        state.project_changed.connect(self._follow_project)
        state.jobs.reported.connect(self._stream)
        state.jobs.busy_changed.connect(self._job_changed)

    @property
    def running(self) -> bool:
        return self._unfinished is not None and self._state.jobs.busy

    @property
    def best_so_far(self) -> Alignment | None:
        """What the running method has streamed, if anything."""
        latest = self._state.jobs.latest
        return None if latest is None or self._unfinished is None else latest.alignment

    def run(self, name: str, settings: Settings | None = None) -> None:
        """Run a method from the current step."""
        project, prepared = self._state.project, self._state.prepared
        if project is None or prepared is None:
            return
        settings = settings or method_named(name).settings()
        if isinstance(settings, AutoSettings):
            settings = replace(settings, local=self.local_motion)
        self._state.jobs.run(
            "Aligning automatically" if name == "auto" else f"Aligning by {name}",
            lambda progress: run_method(project, prepared, name, settings, progress, may_defer=True).step,
            self._keep,
        )
        self._unfinished = Step(
            name, project.alignment, settings.to_dict(), notes=(STOPPED,), tracks=project.step.tracks
        )

    def set_local_motion(self, on: bool) -> None:
        """Switch local motion for what is aligned from now on, and for any motion that the project has."""
        self.local_motion = on
        switch_local_motion(self._state.document, on)

    def stop(self) -> None:
        """End the method and keep its best result so far. `jobs.cancel` ends it and keeps nothing."""
        if self.best_so_far is not None and self._unfinished is not None:
            self._keep(replace(self._unfinished, alignment=self.best_so_far))
        self._state.jobs.cancel()

    def _follow_project(self) -> None:
        if (project := self._state.project) is not None and with_motion(project) is not None:
            self.local_motion = project.alignment.motion is not None

    def _keep(self, step: Step) -> None:
        self._state.add_step(step)
        self._frame_before = None
        self.finished.emit(step.action)

    def _stream(self) -> None:
        is_news = self.best_so_far is not None and self.best_so_far is not self._state.alignment
        if is_news and time.monotonic() >= self._next_showing:
            self._next_showing = time.monotonic() + SECONDS_BETWEEN_SHOWINGS
            self._state.show_trial(self.best_so_far)
            if self._frame_before is None:  # only once, so that the user can still flip while it runs
                self._frame_before = self._state.frame
                self._state.set_frame("aligned")

    def _job_changed(self) -> None:
        frame, self._unfinished, self._frame_before = self._frame_before, None, None
        self._next_showing = 0.0
        self._state.set_frame(frame or self._state.frame)
        self._state.show_trial(None)
