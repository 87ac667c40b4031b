"""Slices from the top, middle and bottom of the specimen, which follow the axis as it is dragged."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.slices.openings import Openings
from tiltwright.gui.tools.hand.axis_tool import SLICE_HEIGHTS, AxisTool
from tiltwright.gui.widgets.basic import Hint, fill, row
from tiltwright.gui.widgets.images import Picture, polarity
from tiltwright.model.arrays import Array
from tiltwright.workflow.volume.preview import preview_sections

ADVICE = "Arcs that bend the same way in all three: move the axis. Opposite ways at the top and bottom: turn it."


class AxisSlices(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._tool = bench, bench.part(AxisTool)
        self.pictures = {name: Picture(bench, f"The XZ slice at the {name.lower()} tick.") for name in SLICE_HEIGHTS}
        self._advice = Hint(ADVICE)
        fill(self, self._advice, row(*self.pictures.values()), stretch=False).setStretch(1, 1)
        for signal in (self._tool.moved, bench.alignment_changed, bench.prepared_changed):
            signal.connect(self._request)

    def showEvent(self, event: Any) -> None:
        self._request()

    def _request(self) -> None:
        prepared, alignment = self._bench.prepared, self._bench.alignment
        if prepared is not None and alignment is not None and self.isVisible():
            trial = self._tool.trial(alignment)
            self._advice.setText(f"Axis at {trial.axis:z.2f}°. {ADVICE}")
            heights = np.array(list(SLICE_HEIGHTS.values())) * self._tool.half_size()[1]
            opening = self._bench.part(Openings).opening
            work = partial(
                preview_sections, prepared, trial, heights, denoiser=None if opening is None else opening.denoiser
            )
            self._bench.jobs.preview("axis", work, partial(self._show, polarity(prepared)), keep_up=True)

    def _show(self, sign: np.float32, made: tuple[Array, int]) -> None:
        for (name, picture), plane in zip(self.pictures.items(), made[0], strict=True):
            picture.show_image(sign * plane, name, made[1])
