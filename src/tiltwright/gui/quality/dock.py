"""What the Quality dock holds: residuals, a panel of the user's choice, and slices."""

from qtpy.QtWidgets import QSplitter, QStackedWidget, QWidget

from tiltwright.gui.quality.axis_slices import AxisSlices
from tiltwright.gui.quality.residuals import Residuals
from tiltwright.gui.quality.slices import SliceComparison
from tiltwright.gui.shell.panels import QUALITY_PANELS
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.hand.axis_tool import AxisTool
from tiltwright.gui.widgets.basic import Button, Choice, fill, row
from tiltwright.gui.widgets.plots import Plot


class Quality(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._tool = bench.part(AxisTool)
        self.residuals, self.slices = Residuals(bench), bench.part(SliceComparison)
        self.panels = {title: panel(bench) for title, panel in QUALITY_PANELS}
        self.choice, self._stack = Choice("Other ways to see misalignment.", self.panels), QStackedWidget()
        for panel in self.panels.values():
            self._stack.addWidget(panel)
        self._export = Button(bench, "Export…", "Save this plot as PNG, SVG or CSV.", self._ask, self._no_plot)
        self.choice.currentIndexChanged.connect(self._choose)
        middle = QWidget()
        fill(middle, row(self.choice, self._export), self._stack, stretch=False)
        self._splitter = QSplitter()
        for widget in (self.residuals, middle, self.slices):
            self._splitter.addWidget(widget)
        self._splitter.setSizes([290, 290, 440])
        self.axis_slices = AxisSlices(bench)
        fill(self, self._splitter, self.axis_slices, stretch=False)
        self._tool.switched.connect(self._switch)
        self._switch()
        self._chosen_by_user = False
        self.choice.activated.connect(self._keep_choice)
        bench.prepared_changed.connect(self._suit_specimen)
        self._suit_specimen()

    def _keep_choice(self) -> None:
        self._chosen_by_user = True

    def _suit_specimen(self) -> None:
        """A slab has no centre of mass."""
        prepared = self._tool.bench.prepared
        if prepared is not None and not self._chosen_by_user:
            self.choice.setCurrentText("Sinogram" if prepared.kind == "slab" else "Centre of mass")

    def _plot(self) -> Plot | None:
        panel = self._stack.currentWidget()
        return panel if isinstance(panel, Plot) else panel.findChild(Plot) if panel else None

    def _no_plot(self) -> str:
        if self._plot() is None:
            return "This is a picture, not a plot."
        return "" if self._tool.bench.project else "There is nothing in the plot."

    def _ask(self) -> None:
        plot = self._plot()
        if plot is not None:
            plot.ask_to_export()

    def _choose(self, index: int) -> None:
        self._stack.setCurrentIndex(index)
        self._export.refresh()

    def _switch(self) -> None:
        """Arcs are too fine for small pictures, so the axis tool's slices get the whole dock."""
        # One goes before the other comes, or the dock would keep the height of both.
        going, coming = (self._splitter, self.axis_slices) if self._tool.active else (self.axis_slices, self._splitter)
        going.hide()
        coming.show()
