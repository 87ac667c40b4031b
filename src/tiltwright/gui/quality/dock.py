"""What the Quality dock holds: two plots, or the tracks, and the slices while the canvas shows something else."""

from collections.abc import Callable

from qtpy.QtWidgets import QSplitter, QStackedWidget, QWidget

from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.quality.axis_slices import AxisSlices
from tiltwright.gui.quality.mass_plot import MassPlot
from tiltwright.gui.quality.motion_plot import MotionPlot
from tiltwright.gui.quality.peak import CorrelationPeak
from tiltwright.gui.quality.profile import LineProfile
from tiltwright.gui.quality.residuals import Residuals
from tiltwright.gui.quality.sinogram import Sinogram
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.slices.viewer import SliceViewer
from tiltwright.gui.tools.hand.axis_tool import AxisTool
from tiltwright.gui.tools.landmarks.review import TrackReview
from tiltwright.gui.widgets.basic import Choice, fill
from tiltwright.workflow.project.local_motion import with_motion

PANELS: dict[str, Callable[[Workbench], QWidget]] = {
    "Centre of mass": MassPlot,
    "Sinogram": Sinogram,
    "Correlation peak": CorrelationPeak,
    "Line profile": LineProfile,
    "Local motion": MotionPlot,
}
"""The choices for the second plot."""


class Quality(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._tool = bench, bench.part(AxisTool)
        self.residuals, self.slices = Residuals(bench), bench.part(SliceViewer)
        self.panels = {title: panel(bench) for title, panel in PANELS.items()}
        self.choice, self._stack = Choice("Other ways to see misalignment.", self.panels), QStackedWidget()
        for panel in self.panels.values():
            self._stack.addWidget(panel)
        self.choice.currentIndexChanged.connect(self._stack.setCurrentIndex)
        middle, self._plots, left, self._slot = QWidget(), QSplitter(), QWidget(), QWidget()
        fill(middle, self.choice, self._stack, stretch=False)
        for widget in (self.residuals, middle):
            self._plots.addWidget(widget)
        self._plots.setSizes([500, 500])
        self._shown: QWidget | None = None
        self.axis_slices, self.tracks = AxisSlices(bench), bench.part(TrackReview)
        fill(left, self._plots, self.axis_slices, self.tracks, stretch=False)
        self._slot_layout, self._splitter = fill(self._slot, stretch=False), QSplitter()
        for widget in (left, self._slot):
            self._splitter.addWidget(widget)
        fill(self, self._splitter, stretch=False)
        for signal in (self._tool.switched, self.tracks.switched, bench.part(Cover).changed):
            signal.connect(self._switch)
        self._switch()
        self._chosen_by_user, self._suited = False, ""
        self.choice.activated.connect(self._keep_choice)
        for signal in (bench.project_changed, self.slices.measure.toggled):
            signal.connect(self._suit_specimen)
        bench.tool_opened.connect(self._suit_tool)
        self._suit_specimen()

    def _keep_choice(self) -> None:
        self._chosen_by_user = True

    def _suit_tool(self, title: str) -> None:
        if title in PANELS:
            self.choice.setCurrentText(title)

    def _suit_specimen(self) -> None:
        """A slab has no centre of mass, and local motion matters more than either."""
        project, prepared = self._bench.project, self._bench.prepared
        is_measuring = self.slices.measure.isChecked()
        if project is None or prepared is None or (self._chosen_by_user and not is_measuring):
            return
        suited = "Sinogram" if prepared.specimen.fills_view or project.series.is_thin else "Centre of mass"
        suited = "Line profile" if is_measuring else suited if with_motion(project) is None else "Local motion"
        if suited != self._suited:
            self._suited = suited
            self.choice.setCurrentText(suited)

    def _switch(self) -> None:
        coming = self.axis_slices if self._tool.active else self.tracks if self.tracks.active else self._plots
        # One goes before the other comes, or the dock would keep the height of both.
        for going in {self._plots, self.axis_slices, self.tracks} - {coming}:
            going.hide()
        coming.show()
        if coming is not self._shown:
            self._shown, share = coming, 22 if coming is self.tracks else 34
            self._splitter.setSizes([(100 - share) * 100, share * 100])
        cover = self._bench.part(Cover)
        self.slices.set_single(coming is self.tracks and cover.sheet is None)
        self._slot.setVisible(cover.sheet is None and not self._tool.active)
        if cover.sheet is not self.slices and self.slices.parent() is not self._slot:
            self._slot_layout.addWidget(self.slices)
            self.slices.show()
