"""Correct > Mask: the part of the specimen to align on."""

from functools import partial

from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.hand.rectangle_row import RectangleRow
from tiltwright.gui.tools.hand.region_tool import RegionTool
from tiltwright.gui.widgets.basic import Button, Heading, fill


class MaskPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        tip = "Align automatically, with what is marked here."
        self.main = Button(bench, "Align again", tip, partial(bench.aligning.run, "auto"))
        self.region = RectangleRow(bench, bench.part(RegionTool), "Refinement and patches then use this part only.")
        fill(self, self.main, Heading("Align on one part"), self.region)
