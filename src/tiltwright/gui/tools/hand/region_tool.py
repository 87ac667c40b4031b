"""Drawing a rectangle: the region to align on, or the crop."""

import numpy as np

from tiltwright.gui.canvas.display import Display
from tiltwright.gui.shell.document_state import central_view
from tiltwright.gui.shell.notices import show_warning
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.hand.drag_tool import DragTool
from tiltwright.model.arrays import Array
from tiltwright.model.region import Region
from tiltwright.model.series import MIN_SIDE
from tiltwright.workflow.document.edits import set_crop, set_region


class RectangleTool(DragTool):
    """Subclasses say where in the project the rectangle is kept."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._drawn: Region | None = None

    @property
    def kept(self) -> Region | None:
        raise NotImplementedError

    def keep(self, region: Region | None) -> None:
        raise NotImplementedError

    def set_active(self, active: bool) -> None:
        if active and self.bench.series is not None:
            self.bench.set_view(central_view(self.bench.series))  # both are defined in the untilted view
        super().set_active(active)

    def lines(self) -> Array | None:
        region = self._drawn or self.kept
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
            show_warning(f"Draw a {self.name} of at least {MIN_SIDE} pixels each way.")
            self.draw()
        else:
            self.keep(region)
            self.set_active(False)


class RegionTool(RectangleTool):
    name, colour = "region", "#22d3ee"

    @property
    def kept(self) -> Region | None:
        return None if self.bench.project is None else self.bench.project.preparation.region

    def keep(self, region: Region | None) -> None:
        set_region(self.bench.document, region)


class CropTool(RectangleTool):
    """While it is on, the whole view shows, so that a crop can grow."""

    name, colour = "crop", "#ff8c00"

    @property
    def kept(self) -> Region | None:
        return None if self.bench.project is None else self.bench.project.crop

    def keep(self, region: Region | None) -> None:
        set_crop(self.bench.document, region)

    def set_active(self, active: bool) -> None:
        self.bench.part(Display).set_uncropped(active)
        super().set_active(active)

    def lines(self) -> Array | None:
        return super().lines() if self.active else None
