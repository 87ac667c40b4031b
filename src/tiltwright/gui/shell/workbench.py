"""The state that all panels of one viewer share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, Literal, TypeVar

import napari
import numpy as np
from napari.components import ViewerModel
from qtpy.QtCore import QObject, Signal

from tiltwright.gui.canvas.layers import VIEWS, Layers
from tiltwright.gui.shell.aligning import Aligning
from tiltwright.gui.shell.jobs import Jobs
from tiltwright.gui.shell.undo import UndoStack
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.project.history import Project, Step
from tiltwright.workflow.project.steps import new_project

Frame = Literal["raw", "aligned"]
Part = TypeVar("Part")


class Workbench(QObject):
    """A series, its project and what is being looked at. Every change of the project goes through `commit`."""

    series_changed = Signal()
    """Another series, or new angles, axis or pixel size. `project` is None until it has angles and has been read."""
    views_replaced = Signal()
    """Other pixels, or another order of them: drop whatever was drawn on the old ones."""
    prepared_changed = Signal()
    """`prepared` is another object, or None: drop whatever was computed from the old one."""
    project_changed = Signal()
    project_opened = Signal(object)
    """The `Project` that is being opened from a file."""
    alignment_changed = Signal()
    """`alignment` changed: by a new step, by undo, or as a running method streams its best so far."""
    frame_changed = Signal()
    view_changed = Signal()
    theme_changed = Signal()
    closed = Signal()

    _open: ClassVar[dict[int, "Workbench"]] = {}

    @classmethod
    def of(cls, viewer: Any) -> "Workbench":
        """The viewer's workbench, made on first use."""
        viewer = getattr(viewer, "__wrapped__", viewer)  # napari hands plugins a proxy
        if id(viewer) not in cls._open:
            cls._open[id(viewer)] = cls(viewer)
        return cls._open[id(viewer)]

    @classmethod
    def units_for_new_layer(cls) -> dict[str, Any]:
        """Options for a layer that is about to become the series. In other units than the rest, napari would warn."""
        bench = cls._open.get(id(napari.current_viewer()))
        return {} if bench is None or bench.series is None else {"units": (bench.layers.unit,) * 3}

    def __init__(self, viewer: ViewerModel) -> None:
        super().__init__()
        self.viewer = viewer
        self.series: TiltSeries | None = None
        self.project: Project | None = None
        self.prepared: PreparedSeries | None = None
        """There is one whenever there is a project."""
        self.alignment: Alignment | None = None
        """The one on show: the project's, or a trial while a method runs or the user drags."""
        self.frame: Frame = "raw"
        self.view = 0
        """The view on show, as an index into the file."""
        self.order: Array = np.zeros(0, int)
        """The view at each position of napari's slider, which runs by ascending recorded angle."""
        self.jobs = Jobs()
        self.layers = Layers(self)
        self._parts: dict[Any, Any] = {}
        self._undo = UndoStack()
        self.aligning = Aligning(self)
        viewer.dims.events.point.connect(self._follow_slider)
        viewer.events.theme.connect(self._announce_theme)

    def part(self, make: Callable[["Workbench"], Part]) -> Part:
        """The one `make(self)` of this workbench, for a tool that several panels share."""
        if make not in self._parts:
            self._parts[make] = make(self)
        return self._parts[make]

    def blocked(self) -> str:
        """Why the project cannot be changed now, or nothing if it can."""
        if self.jobs.busy:
            return f"Wait for “{self.jobs.title}” to finish, or cancel it."
        if self.series is None:
            return "Open a tilt series first."
        if self.project is None:
            return "Give the tilt angles first." if self.series.angles is None else "The series has not been read."
        return ""

    def open_series(self, series: TiltSeries, preparation: PreparationSettings | None = None) -> None:
        """Show a series at once and, if it has angles, read it in the background into a new project."""
        self.jobs.cancel()
        self._undo.leave(self.project)
        self._show(series, None, None)
        if series.angles is not None:

            def read(progress: Progress) -> PreparedSeries:
                series.unaligned()  # refuse before the slow reading
                return PreparedSeries(series, preparation, progress)

            self.jobs.run(f"Reading {series.name}", read, lambda made: self.commit(new_project(made), made))

    def open_project(self, project: Project) -> None:
        """Show a saved project's series at once, and its alignment when the views have been read."""

        def arrive(prepared: PreparedSeries) -> None:
            self.commit(project, prepared)
            self.set_frame(_opening_frame(project))

        self.jobs.cancel()
        self._undo.leave(self.project)
        self._show(project.series, None, None)
        self.project_opened.emit(project)
        self._prepare(project, arrive)

    def commit(self, project: Project, prepared: PreparedSeries | None = None, *, undoable: bool = True) -> None:
        """Make `project` the state. If its series or preparation is new, the views are prepared again first."""
        self._go_to(project, prepared, self._undo.leave if undoable else lambda _: None)

    def add_step(self, step: Step) -> None:
        """Add an entry to the history and show its aligned views. One with no assessment is scored later."""
        if self.project is not None:
            self.commit(self.project.with_step(step))
            self.set_frame("aligned")

    def edit(self, alignment: Alignment, note: str, **changes: Any) -> None:
        """A change by hand. Each can be undone, but a run of them makes one entry of the history."""
        if self.project is None:
            return
        project, last = self.project, self.project.step
        step = replace(Step("manual", alignment, notes=(note,), tracks=last.tracks), **changes)
        if last.action == "manual" and last is project.history[-1]:
            step = replace(step, parent=last.parent, notes=tuple(dict.fromkeys((*last.notes, note))))
            self.commit(replace(project, history=(*project.history[:-1], step)))
        else:
            self.commit(project.with_step(step))

    def show_trial(self, alignment: Alignment | None) -> None:
        """Show an alignment without committing it; None goes back to the project's."""
        if alignment is None and self.project is not None:
            alignment = self.project.alignment
        if alignment is not self.alignment:
            self.alignment = alignment
            self.alignment_changed.emit()

    @property
    def can_undo(self) -> bool:
        return bool(self._undo.past)

    @property
    def can_redo(self) -> bool:
        return bool(self._undo.future)

    def undo(self) -> None:
        if self.can_undo and not self.jobs.busy:
            self._return_to(self._undo.past[-1], self._undo.undone)

    def redo(self) -> None:
        if self.can_redo and not self.jobs.busy:
            self._return_to(self._undo.future[-1], self._undo.redone)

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
        if self._views_hidden():
            self.layers.get(VIEWS).visible = True
        self.viewer.dims.set_point(self.layers.slider, int(self.positions[view]) * self.layers.world_pixel)

    @property
    def positions(self) -> Array:
        """The slider position of each view; the inverse of `order`."""
        return np.argsort(self.order)

    def bind_key(self, key: str, action: Callable[[], object] | None) -> None:
        """Give one of napari's keys, such as "Control-Z", an action in this viewer; None gives it back."""

        def press(_viewer: Any) -> None:
            if action is not None:
                action()

        self.viewer.bind_key(key, action and press, overwrite=True)

    @property
    def is_open(self) -> bool:
        return self._open.get(id(self.viewer)) is self

    def close(self) -> None:
        """Stop all work and let go of the viewer."""
        if self.is_open:
            del self._open[id(self.viewer)]
            self.jobs.close()
            self.closed.emit()
            self.blockSignals(True)
            self.viewer.dims.events.point.disconnect(self._follow_slider)
            self.viewer.events.theme.disconnect(self._announce_theme)

    def _return_to(self, project: Project, leave: Callable[[Project | None], None]) -> None:
        def arrive(current: Project | None) -> None:
            leave(current)
            if current is None or current.history[0].alignment is not project.history[0].alignment:  # another opening
                self.frame = _opening_frame(project)

        self._go_to(project, None, arrive)

    def _go_to(
        self, project: Project, prepared: PreparedSeries | None, leave: Callable[[Project | None], None]
    ) -> None:
        def arrive(ready: PreparedSeries) -> None:
            leave(self.project)
            self._show(project.series, project, ready)

        if prepared is None and self.prepared is not None:
            prepared = self.prepared.reused(project.series, project.preparation)
        if prepared is not None:
            arrive(prepared)
        else:
            self._prepare(project, arrive)

    def _prepare(self, project: Project, done: Callable[[PreparedSeries], None]) -> None:
        series, settings = project.series, project.preparation
        self.jobs.run(f"Reading {series.name}", lambda progress: PreparedSeries(series, settings, progress), done)

    def _show(self, series: TiltSeries, project: Project | None, prepared: PreparedSeries | None) -> None:
        alignment, frame = (None, "raw") if project is None else (project.alignment, self.frame)
        same_views = self.series is not None and self.series.data is series.data
        order = np.arange(len(series)) if series.angles is None else np.argsort(series.angles, kind="stable")
        changes = (
            (not (same_views and np.array_equal(order, self.order)), self.views_replaced),
            (series is not self.series, self.series_changed),
            (prepared is not self.prepared, self.prepared_changed),
            (True, self.project_changed),
            (alignment is not self.alignment, self.alignment_changed),
            (frame != self.frame, self.frame_changed),
        )
        if prepared is not self.prepared:
            self.jobs.drop()
        view = None
        if series is not self.series:
            self.order = order
            view = self.view = self.view if same_views else central_view(series)
        self.series, self.project, self.prepared = series, project, prepared
        self.alignment, self.frame = alignment, frame  # type: ignore[assignment]
        for changed, signal in changes:
            if changed:
                signal.emit()
        if view is not None and self.viewer.dims.ndim >= 3:
            self.set_view(view)

    def _views_hidden(self) -> bool:
        """The slider then belongs to another layer, such as the volume."""
        layer = self.layers.get(VIEWS)
        return layer is not None and not layer.visible

    def _follow_slider(self) -> None:
        if len(self.order) and self.viewer.dims.ndim >= 3 and not self._views_hidden():
            position = round(self.viewer.dims.point[self.layers.slider] / self.layers.world_pixel)
            view = int(self.order[np.clip(position, 0, len(self.order) - 1)])
            if view != self.view:
                self.view = view
                self.view_changed.emit()

    def _announce_theme(self) -> None:
        self.theme_changed.emit()


def _opening_frame(project: Project) -> Frame:
    return "raw" if project.step.action == "unaligned" else "aligned"


def central_view(series: TiltSeries) -> int:
    """The least tilted view."""
    return len(series) // 2 if series.angles is None else int(np.argmin(abs(series.angles)))
