"""The tracks as a Points layer that takes the mouse. The layer is transparent, and `Marks` draws them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from tiltwright.align.landmarks.boxes import within
from tiltwright.align.landmarks.bundle import predicted
from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.shell.jobs import notify
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.landmarks.editor import Point, TrackEditor
from tiltwright.gui.tools.landmarks.marks import Marks
from tiltwright.gui.tools.landmarks.review import TrackReview
from tiltwright.gui.widgets.basic import Button
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError, TiltwrightError

POINTS = "landmarks"
RINGS_ON_SHOW = 5
"""Zoomed to a point, the canvas is about this many rings high."""
TOOLS = {"Seed": "add", "Add": "add", "Move": "select"}
"""The mode of napari's layer that each tool works in."""
TOOL_TIPS = {
    "Seed": "Click a bead or another feature in any view to begin a new track.",
    "Add": "Click to put the selected track's point in the view on show.",
    "Move": "Drag a point to correct it. Click one to select its track.",
}


class Markers(QObject):
    tool_changed = Signal()

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._editor, self._marks = bench, bench.part(TrackEditor), bench.part(Marks)
        self.tool: str | None = None
        self.keys: Mapping[str, Callable[[], object]] = {}
        """The keys of the open tool. napari asks the selected layer first, which has uses of its own for some."""
        self._points: Array = np.zeros((0, 2), int)
        """The (track, view) of each row of the layer."""
        self._shown = self._drawing = False
        self._layer: Any = None
        self._editor.changed.connect(self.draw)
        bench.frame_changed.connect(self.draw)
        bench.jobs.busy_changed.connect(self._job_changed)
        bench.part(TrackReview).strip.opened.connect(self.go_to)
        self._is_zoomed = False

    def set_shown(self, shown: bool) -> None:
        self._shown = self._marks.is_wanted = shown
        if not shown:
            self.use(None)
            if self._is_zoomed:
                self._is_zoomed = False
                self._bench.part(Display).fit()
        self.draw()
        self._marks.refresh()

    def show_paths(self, shown: bool) -> None:
        self._marks.has_paths = shown
        self._marks.refresh()

    def use(self, tool: str | None) -> None:
        """Give the mouse to one of `TOOLS`, or back to panning."""
        if tool is None and self.tool is None:
            return
        self.tool = tool
        if tool is not None:
            self._bench.part(Cover).put(None)
            self._bench.part(Display).bring_back()
        self.draw()
        if (layer := self._bench.layers.get(POINTS)) is not None:
            layer.mode = TOOLS.get(tool or "", "pan_zoom")
        self._bench.layers.select(POINTS if tool else VIEWS)
        self.tool_changed.emit()

    def go_to(self, track: int, view: int) -> None:
        """Zoom to a point, which is then selected and ready to be dragged or deleted."""
        bench = self._bench
        bench.set_view(view)
        self.use("Move")
        self._editor.select(track)
        tracks, alignment, camera = self._editor.tracks, bench.alignment, bench.viewer.scene.camera
        places = tracks.positions[track]
        if not tracks.seen[track, view]:
            self.use("Add")  # a click then fills the gap
            if alignment is None or np.count_nonzero(tracks.seen[track] & ~alignment.excluded) < 2:
                return
            places = np.broadcast_to(predicted(tracks, alignment, track, view), places.shape)
        camera.center = tuple(bench.layers.to_layer(places)[view, 1:] * bench.layers.world_pixel)
        span = max(
            2 * RINGS_ON_SHOW * self._marks.radius, 3 * np.nan_to_num(np.hypot(*self._editor.residuals[track, view]))
        )
        zoom = self._marks.height() / (span * bench.layers.world_pixel)
        # Once there, the user's own zoom stays.
        camera.zoom, self._is_zoomed = camera.zoom if self._is_zoomed and camera.zoom > zoom / 2 else zoom, True
        self._layer.selected_data = set(np.flatnonzero((self._points == (track, view)).all(axis=1)).tolist())

    def draw(self) -> None:
        bench, tracks = self._bench, self._editor.tracks
        if bench.project is None or not (len(tracks) or self.tool):
            bench.layers.remove(POINTS)
        elif not self._shown or self._editor.blocked():
            bench.layers.hide(POINTS)
        else:
            self._points, self._drawing, self._marks.dragged = np.argwhere(tracks.seen), True, None
            try:
                self._draw_points(bench.layers.to_layer(tracks.positions)[tracks.seen], 2 * self._marks.radius)
            finally:
                self._drawing = False
            self._marks.update()

    def _job_changed(self) -> None:
        # While a click is being tracked, it stays where the user put it.
        if not self._bench.jobs.busy or self._editor.blocked():
            self.draw()

    def _draw_points(self, places: Array, size: float) -> None:
        layer = self._bench.layers.get(POINTS)
        if layer is None:
            style: dict[str, Any] = {"face_color": "transparent", "border_color": "transparent", "border_width": 0}
            layer = self._layer = self._bench.layers.show(POINTS, "points", np.zeros((0, 3)), **style)
            layer.events.data.connect(self._edited)
            layer.events.mode.connect(self._mode_changed)
            layer.selected_data.events.items_changed.connect(self._picked)
            layer.mouse_drag_callbacks.append(self._follow_drag)
            for key in "ADF":
                layer.bind_key(key, lambda _layer, key=key: self._press(key), overwrite=True)
        if not np.array_equal(layer.data, places):
            layer.selected_data = set()
            layer.data = places
        layer.visible, layer.size, layer.current_size = True, size, size
        layer.mode = TOOLS.get(self.tool or "", "pan_zoom")

    def _press(self, key: str) -> None:
        if key in self.keys:
            self.keys[key]()

    def _follow_drag(self, layer: Any, event: Any) -> Iterator[None]:
        yield
        while event.type == "mouse_move":
            if self.tool == "Move" and len(rows := list(layer.selected_data)) == 1 and rows[0] < len(self._points):
                self._marks.dragged = int(self._points[rows[0], 0]), layer.data[rows[0], :0:-1]
                self._marks.update()
            yield

    def _mode_changed(self) -> None:
        """Follow napari's own buttons and keys."""
        mode = str(self._layer.mode)
        if not self._drawing and TOOLS.get(self.tool or "", "pan_zoom") != mode:
            self.tool = next((tool for tool in TOOLS if TOOLS[tool] == mode), None)
            self.tool_changed.emit()

    def _picked(self) -> None:
        rows = [row for row in self._layer.selected_data if row < len(self._points)]
        if len(rows) == 1 and not self._drawing:
            self._editor.select(int(self._points[rows[0], 0]))

    def _edited(self, event: Any) -> None:
        action, rows = str(event.action), np.array(event.data_indices, int)
        if self._drawing or action not in ("added", "changed", "removed") or not len(rows):
            return
        known = [(track, view) for track, view in self._points[rows[(rows >= 0) & (rows < len(self._points))]].tolist()]
        places = np.array(self._layer.data[rows]) if action != "removed" else np.zeros((0, 3))
        # napari is still in the middle of its edit, and the layer is about to be drawn anew.
        QTimer.singleShot(0, lambda: self._apply(action, known, places))

    def _apply(self, action: str, known: list[Point], places: Array) -> None:
        editor = self._editor
        try:
            if action == "removed" and known:
                editor.delete(known)
            elif action == "changed" and len(known) == len(places):
                editor.place(known, self._bench.layers.from_layer(places)[1])
            elif action == "added":
                for view, position in zip(*self._bench.layers.from_layer(places), strict=True):
                    self._add(int(view), position)
            else:
                self.draw()
        except TiltwrightError as refusal:
            notify(refusal)
            self.draw()

    def _add(self, view: int, position: Array) -> None:
        editor, series = self._editor, self._bench.series
        if series is None or not within(position, series.view_shape):
            raise InputError("That is outside the view. Click on a feature of the image.")
        if self.tool == "Add" and editor.selected is not None:
            editor.place([(editor.selected, view)], position[None])
        else:
            editor.seed(view, position)


class ToolButton(Button):
    """Gives the mouse to one of `TOOLS`, or takes it back."""

    def __init__(self, bench: Workbench, tool: str) -> None:
        super().__init__(bench, tool, TOOL_TIPS[tool], self._toggle, bench.part(TrackEditor).blocked)
        self._markers, self._editor, self._tool = bench.part(Markers), bench.part(TrackEditor), tool
        self.setCheckable(True)
        self._markers.tool_changed.connect(self._show)

    def _toggle(self) -> None:
        # A panel without tracks opens with Seed on, and whoever clicks it then means to begin.
        stays = self._tool == "Seed" and not len(self._editor.tracks)
        self._markers.use(None if self._tool == self._markers.tool and not stays else self._tool)
        self._show()

    def _show(self) -> None:
        self.setChecked(self._tool == self._markers.tool)
