"""A view box in which the left button moves a crosshair."""

from typing import Any

import pyqtgraph as pg
from qtpy.QtCore import Qt, Signal

CROSSHAIR_TIP = (
    "Click or drag to move the crosshair. Scroll to zoom, drag with the right button to pan, double-click to see all."
)


class CrosshairBox(pg.ViewBox):
    picked = Signal(float, float)
    reset = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.lines = [pg.InfiniteLine(angle=angle, pen="#ffd21f55") for angle in (90, 0)]
        for line in self.lines:
            line.setZValue(1)
            self.addItem(line, ignoreBounds=True)

    def mark(self, across: float, down: float) -> None:
        for line, value in zip(self.lines, (across, down), strict=True):
            line.setValue(value)

    def mouseClickEvent(self, event: Any) -> None:
        if event.double():
            self.reset.emit()
        elif event.button() == Qt.MouseButton.LeftButton:
            self._pick(event)

    def mouseDragEvent(self, event: Any, axis: Any = None) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._pick(event)
        else:
            event.accept()
            self.translateBy(self.mapSceneToView(event.lastScenePos()) - self.mapSceneToView(event.scenePos()))
            self.sigRangeChangedManually.emit([True, True])

    def _pick(self, event: Any) -> None:
        event.accept()
        point = self.mapSceneToView(event.scenePos())
        self.picked.emit(point.x(), point.y())
