"""The marks of the tracks."""

from typing import Any

import numpy as np
from qtpy.QtCore import QLineF, QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPainterPath, QPen, QPolygonF

from tiltwright.gui.canvas.caption import Caption
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.glass import Glass
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.landmarks.editor import TrackEditor
from tiltwright.model.arrays import Array

TRACKED, FIXED, SELECTED, RESIDUAL = "#3dff66", "#33ccff", "#ffd91a", "#ff4d6d"
RING = 0.9
"""The radius of a ring, in diameters of a bead, so that it keeps clear of it."""
LEAST_RADIUS, CROSS, ROOMY = 5.0, 4.0, 14.0
"""Screen pixels. A ring whose radius is roomy also has ticks, and a cross at the prediction."""
MANY_TRACKS = 60
"""The numbers of more would hide the image."""
GAINS = (1, 2, 5, 10, 20)


class Marks(Glass):
    """Nothing lies on a bead but a dot at its point, and a small cross where its track predicts it."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._editor = bench.part(TrackEditor)
        self.is_wanted = self.has_paths = False
        self.dragged: tuple[int, Array] | None = None
        """A track whose point the user is moving, and where it is: (x, y) in the frame on show."""
        self.gain = 1
        """How many times longer than its residual an arrow is."""
        self._places: Array = np.zeros((0, 0, 2))
        self._predictions: Array = np.zeros((0, 0, 2))
        for signal in (self._editor.changed, bench.frame_changed, bench.part(Display).changed, bench.jobs.busy_changed):
            signal.connect(self.refresh)
        self._editor.selected_changed.connect(self._repaint)

    @property
    def radius(self) -> float:
        """Return the radius of a ring, in raw pixels."""
        tracks, series = self._editor.tracks, self._bench.series
        side = 0 if series is None else max(series.view_shape)
        return RING * tracks.diameter if tracks.diameter else side / max(66, 6 * len(tracks) ** 0.5)

    def refresh(self) -> None:
        bench, editor = self._bench, self._editor
        # A running method moves the views many times a second, and may replace the tracks.
        shown = self.is_wanted and len(editor.tracks) > 0 and not editor.blocked() and bench.part(Display).showing
        if shown:
            self._places, self._predictions = (
                bench.layers.to_layer(each)[..., :0:-1]
                for each in (editor.tracks.positions, editor.tracks.positions + editor.residuals)
            )
            typical = editor.mean_residual or np.inf
            self.gain = max(gain for gain in GAINS if gain == 1 or gain * typical < self.radius)
        self.setVisible(shown and self.parent() is not None)
        legend = f"<span style='color: {RESIDUAL}'>+</span> prediction &nbsp; <span style='color: {RESIDUAL}'>→</span>"
        bench.part(Caption).explain("tracks", (f"{legend} residual" + f" x {self.gain}" * (self.gain > 1)) * shown)
        self._repaint()

    def paintEvent(self, event: Any) -> None:
        bench, tracks, view, selected = self._bench, self._editor.tracks, self._bench.view, self._editor.selected
        if bench.viewer.dims.ndisplay == 3 or self._places.shape[:2] != tracks.seen.shape:
            return
        radius = max(self.radius * bench.layers.world_pixel * bench.viewer.scene.camera.zoom, LEAST_RADIUS)
        places, predictions = (self.on_screen(each[:, view]) for each in (self._places, self._predictions))
        if self.dragged is not None:
            places[self.dragged[0]] = self.on_screen(self.dragged[1])
        in_sight = np.flatnonzero(((places > -radius) & (places < radius + max(self.width(), self.height()))).all(1))
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if self.has_paths:
            self._paint_paths(painter, places[in_sight], radius)
        for track in in_sight.tolist():
            colour = SELECTED if track == selected else FIXED if tracks.fixed[track, view] else TRACKED
            number = str(track + 1) if track == selected or len(tracks) <= MANY_TRACKS else ""
            _stroke(painter, _ring(places[track], radius), colour)
            if np.isfinite(predictions[track, 0]):
                _stroke(painter, _residual(places[track], predictions[track], radius, self.gain), RESIDUAL)
            for offset, ink in ((1, "black"), (0, colour)):
                painter.setPen(QColor(ink))
                painter.drawText(QPointF(*(places[track] + 0.75 * radius * np.array([1, -1]) + 2 + offset)), number)
        painter.end()

    def _paint_paths(self, painter: QPainter, places: Array, radius: float) -> None:
        """Each track's way through all views, but not across a bead."""
        tracks, selected, order = self._editor.tracks, self._editor.selected, self._bench.order
        outside, rings = QPainterPath(), QPainterPath()
        outside.addRect(0, 0, self.width(), self.height())
        rings.setFillRule(Qt.FillRule.WindingFill)
        for place in places[:MANY_TRACKS]:
            rings.addEllipse(QPointF(*place), radius, radius)
        painter.setClipPath(outside.subtracted(rings))
        for track in range(len(tracks)) if len(tracks) <= MANY_TRACKS else [selected] * (selected is not None):
            way = self.on_screen(self._places[track, order][tracks.seen[track, order]])
            painter.setPen(QColor(SELECTED if track == selected else TRACKED))
            painter.drawPolyline(QPolygonF([QPointF(*each) for each in way]))
        painter.setClipping(False)


def _stroke(painter: QPainter, path: QPainterPath, colour: str) -> None:
    """Draw a path with a faint dark edge, so that it shows on a bright image too."""
    painter.strokePath(path, QPen(QColor(0, 0, 0, 90), 2.6))
    painter.strokePath(path, QPen(QColor(colour), 1.2))


def _ring(centre: Array, radius: float) -> QPainterPath:
    path = QPainterPath()
    for size in (radius, 0.7):
        path.addEllipse(QPointF(*centre), size, size)
    for direction in np.vstack([np.eye(2), -np.eye(2)]) if radius > ROOMY else ():
        _add_line(path, centre + 0.75 * radius * direction, centre + radius * direction)
    return path


def _residual(centre: Array, prediction: Array, radius: float, gain: float) -> QPainterPath:
    """The arrow starts on the ring."""
    path, length = QPainterPath(), float(np.linalg.norm(prediction - centre))
    for arm in CROSS * np.eye(2) if radius > ROOMY else ():
        _add_line(path, prediction - arm, prediction + arm)
    if gain * length > CROSS / 2:
        along = (prediction - centre) / length
        tip, across = centre + (radius + gain * length) * along, along[::-1] * (1, -1)
        _add_line(path, centre + radius * along, tip)
        for side in (-0.5, 0.5):
            _add_line(path, tip, tip - min(2 * CROSS, gain * length) * (along + side * across))
    return path


def _add_line(path: QPainterPath, start: Array, end: Array) -> None:
    line = QLineF(*start, *end)
    path.moveTo(line.p1())
    path.lineTo(line.p2())
