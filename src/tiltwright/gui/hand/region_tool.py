"""Drawing the region to align on."""

import numpy as np
from napari.utils.notifications import show_warning

from tiltwright.gui.hand.drag_tool import DragTool
from tiltwright.gui.series.edits import set_region
from tiltwright.gui.workbench import Workbench, central_view
from tiltwright.model.arrays import Array
from tiltwright.model.series import MIN_SIDE

Region = tuple[float, float, float, float]


class RegionTool(DragTool):
    name, colour = "region", "#22d3ee"

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._drawn: Region | None = None

    def set_active(self, active: bool) -> None:
        if active and self.bench.series is not None:
            self.bench.set_view(central_view(self.bench.series))  # a region is defined in the untilted view
        super().set_active(active)

    def lines(self) -> Array | None:
        region = self._drawn or (self.bench.project and self.bench.project.preparation.region)
        if region is None and not self.active:
            return None
        width, height = self.half_size()
        left, right, top, bottom = region or (-width, width, -height, height)
        corners = np.array([(left, top), (right, top), (right, bottom), (left, bottom)])
        return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)

    def move(self, start: Array, now: Array) -> None:
        corners = np.sort(np.clip([start, now], -self.half_size(), self.half_size()), axis=0).round()
        left, right, top, bottom = map(float, corners.T.ravel())
        self._drawn = left, right, top, bottom
        self.draw()

    def release(self) -> None:
        region, self._drawn = self._drawn, None
        if region is None or self.bench.blocked():
            self.draw()
        elif min(region[1] - region[0], region[3] - region[2]) < MIN_SIDE:
            show_warning(f"Draw a region of at least {MIN_SIDE} pixels each way.")
            self.draw()
        else:
            set_region(self.bench, region)
            self.set_active(False)
