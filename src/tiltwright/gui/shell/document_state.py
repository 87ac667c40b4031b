"""A document as Qt sees it, and what is being looked at. It knows nothing of napari's viewer."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from qtpy.QtCore import QObject, Signal

from tiltwright.gui.shell.jobs import Jobs
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.document.document import Change, Document
from tiltwright.workflow.project.history import Project, Step

Frame = Literal["raw", "aligned"]


class DocumentState(QObject):
    """`series`, `project` and `prepared` are the document's, to read. Changes go to `document`."""

    series_changed = Signal()
    """Another series, or new angles, axis or pixel size."""
    views_replaced = Signal()
    """Other pixels, or another order of them: drop whatever was drawn on the old ones."""
    prepared_changed = Signal()
    """`prepared` is another object, or None: drop whatever was computed from the old one."""
    project_changed = Signal()
    project_opened = Signal(object)
    """The `Project` that is being opened from a file."""
    alignment_changed = Signal()
    """`alignment` changed: by a new step, by undo, or as a running method streams its best so far."""
    gathering = Signal()
    """The project is about to be saved or left: put into it whatever is still only in a layer."""
    leaving = Signal()
    """The project, which is now complete, is about to give way to another series, or the window to close."""
    volumes_changed = Signal()
    frame_changed = Signal()
    view_changed = Signal()
    tool_opened = Signal(str)
    """The title of a tool of the Align dock."""
    tool_wanted = Signal(str)
    """Asks the Align dock to open that tool."""
    theme_changed = Signal()
    closed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.jobs = Jobs()
        self.document = Document(self.jobs, self._follow_document)
        self.series: TiltSeries | None = None
        self.project: Project | None = None
        self.prepared: PreparedSeries | None = None
        self.alignment: Alignment | None = None
        """The one on show: the project's, or a trial while a method runs or the user drags."""
        self.frame: Frame = "raw"
        self.view = 0
        """The view on show, as an index into the file."""
        self.order: Array = np.zeros(0, int)
        """The view at each position of napari's slider, which runs by ascending recorded angle."""
        self.theme, self.is_open = "dark", True
        self.may_leave: Callable[[], bool] = lambda: True
        """Asks the user before their work gives way to another series, if a volume would be lost."""

    def blocked(self) -> str:
        """Why the project cannot be changed now, or nothing if it can."""
        if self.jobs.busy:
            return f"Wait for “{self.jobs.title}” to finish, or cancel it."
        if self.series is None:
            return "Open a tilt series first."
        if self.project is None:
            return "Give the tilt angles first." if self.series.angles is None else "The series has not been read."
        return ""

    def open_project(self, project: Project) -> None:
        self.document.open_project(project)
        self.project_opened.emit(project)

    def add_step(self, step: Step) -> None:
        """Add an entry to the history and show its aligned views. One with no assessment is scored later."""
        if self.project is not None:
            self.document.commit(self.project.with_step(step))
            self.set_frame("aligned")

    def show_trial(self, alignment: Alignment | None) -> None:
        """Show an alignment without committing it; None goes back to the project's."""
        if alignment is None and self.project is not None:
            alignment = self.project.alignment
        if alignment is not self.alignment:
            self.alignment = alignment
            self.alignment_changed.emit()

    def set_frame(self, frame: Frame) -> None:
        if frame != self.frame and (frame == "raw" or self.alignment is not None):
            self.frame = frame
            self.frame_changed.emit()

    def alignment_in_frame(self, alignment: Alignment) -> Alignment:
        """`alignment` while aligned views are on show; otherwise the raw views about its axis."""
        if self.frame == "aligned":
            return alignment
        return Alignment.unaligned(alignment.tilts, alignment.axis).excluding(alignment.excluded)

    def set_view(self, view: int) -> None:
        """Show a view, given as an index into the file."""
        if view != self.view:
            self.view = view
            self.view_changed.emit()

    @property
    def positions(self) -> Array:
        """The slider position of each view; the inverse of `order`."""
        return np.argsort(self.order)

    def close(self) -> None:
        """Stop all work."""
        self._follow_document("leaving")
        self.is_open = False
        self.jobs.close()
        self.closed.emit()
        self.blockSignals(True)

    def _follow_document(self, change: Change) -> None:
        if change == "leaving":
            self.gathering.emit()
            self.leaving.emit()
            return
        if change != "volumes" and self.document.series is not None:
            self._show(self.document.series, self.document.project, self.document.prepared, change == "resumed")
        self.volumes_changed.emit()

    def _show(
        self, series: TiltSeries, project: Project | None, prepared: PreparedSeries | None, resumed: bool
    ) -> None:
        alignment, frame = None if project is None else project.alignment, self.frame
        if project is None or resumed:
            frame = "raw" if project is None or project.step.action == "unaligned" else "aligned"
        is_new, same_views = series is not self.series, self.series is not None and self.series.data is series.data
        order = np.arange(len(series)) if series.angles is None else np.argsort(series.angles, kind="stable")
        changes = (
            (not (same_views and np.array_equal(order, self.order)), self.views_replaced),
            (is_new, self.series_changed),
            (prepared is not self.prepared, self.prepared_changed),
            (True, self.project_changed),
            (alignment is not self.alignment, self.alignment_changed),
            (frame != self.frame, self.frame_changed),
        )
        if prepared is not self.prepared:
            self.jobs.drop()
        view = self.view = self.view if same_views else central_view(series)
        self.series, self.project, self.prepared = series, project, prepared
        self.alignment, self.frame, self.order = alignment, frame, order
        for changed, signal in changes:
            if changed:
                signal.emit()
        if is_new:
            self.set_view(view)


def central_view(series: TiltSeries) -> int:
    """The least tilted view."""
    return len(series) // 2 if series.angles is None else int(np.argmin(abs(series.angles)))


def entry_name(project: Project, index: int) -> str:
    step = project.history[index]
    branch = "" if step.parent in (None, index - 1) else f" (from {step.parent})"
    return f"{index}  {'by hand' if step.action == 'manual' else step.action}{branch}"
