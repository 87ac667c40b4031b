"""The switch for local motion, and the ways to look at it."""

from typing import Any

from qtpy.QtWidgets import QWidget

from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.slices.subject import WITH_MOTION, WITHOUT_MOTION
from tiltwright.gui.slices.viewer import SliceViewer
from tiltwright.gui.tools.methods.motion_arrows import MotionArrows
from tiltwright.gui.widgets.basic import Button, Hint, Switch, fill, row
from tiltwright.workflow.project.local_motion import is_switched_off, with_motion

SWITCH_TIP = (
    "Let the specimen bend, warp and shrink. Aligning automatically then looks for such motion, and keeps it if it "
    "helps. Untick it to treat the specimen as rigid; motion that was found comes back when you tick it again."
)


class MotionControls(QWidget):
    def __init__(self, bench: Workbench, brief: bool = False) -> None:
        """A `brief` one is the switch alone."""
        super().__init__()
        self._bench, self.marks, self.status = bench, bench.part(MotionArrows), Hint()
        self.switch = Switch(bench, "Follow local motion", SWITCH_TIP, self._switch, self._busy)
        tip = "Show on each view how far the specimen has moved there, while this tool is open."
        self.arrows = Switch(bench, "Arrows", tip, self._show_arrows, self._none_in_use)
        self.arrows.setChecked(not brief)
        tip = "Show slices with and without the local motion side by side."
        compare = Button(bench, "Compare…", tip, self._compare, self._none_found)
        fill(self, row(self.switch, self.arrows, compare), self.status, stretch=False)
        if brief:
            for widget in (self.arrows, compare, self.status):
                widget.hide()
        bench.project_changed.connect(self._show)
        self._show()

    def showEvent(self, event: Any) -> None:
        self.marks.set_shown(self.arrows.isChecked())
        self._show()

    def hideEvent(self, event: Any) -> None:
        if self._bench.is_open:
            self.marks.set_shown(False)

    def _busy(self) -> str:
        return self._bench.blocked() if self._bench.jobs.busy else ""

    def _none_found(self) -> str:
        project = self._bench.project
        return "No local motion has been found." if project is None or with_motion(project) is None else ""

    def _none_in_use(self) -> str:
        project = self._bench.project
        return "Local motion is switched off." if project and is_switched_off(project) else self._none_found()

    def _switch(self, on: bool) -> None:
        self._bench.aligning.set_local_motion(on)
        self._show()

    def _show_arrows(self, shown: bool) -> None:
        if shown:
            self._bench.part(Cover).put(None)
            self._bench.part(Display).bring_back()
        self.marks.set_shown(shown)

    def _compare(self) -> None:
        self._bench.part(SliceViewer).compare(WITH_MOTION, WITHOUT_MOTION)

    def _show(self) -> None:
        project, on = self._bench.project, self._bench.aligning.local_motion
        self.switch.setChecked(on)
        if project is not None and project.alignment.motion is not None:
            self.status.setText("In use.")
        elif project is not None and is_switched_off(project):
            self.status.setText("Off. The motion that was found is kept.")
        else:
            self.status.setText("None found yet." if on else "Off: a rigid specimen.")
