"""The controls of a rectangle: the region to align on, or the crop."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.hand.region_tool import RectangleTool
from tiltwright.gui.widgets.basic import Button, Hint, Switch, fill, row


class RectangleRow(QWidget):
    def __init__(self, bench: Workbench, tool: RectangleTool, tip: str) -> None:
        super().__init__()
        self._bench, self._tool, self._extent = bench, tool, Hint()
        tip = f"Drag a rectangle over the untilted view. {tip}"
        self.switch = Switch(bench, f"Draw a {tool.name}", tip, tool.set_active)
        clear = Button(bench, f"No {tool.name}", "Use the whole view again.", partial(tool.keep, None), self._none)
        fill(self, row(self.switch, self._extent, clear, equal=True), stretch=False)
        for signal in (tool.switched, bench.project_changed):
            signal.connect(self._show)
        self._show()

    def hideEvent(self, event: Any) -> None:
        if self._bench.is_open:
            self._tool.set_active(False)

    def _none(self) -> str:
        return self._bench.blocked() or ("" if self._tool.kept else f"No {self._tool.name} has been drawn.")

    def _show(self) -> None:
        kept = self._tool.kept
        self.switch.setChecked(self._tool.active)
        self._extent.setText(f"{kept[1] - kept[0]:g} x {kept[3] - kept[2]:g} px" if kept else "whole view")
