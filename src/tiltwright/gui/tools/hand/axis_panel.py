"""Correct > Axis: drag the tilt axis, or give the volume the other hand."""

from functools import partial
from typing import Any

from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.hand.axis_tool import AxisTool
from tiltwright.gui.widgets.basic import Button, Heading, Hint, Switch, fill
from tiltwright.workflow.project.edits import mirrored
from tiltwright.workflow.report.summary import handedness


class AxisPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._tool, self.hand = bench, bench.part(AxisTool), Hint()
        tip = "Refine all views by consistency, starting from this axis."
        self.main = Button(bench, "Refine from here", tip, partial(bench.aligning.run, "consistency"))
        self.drag_axis = Switch(bench, "Drag the axis", "Untick it to pan the view instead.", self._tool.set_active)
        fill(
            self,
            self.main,
            self.drag_axis,
            Hint("Drag its middle to move it, or an end to turn it, until the three slices below show no arcs."),
            Heading("Handedness"),
            Button(bench, "Mirror", "Give the volume the other hand, by turning the tilt axis by 180°.", self._mirror),
            self.hand,
        )
        self._tool.switched.connect(self._show)
        bench.project_changed.connect(self._show)
        self._show()

    def showEvent(self, event: Any) -> None:
        self._tool.set_active(self._bench.project is not None)

    def hideEvent(self, event: Any) -> None:
        if self._bench.is_open:
            self._tool.set_active(False)

    def _mirror(self) -> None:
        if self._bench.project is not None:
            self._bench.document.commit(mirrored(self._bench.project))

    def _show(self) -> None:
        project = self._bench.project
        self.drag_axis.setChecked(self._tool.active)
        self.hand.setText("" if project is None else f"The hand is {handedness(project)}.")
