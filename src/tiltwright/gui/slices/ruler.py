"""A line on a slice whose ends the user drags, with its length."""

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QObject, Signal

from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.widgets.images import Picture
from tiltwright.gui.widgets.lengths import length_text
from tiltwright.model.arrays import Array

COLOUR = "#56b4e9"


class Ruler(QObject):
    moved = Signal()

    def __init__(self, state: DocumentState) -> None:
        super().__init__()
        self._state = state
        self._picture: Picture | None = None
        self.line: pg.LineSegmentROI | None = None
        self.label = pg.TextItem(color="w", fill=(0, 0, 0, 170), anchor=(0.5, 1.3))

    @property
    def ends(self) -> Array | None:
        """(2, 2): each (across, down), in centred raw pixels."""
        if self.line is None:
            return None
        return np.array([(end.x(), end.y()) for end in map(self.line.mapToParent, self.line.listPoints())])

    def lie_on(self, picture: Picture | None) -> None:
        """Across the middle of what the picture shows. None takes the line away."""
        if picture is self._picture:
            return
        if self._picture is not None:
            for item in (self.line, self.label):
                self._picture.box.removeItem(item)
        self._picture, self.line = picture, None
        if picture is not None:
            shown = picture.box.viewRect() & picture.item.mapRectToView(picture.item.boundingRect())
            (x, y), reach = (shown.center().x(), shown.center().y()), 0.3 * shown.width()
            pen = pg.mkPen(COLOUR, width=2)
            self.line = pg.LineSegmentROI([(x - reach, y), (x + reach, y)], pen=pen, handlePen=pen)
            self.line.sigRegionChanged.connect(self._measure)
            for item in (self.line, self.label):
                picture.box.addItem(item, ignoreBounds=True)
        self._measure()

    def _measure(self) -> None:
        if (ends := self.ends) is not None and self._state.series is not None:
            length, pixel_size = float(np.linalg.norm(ends[1] - ends[0])), self._state.series.pixel_size
            self.label.setText(f"{length_text(length, pixel_size)} = " * bool(pixel_size) + f"{length:.1f} px")
            self.label.setPos(*ends.mean(axis=0))
        self.moved.emit()
