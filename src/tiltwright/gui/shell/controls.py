"""What the Align dock holds: the stages, one main button, the open tool, and the verdict."""

from functools import partial
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QGridLayout, QPushButton, QSizePolicy, QStackedWidget, QWidget

from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.shell.card import Card
from tiltwright.gui.shell.details import Details
from tiltwright.gui.shell.job_status import JobStatus
from tiltwright.gui.shell.notices import show_warning
from tiltwright.gui.shell.stages import STAGES, Stage, is_aligned
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.slices.viewer import SliceViewer
from tiltwright.gui.tools.series.recovery import RecoveryOffer
from tiltwright.gui.tools.volume.display import VolumeDisplay
from tiltwright.gui.widgets.basic import fill, row, scrolling
from tiltwright.gui.widgets.theme import colours
from tiltwright.workflow.plugins import plugin_notices

STAGE_HEIGHT, MAIN_HEIGHT, TOOLS_A_ROW = 40, 44, 3
TOOLS = {tool.title: (stage, tool) for stage in STAGES for tool in stage.tools}


class Controls(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self.tool = bench, ""
        self.panels: dict[str, Any] = {title: bench.part(tool.panel) for title, (_, tool) in TOOLS.items()}
        self.job, self.card, self.details = JobStatus(bench), Card(bench), Details(bench)
        self.stage_buttons = {stage.title: _toggle("", stage.tip, partial(self._enter, stage)) for stage in STAGES}
        self.tool_buttons: dict[str, QPushButton] = {}
        self._last: dict[str, str] = {}
        """The tool that was last open in each stage."""
        self._is_arriving = False

        # The main buttons and the progress bar take turns in one place, so that nothing below them moves.
        self._mains, self._pages = QStackedWidget(), QStackedWidget()
        self._mains.setFixedHeight(MAIN_HEIGHT)
        self._mains.addWidget(self.job)
        self._areas = {title: scrolling(panel) for title, panel in self.panels.items()}
        for title, panel in self.panels.items():
            self._pages.addWidget(self._areas[title])
            if hasattr(panel, "main"):
                panel.main.setObjectName("main")
                self._mains.addWidget(panel.main)
        self._pages.addWidget(self.details)
        self._tool_bars = {stage.title: self._tool_bar(stage) for stage in STAGES}
        path = row(*self.stage_buttons.values(), equal=True)
        path.setFixedHeight(STAGE_HEIGHT)
        for button in self.stage_buttons.values():
            button.setObjectName("stage")
        parts = path, self._mains, *self._tool_bars.values(), self._pages, self.card
        fill(self, *parts, stretch=False).setStretchFactor(self._pages, 1)

        self.card.details.toggled.connect(self._show_page)
        for signal in (bench.project_changed, bench.volumes_changed, bench.jobs.busy_changed):
            signal.connect(self._show_state)
        bench.views_replaced.connect(self._expect_series)
        bench.project_changed.connect(self._greet_series)
        bench.tool_wanted.connect(self.open)
        bench.theme_changed.connect(self._paint)
        self._paint()
        self.open("Open" if bench.project is None else "Automatic")
        if notices := plugin_notices():
            show_warning(" ".join(notices))

    def open(self, title: str) -> None:
        """Open a tool, and its stage."""
        bench, (stage, tool) = self._bench, TOOLS[title]
        self.tool = self._last[stage.title] = title
        if tool.on_views and bench.layers.get(VIEWS):
            bench.part(Cover).put(None)
            bench.part(VolumeDisplay).show_views()
        self.card.details.setChecked(False)
        for each in sorted(STAGES, key=lambda each: each is stage):
            self._tool_bars[each.title].setVisible(each is stage and len(stage.tools) > 1)
        self._show_page()
        self._show_state()
        bench.tool_opened.emit(title)

    def _enter(self, stage: Stage) -> None:
        project = self._bench.project
        has_tracks = project is not None and bool(project.step.tracks)
        first = "Views" if stage.title == "Correct" and not has_tracks else stage.tools[0].title
        self.open(self._last.get(stage.title, first))

    def _tool_bar(self, stage: Stage) -> QWidget:
        bar = QWidget()
        grid, across = QGridLayout(bar), len(stage.tools) if len(stage.tools) <= TOOLS_A_ROW + 2 else TOOLS_A_ROW
        grid.setContentsMargins(0, 0, 0, 4)
        grid.setSpacing(2)
        for place, tool in enumerate(stage.tools):
            self.tool_buttons[tool.title] = _toggle(tool.title, tool.tip or stage.tip, partial(self.open, tool.title))
            self.tool_buttons[tool.title].setObjectName("tool")
            grid.addWidget(self.tool_buttons[tool.title], *divmod(place, across))
        return bar

    def _show_page(self) -> None:
        typing: Any = QApplication.focusWidget()
        if typing is not None and self._pages.isAncestorOf(typing):
            typing.clearFocus()  # or Qt would hand the keyboard to a field of the next page
        self._pages.setCurrentWidget(self.details if self.card.details.isChecked() else self._areas[self.tool])

    def _show_state(self) -> None:
        bench, (stage, _) = self._bench, TOOLS[self.tool]
        main = getattr(self.panels[self.tool], "main", None) or self.panels[stage.tools[0].title].main
        self._mains.setCurrentWidget(self.job if bench.jobs.busy else main)
        for number, each in enumerate(STAGES, 1):
            button = self.stage_buttons[each.title]
            button.setText(f"{'✓' if each.is_done(bench) else number}\n{each.title}")
            button.setChecked(each is stage)
        for title, button in self.tool_buttons.items():
            button.setChecked(title == self.tool)
            button.setVisible(title == self.tool or TOOLS[title][1].applies(bench))

    def _expect_series(self) -> None:
        series = self._bench.series
        self._is_arriving = series is not None and series.angles is not None and self._bench.project is None
        self._last.clear()
        if series is not None and series.angles is None:
            self._bench.part(Cover).put(None)
            self.open("Open")

    def _greet_series(self) -> None:
        """One that needs no more input goes on to Align. An aligned one, or a sinogram, shows its slices."""
        bench = self._bench
        if not self._is_arriving or bench.project is None:
            return
        self._is_arriving = False
        is_asking = self.tool == "Open" and bench.part(RecoveryOffer).found
        if not is_asking and (self.tool == "Open" or not is_aligned(bench)):
            self.open("Automatic")
        cover = bench.part(Cover)
        if not TOOLS[self.tool][1].on_views and cover.preview is None:
            cover.put(bench.part(SliceViewer) if is_aligned(bench) or bench.project.series.is_thin else None)

    def _paint(self) -> None:
        theme = colours(self._bench)
        self.setStyleSheet(
            "QPushButton#main { font-size: 12pt; font-weight: bold; }"
            f"QPushButton#main:enabled {{ background: {theme.selected}; }}"
            "QPushButton#stage, QPushButton#tool { background: transparent; border-radius: 0; padding: 3px 0;"
            f" border-bottom: 2px solid {theme.raised}; }}"
            "QPushButton#stage { font-weight: bold; padding: 0; }"
            f"QPushButton#stage:hover, QPushButton#tool:hover {{ background: {theme.raised}; }}"
            "QPushButton#stage:checked, QPushButton#tool:checked"
            f" {{ background: {theme.raised}; border-bottom: 2px solid {theme.lines[0]}; }}"
        )


def _toggle(text: str, tip: str, action: Any) -> QPushButton:
    button = QPushButton(text)
    button.setCheckable(True)
    button.setToolTip(f"<p>{tip}</p>")
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    button.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
    button.clicked.connect(lambda: action())
    return button
