"""A series, its project and its prepared views, with undo."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

from tiltwright.model.alignment import Alignment
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.document.runner import AtOnce, Runner
from tiltwright.workflow.document.undo import UndoStack
from tiltwright.workflow.document.volumes import Volumes
from tiltwright.workflow.project.drawings import Drawing
from tiltwright.workflow.project.history import Project, Step
from tiltwright.workflow.project.steps import new_project

Change = Literal["project", "leaving", "resumed", "volumes"]
"""The listener hears "leaving" while it can still add to a project that is about to give way to another series.

The work is "resumed" when a saved project has been read, or undo returns to a series that was open before.
"""


class Document:
    """Every change of the project goes through `commit`, and `listener` hears of each."""

    def __init__(self, runner: Runner | None = None, listener: Callable[[Change], None] = lambda _: None) -> None:
        self.runner: Runner = runner or AtOnce()
        self.series: TiltSeries | None = None
        self.project: Project | None = None
        """None until the series has angles and has been read."""
        self.prepared: PreparedSeries | None = None
        """There is one whenever there is a project."""
        self.volumes = Volumes(self.runner, self.commit, lambda: listener("volumes"))
        self._listener = listener
        self._undo = UndoStack()

    def open_series(self, series: TiltSeries, preparation: PreparationSettings | None = None) -> None:
        """Take a series at once and, if it has angles, read it into a new project."""

        def read(progress: Progress) -> PreparedSeries:
            series.unaligned()  # refuse before the slow reading
            return PreparedSeries(series, preparation, progress)

        self._begin(series)
        if series.angles is not None:
            self.runner.run(f"Reading {series.name}", read, lambda made: self.commit(new_project(made), made))

    def open_project(self, project: Project) -> None:
        """Take a saved project's series at once, and its history when the views have been read."""
        self._begin(project.series)
        self._go_to(project, None, self._undo.leave, "resumed")

    def commit(self, project: Project, prepared: PreparedSeries | None = None, *, undoable: bool = True) -> None:
        """Make `project` the state. If its series or preparation is new, the views are prepared again first."""
        self._go_to(project, prepared, self._undo.leave if undoable else lambda _: None, "project")

    def edit(self, alignment: Alignment, note: str, *, undoable: bool = True, **changes: Any) -> None:
        """A change by hand. Each can be undone, but a run of them makes one entry of the history."""
        if self.project is None:
            return
        project, last = self.project, self.project.step
        step = replace(Step("manual", alignment, notes=(note,), tracks=last.tracks), **changes)
        if last.action == "manual" and last is project.history[-1]:
            step = replace(step, parent=last.parent, notes=(*(each for each in last.notes if each != note), note))
            self.commit(replace(project, history=(*project.history[:-1], step)), undoable=undoable)
        else:
            self.commit(project.with_step(step), undoable=undoable)

    def set_drawings(self, drawings: tuple[Drawing, ...]) -> None:
        """Drawings have an undo of their own, so neither `undo` nor `commit` changes them within one series."""
        if self.project is not None:
            self._set(self.project.series, replace(self.project, drawings=drawings), self.prepared, "project")

    @property
    def can_undo(self) -> bool:
        return bool(self._undo.past)

    @property
    def can_redo(self) -> bool:
        return bool(self._undo.future)

    def undo(self) -> None:
        if self.can_undo and not self.runner.busy:
            self._return_to(self._undo.past[-1], self._undo.undone)

    def redo(self) -> None:
        if self.can_redo and not self.runner.busy:
            self._return_to(self._undo.future[-1], self._undo.redone)

    def forget_undo(self) -> None:
        self._undo.past, self._undo.future = [], []

    def _begin(self, series: TiltSeries) -> None:
        self.runner.cancel()
        self._listener("leaving")
        self._undo.leave(self.project)
        self._set(series, None, None, "project")

    def _return_to(self, project: Project, leave: Callable[[Project | None], None]) -> None:
        same_opening = self.project is not None and self.project.history[0].alignment is project.history[0].alignment
        self._go_to(project, None, leave, "project" if same_opening else "resumed")

    def _go_to(
        self, project: Project, prepared: PreparedSeries | None, leave: Callable[[Project | None], None], change: Change
    ) -> None:
        series, settings = project.series, project.preparation

        def arrive(ready: PreparedSeries) -> None:
            is_other = self.project is None or self.project.series.data is not series.data or change == "resumed"
            if is_other and self.project is not None:
                self._listener("leaving")
            leave(self.project)
            self._set(series, project if is_other else self._with_drawings(project), ready, change)

        if prepared is None and self.prepared is not None:
            prepared = self.prepared.reused(series, settings)
        if prepared is not None:
            arrive(prepared)
        else:
            self.runner.run(f"Reading {series.name}", lambda each: PreparedSeries(series, settings, each), arrive)

    def _with_drawings(self, project: Project) -> Project:
        drawings = () if self.project is None else self.project.drawings
        return project if project.drawings == drawings else replace(project, drawings=drawings)

    def _set(
        self, series: TiltSeries, project: Project | None, prepared: PreparedSeries | None, change: Change
    ) -> None:
        self.series, self.project, self.prepared = series, project, prepared
        self.volumes.follow(project, prepared)
        self._listener(change)
