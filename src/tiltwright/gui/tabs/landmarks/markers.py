"""The tracks as a Points layer that the user edits, and their residuals as arrows."""

from itertools import pairwise
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from tiltwright.align.landmarks.boxes import within
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.shell.jobs import notify
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.landmarks.editor import Point, TrackEditor
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError, TiltwrightError

POINTS, ARROWS, PATHS = "landmarks", "residuals", "paths"
MANY_TRACKS = 60
"""The numbers and paths of more would hide the image."""
TRACKED, FIXED, SELECTED = (0.3, 1, 0.4, 1), (0.2, 0.8, 1, 1), (1, 0.85, 0.1, 1)
ARROW_COLOUR, PATH = "#ff4d6d", (0.3, 1, 0.4, 0.35)
ON_BRIGHT = (0, 0.1, 0.8, 1)
"""For the numbers in bright field, where green cannot be read."""
TOOLS = {"Seed": "add", "Add": "add", "Move": "select"}
"""The mode of napari's layer that each tool works in."""


class Markers(QObject):
    tool_changed = Signal()

    def __init__(self, bench: Workbench, editor: TrackEditor) -> None:
        super().__init__()
        self._editor, self._bench = editor, bench
        self.tool: str | None = None
        self.annotated = True
        """Whether the tracks' numbers and paths show."""
        self.arrow_gain = 1.0
        """How many times longer than its residual an arrow is."""
        self._points: Array = np.zeros((0, 2), int)
        """The (track, view) of each row of the layer."""
        self._shown = self._drawing = False
        self._layer: Any = None
        editor.changed.connect(self.draw)
        self._bench.frame_changed.connect(self.draw)
        self._bench.jobs.busy_changed.connect(self._job_changed)
        editor.selected_changed.connect(self._colour)

    def set_shown(self, shown: bool) -> None:
        self._shown = shown
        if not shown:
            self.use(None)
        self.draw()

    def set_annotated(self, annotated: bool) -> None:
        self.annotated = annotated
        self.draw()

    def use(self, tool: str | None) -> None:
        """Give the mouse to one of `TOOLS`, or back to panning."""
        if tool is None and self.tool is None:
            return
        self.tool = tool
        if tool is not None:
            self._bench.part(Display).bring_back()
        self.draw()
        if (layer := self._bench.layers.get(POINTS)) is not None:
            layer.mode = TOOLS.get(tool or "", "pan_zoom")
        self._bench.layers.select(POINTS if tool else VIEWS)
        self.tool_changed.emit()

    def go_to(self, track: int, view: int) -> None:
        """Show a point in the middle of the canvas, selected and ready to be dragged or deleted."""
        bench = self._bench
        bench.set_view(view)
        self.use("Move")
        self._editor.select(track)
        if not self._editor.tracks.seen[track, view]:
            self.use("Add")  # a click then fills the gap
            return
        place = bench.layers.to_layer(self._editor.tracks.positions[track])[view]
        bench.viewer.scene.camera.center = tuple(place[1:] * bench.layers.world_pixel)
        self._layer.selected_data = set(np.flatnonzero((self._points == (track, view)).all(axis=1)).tolist())

    def draw(self) -> None:
        bench, tracks = self._bench, self._editor.tracks
        if bench.project is None or not (len(tracks) or self.tool):
            bench.layers.remove(POINTS, ARROWS, PATHS)
            return
        # A running method moves the views many times a second, and may replace the tracks.
        if not self._shown or self._editor.blocked():
            bench.layers.hide(POINTS, ARROWS, PATHS)
            return
        side = max(bench.project.series.view_shape)
        size = 1.8 * tracks.diameter if tracks.diameter else side / max(33, 3 * len(tracks) ** 0.5)
        places, self._points = bench.layers.to_layer(tracks.positions), np.argwhere(tracks.seen)
        self._drawing = True
        try:
            self._draw_arrows(places, size)
            self._draw_points(places[tracks.seen], size)
        finally:
            self._drawing = False

    def _job_changed(self) -> None:
        # While a click is being tracked, it stays where the user put it.
        if not self._bench.jobs.busy or self._editor.blocked():
            self.draw()

    def _draw_points(self, places: Array, size: float) -> None:
        layer = self._bench.layers.get(POINTS)
        if layer is None:
            style: dict[str, Any] = {"face_color": "transparent", "border_color": "white", "border_width": 0.1}
            layer = self._layer = self._bench.layers.show(POINTS, "points", np.zeros((0, 3)), **style)
            layer.events.data.connect(self._edited)
            layer.events.mode.connect(self._mode_changed)
            layer.selected_data.events.items_changed.connect(self._picked)
        if not np.array_equal(layer.data, places):
            layer.selected_data = set()
            layer.data = places
        layer.visible, layer.size, layer.current_size = True, size, size
        layer.mode = TOOLS.get(self.tool or "", "pan_zoom")
        self._colour()

    def _draw_arrows(self, places: Array, size: float) -> None:
        tracks, residuals = self._editor.tracks, self._editor.residuals
        measured = np.isfinite(residuals[..., 0])
        arrows = (self._bench.layers.to_layer(tracks.positions + residuals) - places)[measured]
        typical = float(np.median(np.linalg.norm(arrows, axis=1))) if len(arrows) else size
        self.arrow_gain = float(max(gain for gain in (1, 2, 5, 10, 20, 50) if gain == 1 or gain * typical < size / 2))
        vectors = np.stack([places[measured], self.arrow_gain * arrows], axis=1)
        layer = self._bench.layers.show(ARROWS, "vectors", vectors, edge_color=ARROW_COLOUR, vector_style="arrow")
        layer.edge_width = size / 10

    def _colour(self) -> None:
        layer, (tracks, views) = self._bench.layers.get(POINTS), self._points.T
        if layer is not None and self._shown and not self._editor.blocked() and 0 < len(tracks) == len(layer.data):
            colours = np.where((tracks == self._editor.selected)[:, None], SELECTED, TRACKED)
            colours[self._editor.tracks.fixed[tracks, views]] = FIXED
            layer.border_color = colours
            self._annotate(layer)

    def _annotate(self, layer: Any) -> None:
        layers, tracks, selected = self._bench.layers, self._editor.tracks, self._editor.selected
        chosen = (np.arange(len(tracks)) == selected) | (len(tracks) <= MANY_TRACKS)
        chosen &= self.annotated
        numbers = [str(track + 1) if chosen[track] else "" for track in self._points[:, 0]]
        beside, prepared = np.array([0, 0.1, 0.5]) * layer.size[0], self._bench.prepared
        ink = ON_BRIGHT if prepared is not None and prepared.preparation.contrast == "dark" else TRACKED
        layer.text = {"string": numbers, "size": 10, "color": ink, "anchor": "lower_left", "translation": beside}

        places = layers.to_layer(tracks.positions)[:, self._bench.order, :0:-1]
        ends, colours = list[Any](), list[Any]()
        for track in np.flatnonzero(chosen):
            path = places[track, tracks.seen[track, self._bench.order]]
            ends += pairwise(path)
            colours += [SELECTED if track == selected else PATH] * (len(path) - 1)
        if ends:
            layers.show_lines(PATHS, np.array(ends), "white", layer.size[0] / 16).edge_color = np.array(colours)
        else:
            layers.remove(PATHS)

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
