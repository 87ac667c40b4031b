"""The pictures of the slice viewer, which share one crosshair, one zoom and one centre."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtGui import QPainter
from qtpy.QtWidgets import QGridLayout, QSizePolicy, QWidget

from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.widgets.crosshair import CROSSHAIR_TIP, CrosshairBox
from tiltwright.gui.widgets.images import Picture
from tiltwright.model.arrays import Array
from tiltwright.workflow.project.drawings import Grid
from tiltwright.workflow.volume.sections import PLANES, Slab

LEAST_PIXELS = 128


class Panes(QWidget):
    """Vectors are (X, Y, Z) in centred raw pixels."""

    picked = Signal(object)
    """It carries the place where the user has put the crosshair."""
    moved = Signal()
    """Another part is on show."""

    def __init__(self, state: DocumentState) -> None:
        super().__init__()
        self.point, self.low, self.high = np.zeros(3), -np.ones(3), np.ones(3)
        self.centre, self.zoom = np.zeros(3), 1.0
        self.pictures = {
            (side, plane): Picture(state, CROSSHAIR_TIP, CrosshairBox()) for side in (0, 1) for plane in PLANES
        }
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(3)
        for (_, plane), picture in self.pictures.items():
            picture.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
            picture.item.setAutoDownsample(True)
            picture.has_scale = True
            picture.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            picture.box.picked.connect(partial(self._pick, plane))
            picture.box.reset.connect(self.show_all)
            picture.box.sigRangeChangedManually.connect(partial(self._follow, picture, plane))
            picture.box.sigResized.connect(self._resized)

    def arrange(self, sides: int, planes: Sequence[str]) -> None:
        for (side, plane), picture in self.pictures.items():
            self._grid.removeWidget(picture)
            at = list(PLANES).index(plane)
            if len(planes) == 1:
                place = (0, 3 * side, 2, 6 // sides)
            elif sides == 2:
                place = (side, 2 * at, 1, 2)
            else:  # XY is large, with the side views beside it
                place = (0, 0, 2, 4) if at == 0 else (at - 1, 4, 1, 2)
            self._grid.addWidget(picture, *place)
            picture.setVisible(side < sides and plane in planes)
            for line in picture.box.lines:
                line.setVisible(len(planes) > 1)
        for column in range(6):
            self._grid.setColumnStretch(column, 1)

    def bound(self, grid: Grid) -> None:
        """Take a volume's extent as the whole. The zoom stays as it is if the user has chosen it."""
        self.low, self.high = (grid.to_pixels(np.array(at))[::-1] for at in ((0, 0, 0), np.subtract(grid.shape, 1)))
        if self.zoom == 1:
            self.show_all()

    def show_all(self) -> None:
        self.centre, self.zoom = (self.low + self.high) / 2, 1.0
        self._apply()

    def set_point(self, point: Array) -> None:
        self.point = np.clip(point, self.low, self.high)
        for (_, plane), picture in self.pictures.items():
            picture.box.mark(*self.point[list(PLANES[plane])])

    def narrowed(self, slab: Slab) -> Slab:
        """Return the slab with the part of its plane that is on show."""
        ranges = dict(zip(PLANES[slab.plane], self.pictures[0, slab.plane].box.viewRange(), strict=True))
        span = max(min(high, self.high[at]) - max(low, self.low[at]) for at, (low, high) in ranges.items())
        low, high = ranges.get(1, (self.low[1], self.high[1]))
        box = self.pictures[0, slab.plane].box
        across = span / max(box.viewPixelSize()[0], 1e-6) if box.width() > 1 else LEAST_PIXELS
        pixels = max(2 ** round(np.log2(max(across, 1))), LEAST_PIXELS)
        return replace(slab, rows=(low, high), span=span, pixels=pixels)

    def _pick(self, plane: str, across: float, down: float) -> None:
        point = self.point.copy()
        point[list(PLANES[plane])] = across, down
        self.picked.emit(point)

    def _follow(self, picture: Picture, plane: str, *_: Any) -> None:
        ranges, coordinates = np.array(picture.box.viewRange()), list(PLANES[plane])
        self.zoom = float(np.max((self.high - self.low + 1)[coordinates] / np.ptp(ranges, axis=1)))
        if self.zoom > 1:  # the other planes close in on the crosshair, where they cut this one
            self.centre = self.point.copy()
        self.centre[coordinates] = ranges.mean(axis=1)
        self._apply()

    def _resized(self) -> None:
        self._apply()

    def _apply(self) -> None:
        half = (self.high - self.low + 1) / 2 / self.zoom
        ranges = np.column_stack([self.centre - half, self.centre + half])
        for (_, plane), picture in self.pictures.items():
            across, down = PLANES[plane]
            picture.box.setRange(xRange=tuple(ranges[across]), yRange=tuple(ranges[down]), padding=0)
        self.moved.emit()
