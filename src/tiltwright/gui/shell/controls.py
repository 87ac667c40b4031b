"""What the Align dock holds."""

from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSplitter, QWidget

from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.shell.history import History
from tiltwright.gui.shell.panels import ON_THE_VIEWS, STEP_PANELS
from tiltwright.gui.shell.status import JobStatus, Verdict
from tiltwright.gui.shell.view_bar import ViewBar
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.volume.display import VolumeDisplay
from tiltwright.gui.widgets.basic import Button, fill
from tiltwright.gui.widgets.tabs import Tabs
from tiltwright.gui.widgets.theme import colours

HEADER_HEIGHT = 46


class Controls(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.auto = Button(
            bench,
            "Align automatically",
            "Choose the methods that suit this series, run them, and judge the result.",
            partial(bench.aligning.run, "auto"),
        )
        self.job = JobStatus(bench)
        for widget in (self.auto, self.job):  # they take turns in one place, so nothing below them jumps
            widget.setFixedHeight(HEADER_HEIGHT)
        self.view_bar, self.verdict, self.history = ViewBar(bench), Verdict(bench), History(bench)
        self.tabs = Tabs(bench, [(title, tip, panel(bench)) for title, tip, panel in STEP_PANELS])
        splitter = QSplitter(Qt.Orientation.Vertical)
        for part in (self.tabs, self.verdict, self.history):
            splitter.addWidget(part)
        splitter.setSizes([450, 140, 130])
        splitter.setChildrenCollapsible(False)
        fill(self, self.auto, self.job, self.view_bar, splitter, stretch=False)
        bench.jobs.busy_changed.connect(self._show_job)
        bench.series_changed.connect(self._ask_for_angles)
        bench.tab_opened.connect(self._show_views)
        bench.theme_changed.connect(self._paint)
        self._show_job()
        self._paint()

    def _show_job(self) -> None:
        self.auto.setVisible(not self._bench.jobs.busy)
        self.job.setVisible(self._bench.jobs.busy)

    def _show_views(self, title: str) -> None:
        if title in ON_THE_VIEWS and self._bench.layers.get(VIEWS) and not self._bench.part(Display).showing:
            self._bench.part(VolumeDisplay).show_views()

    def _ask_for_angles(self) -> None:
        if self._bench.series is not None and self._bench.series.angles is None:
            self.tabs.open("Series")

    def _paint(self) -> None:
        self.auto.setStyleSheet(
            "QPushButton { font-size: 12pt; font-weight: bold; }"
            f"QPushButton:enabled {{ background: {colours(self._bench).selected}; }}"
        )
