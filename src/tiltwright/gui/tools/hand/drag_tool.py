"""Lines over the aligned views that the user drags. While such a tool is on, a drag no longer pans."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.volume.display import VolumeDisplay
from tiltwright.model.arrays import Array


class DragTool(QObject):
    """Subclasses give the lines to draw, and what a drag does. Points are (x, y) in centred, aligned pixels."""

    switched = Signal()
    name: str
    colour: str

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self.bench, self.active = bench, False
        for signal in (bench.project_changed, bench.frame_changed):
            signal.connect(self.draw)

    def lines(self) -> Array | None:
        """(lines, 2, 2): the two ends of each."""
        raise NotImplementedError

    def move(self, start: Array, now: Array) -> None:
        raise NotImplementedError

    def release(self) -> None:
        raise NotImplementedError

    def set_active(self, active: bool) -> None:
        if active == self.active:
            return
        self.active = active
        if active:
            self.bench.set_frame("aligned")
            self.bench.part(Cover).put(None)
            self.bench.part(VolumeDisplay).show_views()
        self.draw()
        layer = self.bench.layers.get(self.name)
        if layer is not None:
            layer.mouse_pan = not active
        self.bench.layers.select(self.name if active else VIEWS)
        self.switched.emit()

    def draw(self) -> None:
        bench, layers = self.bench, self.bench.layers
        lines = None if bench.project is None else self.lines()
        if lines is None:
            layers.remove(self.name)
            return
        if bench.frame == "raw":
            layers.hide(self.name)
            return
        layer = layers.show_lines(self.name, lines, self.colour)
        if self._drag not in layer.mouse_drag_callbacks:
            layer.mouse_drag_callbacks.append(self._drag)
            layer.mouse_pan = not self.active

    def half_size(self) -> Array:
        """Half the (width, height) of an aligned view."""
        project = self.bench.project
        assert project is not None
        return np.array(project.alignment.aligned_shape(project.series.view_shape)[::-1]) / 2

    def _drag(self, _layer: Any, event: Any) -> Iterator[None]:
        if not self.active or self.bench.blocked():
            return
        start, moved = self._point(event), False
        yield
        while event.type == "mouse_move" and not self.bench.blocked():
            self.move(start, self._point(event))
            moved = True
            yield
        if moved:
            self.release()

    def _point(self, event: Any) -> Array:
        return np.array(event.position[-2:][::-1]) / self.bench.layers.world_pixel
