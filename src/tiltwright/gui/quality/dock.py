"""What the Quality dock holds: residuals, a panel of the user's choice, and slices."""

from typing import Any

from qtpy.QtWidgets import QSplitter, QStackedWidget, QWidget

from tiltwright.gui.inspector.window import INSPECT_TIP, Inspector
from tiltwright.gui.quality.axis_slices import AxisSlices
from tiltwright.gui.quality.residuals import Residuals
from tiltwright.gui.quality.slices import SliceComparison
from tiltwright.gui.shell.panels import QUALITY_PANELS
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.hand.axis_tool import AxisTool
from tiltwright.gui.tabs.landmarks.review import TrackReview
from tiltwright.gui.widgets.basic import Button, Choice, fill, row
from tiltwright.gui.widgets.plots import Plot
from tiltwright.workflow.project.local_motion import with_motion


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
        layout: Any = self.slices.choices.layout()
        layout.addWidget(
            Button(bench, "Inspect…", INSPECT_TIP, lambda: bench.part(Inspector).open_over(self), self._unread)
        )
        self._splitter = QSplitter()
        for widget in (self.residuals, middle, self.slices):
            self._splitter.addWidget(widget)
        self._splitter.setSizes([280, 280, 460])
        self.axis_slices, self.tracks = AxisSlices(bench), bench.part(TrackReview)
        fill(self, self._splitter, self.axis_slices, self.tracks, stretch=False)
        for tool in (self._tool, self.tracks):
            tool.switched.connect(self._switch)
        self._switch()
        self._chosen_by_user, self._suited = False, ""
        self.choice.activated.connect(self._keep_choice)
        bench.project_changed.connect(self._suit_specimen)
        self._suit_specimen()

    def _keep_choice(self) -> None:
        self._chosen_by_user = True

    def _suit_specimen(self) -> None:
        """A slab has no centre of mass, and local motion matters more than either."""
        project, prepared = self._tool.bench.project, self._tool.bench.prepared
        if project is None or prepared is None or self._chosen_by_user:
            return
        suited = "Sinogram" if prepared.specimen.fills_view else "Centre of mass"
        suited = suited if with_motion(project) is None else "Local motion"
        if suited != self._suited:
            self._suited = suited
            self.choice.setCurrentText(suited)

    def _unread(self) -> str:
        return self._tool.bench.blocked() if self._tool.bench.project is None else ""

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
        """The axis tool's slices and the tracks need room, so each gets the whole dock."""
        coming = self.axis_slices if self._tool.active else self.tracks if self.tracks.active else self._splitter
        # One goes before the other comes, or the dock would keep the height of both.
        for going in {self._splitter, self.axis_slices, self.tracks} - {coming}:
            going.hide()
        coming.show()
