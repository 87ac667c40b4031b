"""Density along a line through the two compared slices."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from scipy import ndimage

from tiltwright.gui.inspector.window import ALL_PLANES
from tiltwright.gui.quality.slices import SIDES, SliceComparison
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.plot_files import Line
from tiltwright.gui.widgets.plots import Plot

SAMPLES = 256


class LineProfile(Plot):
    """While it is on show, the "After" slice carries a line whose ends can be dragged."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "Distance (px)", "Density")
        self._slices = bench.part(SliceComparison)
        self.segment: pg.LineSegmentROI | None = None
        self._box: pg.ViewBox | None = None
        self.setToolTip("Drag the blue line, or its ends, in the “After” slice. Right-click to export.")
        self._slices.drawn.connect(self._place)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if self._slices.plane.currentText() == ALL_PLANES:
            self._slices.plane.setCurrentText("XZ")
        self._place()

    def hideEvent(self, event: Any) -> None:
        self._remove()

    def _plane(self) -> str:
        chosen = self._slices.plane.currentText()
        return "XZ" if chosen == ALL_PLANES else chosen

    def _remove(self) -> None:
        if self._box is not None:
            self._box.removeItem(self.segment)
        self._box = self.segment = None

    def _place(self) -> None:
        slices, box = self._slices.slices, self._slices.pictures["After", self._plane()].box
        if box is not self._box or "After" not in slices:
            self._remove()
        if self.segment is None and "After" in slices and self.isVisible():
            reach = 0.4 * self._slices.image("After", self._plane()).shape[1] * slices["After"].binning
            self.segment, self._box = (
                pg.LineSegmentROI([(-reach, 0), (reach, 0)], pen=pg.mkPen("#56b4e9", width=2)),
                box,
            )
            self.segment.sigRegionChanged.connect(self._measure)
            box.addItem(self.segment, ignoreBounds=True)
        self._measure()

    def _measure(self) -> None:
        lines = []
        if self.segment is not None:
            ends = [self.segment.mapToParent(point) for point in self.segment.listPoints()]
            first, last = np.array([(end.y(), end.x()) for end in ends])
            points = np.linspace(first, last, SAMPLES)
            distances = np.hypot(*(points - points[0]).T)
            for side in filter(self._slices.slices.__contains__, SIDES):
                image = self._slices.image(side, self._plane())
                indices = points / self._slices.slices[side].binning + (np.array(image.shape) - 1) / 2
                values = ndimage.map_coordinates(image, indices.T, order=1, cval=np.nan)
                lines.append(Line(side, distances, values, 0 if side == "After" else 1))
        if self.isVisible():
            self.show_lines(lines, empty="No slices yet")
