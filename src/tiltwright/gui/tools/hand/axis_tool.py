"""Dragging the tilt axis."""

import numpy as np
from qtpy.QtCore import Signal

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.hand.drag_tool import DragTool
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array

SLICE_HEIGHTS = {"Top": -0.5, "Middle": 0.0, "Bottom": 0.5}
"""The heights of the three slices, in half heights from the centre."""


class AxisTool(DragTool):
    """A drag near the middle moves the axis; one near an end turns it. The views follow when the mouse lets go."""

    moved = Signal()
    name, colour = "tilt axis", "#ffd21f"

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._offset = self._turn = 0.0

    def trial(self, alignment: Alignment) -> Alignment:
        """`alignment` about the axis as it is drawn now."""
        if not (self._offset or self._turn):
            return alignment
        return alignment.shifted((-self._offset, 0)).with_axis(alignment.axis + self._turn)

    def lines(self) -> Array | None:
        if not self.active:
            return None
        half, turn = self.half_size(), np.radians(self._turn)
        centre, along = np.array([self._offset, 0]), np.array([-np.sin(turn), np.cos(turn)]) * half[1]
        across = np.array([np.cos(turn), np.sin(turn)]) * half[0] / 12
        ticks = [centre + height * along for height in SLICE_HEIGHTS.values()]
        return np.array([(centre - along, centre + along), *[(tick - across, tick + across) for tick in ticks]])

    def move(self, start: Array, now: Array) -> None:
        if abs(start[1]) < self.half_size()[1] * SLICE_HEIGHTS["Bottom"]:
            self._offset = float(now[0] - start[0])
        else:
            self._turn = float(np.degrees(np.arctan((start[0] - now[0]) / start[1])))
        self.draw()
        self.moved.emit()

    def release(self) -> None:
        project = self.bench.project
        moved = None if project is None else self.trial(project.alignment)
        self._offset = self._turn = 0.0
        if moved is None or self.bench.blocked():
            self.draw()
        else:
            self.bench.document.edit(moved, "Moved the tilt axis.")
