"""Correct > Mask: what to ignore, and the part of the specimen to align on."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QLabel, QWidget

from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.hand.mask_pen import MaskPen, Mode
from tiltwright.gui.tools.hand.rectangle_row import RectangleRow
from tiltwright.gui.tools.hand.region_tool import RegionTool
from tiltwright.gui.widgets.basic import Button, Heading, Hint, fill, row, slider
from tiltwright.workflow.document.masking import clear_mask

TIPS: dict[Mode, str] = {"Outline": "Drag a loop around it.", "Paint": "Click or drag over it."}


class MaskPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self.pen, self._region = bench, bench.part(MaskPen), bench.part(RegionTool)
        tip = "Align automatically, with what is marked here."
        self.main = Button(bench, "Align again", tip, partial(bench.aligning.run, "auto"))
        self._modes = {mode: Button(bench, mode, tip, partial(self._toggle, mode)) for mode, tip in TIPS.items()}
        for button in self._modes.values():
            button.setCheckable(True)
        clear = Button(bench, "Clear", "Ignore nothing.", partial(clear_mask, bench.document), self._no_mask)
        self._brush = slider(6, 120, "The width of the brush on the screen.")
        self._brush.setValue(self.pen.brush)
        self._brush.valueChanged.connect(partial(setattr, self.pen, "brush"))
        self.region = RectangleRow(bench, self._region, "Refinement and patches then use this part only.")
        fill(
            self,
            self.main,
            Heading("Ignore ice, dirt or a grid bar"),
            Hint("Mark it in one view or in the volume. It is then left out in all views."),
            row(*self._modes.values(), clear, equal=True),
            row(QLabel("Brush"), self._brush),
            Heading("Or align on one part"),
            self.region,
        )
        self._region.switched.connect(self._give_way)

    def showEvent(self, event: Any) -> None:
        self._bench.part(Cover).put(None)
        self.pen.is_wanted = True
        self._use("Outline")

    def hideEvent(self, event: Any) -> None:
        if self._bench.is_open:
            self.pen.is_wanted = False
            self._use(None)

    def _no_mask(self) -> str:
        project = self._bench.project
        return self._bench.blocked() or ("" if project and project.preparation.mask else "Nothing is marked.")

    def _toggle(self, mode: Mode) -> None:
        self._region.set_active(False)
        self._use(None if mode == self.pen.mode else mode)

    def _give_way(self) -> None:
        if self._region.active:
            self._use(None)

    def _use(self, mode: Mode | None) -> None:
        self.pen.mode = mode
        self.pen.refresh()
        self._brush.setEnabled(mode == "Paint")
        for name, button in self._modes.items():
            button.setChecked(name == mode)
