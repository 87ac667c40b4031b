"""A clear pane over napari's canvas, on which Qt draws lines that stay thin at every zoom."""

from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.model.arrays import Array


class Glass(QWidget):
    """Places are (across, down) in centred raw pixels of what the canvas shows. The mouse passes through."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent;")
        camera = bench.viewer.scene.camera.events
        for signal in (bench.view_changed, camera.center, camera.zoom):
            signal.connect(self._repaint)

    def lie_over(self, canvas: Any) -> None:
        self.setParent(canvas)
        canvas.installEventFilter(self)
        self.resize(canvas.size())
        self.refresh()

    def refresh(self) -> None:
        """Show or hide it, and draw it again."""
        raise NotImplementedError

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self.resize(event.size())
        return False

    def on_screen(self, places: Array) -> Array:
        scale, origin = self._mapping()
        return scale * places + origin

    def from_screen(self, points: Array) -> Array:
        scale, origin = self._mapping()
        return (points - origin) / scale

    def _mapping(self) -> tuple[Array, Array]:
        camera = self._bench.viewer.scene.camera
        down, right = map(str, camera.orientation2d)
        zoom = camera.zoom * np.array([1 if right == "right" else -1, 1 if down == "down" else -1])
        middle = np.array([self.width(), self.height()]) / 2
        return zoom * self._bench.layers.world_pixel, middle - zoom * camera.center[:0:-1]

    def _repaint(self) -> None:
        if self._bench.is_open and self.isVisible():
            self.update()
