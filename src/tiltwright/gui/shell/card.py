"""The verdict on the current alignment, its figures, and one next step."""

from collections.abc import Callable
from functools import partial

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFrame, QGridLayout, QLabel, QSizePolicy

from tiltwright.gui.shell.scoring import Scoring
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.landmarks.editor import TrackEditor
from tiltwright.gui.widgets.basic import Button, Lines, fill, row
from tiltwright.gui.widgets.lengths import length_text
from tiltwright.gui.widgets.theme import colours
from tiltwright.judge.cures import NextStep, next_step
from tiltwright.model.messages import worded
from tiltwright.model.result import Assessment
from tiltwright.workflow.document.edits import apply_cure
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.report.summary import error_text

FACTS = {
    "Tilt axis": "From the image's vertical, clockwise on screen.",
    "Thickness": "Of a slab.",
    "Excluded": "Views that are left out. Correct > Views lists them.",
    "Residual": "The mean distance of the tracks' points from where the alignment puts them.",
}
NONE = "—"
CAUSE_LINES, ROW_HEIGHT, FACT_HEIGHT = 3, 26, 18
METHOD_OF, TOOL_OF = {"align": "auto", "local": "local"}, {"seed": "Landmarks", "angles": "Open"}
"""What each kind of next step runs or opens."""
Offer = tuple[str, Callable[[], object]]


class Card(QFrame):
    """Every part keeps its size and its place, whatever it says."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._scoring, self._tracks = bench, bench.part(Scoring), bench.part(TrackEditor)
        self._tool = ""
        self._next: Offer | None = None
        self.verdict, self.error, self.cause = QLabel(), QLabel(), Lines(CAUSE_LINES)
        self.error.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.error.setToolTip("<p>The estimated misalignment, judged from the images alone, in unbinned pixels.</p>")
        self.facts = {name: QLabel() for name in FACTS}
        for label in (self.error, *self.facts.values()):
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.next = Button(bench, "", "The next step.", self._go_on, self._waiting)
        self.details = Button(bench, "Details", "The history, and how this alignment came about.", str, str)
        self.details.setCheckable(True)
        policy = QSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        policy.setRetainSizeWhenHidden(True)
        policy.setHorizontalStretch(1)
        self.next.setSizePolicy(policy)
        for button in (self.next, self.details):
            button.setFixedHeight(ROW_HEIGHT)
        heading, table = row(self.verdict), QFrame()
        heading.layout().addWidget(self.error, 1)  # type: ignore[union-attr, call-arg]
        heading.setFixedHeight(ROW_HEIGHT)
        grid = QGridLayout(table)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(2)
        for place, (name, tip) in enumerate(FACTS.items()):
            for column, label in enumerate((QLabel(name, objectName="fact"), self.facts[name])):  # type: ignore[call-overload]
                label.setToolTip(f"<p>{tip}</p>")
                label.setFixedHeight(FACT_HEIGHT)
                grid.addWidget(label, place // 2, 2 * (place % 2) + column)
                grid.setColumnStretch(2 * (place % 2) + column, column)
        fill(self, heading, table, self.cause, row(self.next, self.details), stretch=False).setContentsMargins(
            8, 4, 8, 8
        )
        self.setObjectName("card")
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        for signal in (bench.volumes_changed, bench.theme_changed, bench.jobs.busy_changed, self._scoring.failed):
            signal.connect(self._show)
        bench.tool_opened.connect(self._follow_tool)
        self._show()

    def _waiting(self) -> str:
        return self._bench.blocked() if self._bench.jobs.busy else ""

    def _go_on(self) -> None:
        if self._next is not None:
            self._next[1]()

    def _follow_tool(self, title: str) -> None:
        self._tool = title
        self._show()

    def _show(self) -> None:
        project, theme = self._bench.project, colours(self._bench)
        heading, cause, judged = self._state()
        colour = theme.faint if judged is None else theme.verdicts[judged.verdict]
        style = (
            f"#card {{ background: {theme.card}; border-left: 4px solid {colour}; }}"
            f"#card QLabel, #card .QFrame, #card .QWidget {{ background: transparent; }}"
            "#card Lines { font-size: 8pt; }"
            f"#fact {{ color: {theme.faint}; }}"
            f"QPushButton:checked {{ background: {theme.selected}; }}"
        )
        if style != self.styleSheet():
            self.setStyleSheet(style)
        self.verdict.setText(f"<b style='color: {colour if judged else theme.text}; font-size: 13pt'>{heading}</b>")
        self.error.setText("" if judged is None or project is None else f"error {error_text(project)}")
        self.cause.setText(cause)
        figures = {} if project is None or project.alignment.is_unaligned else self._figures(project)
        for name, label in self.facts.items():
            label.setText(figures.get(name, NONE))
        self._next = self._next_step(judged)
        self.next.setText("" if self._next is None else self._next[0])
        self.next.setVisible(self._next is not None)

    def _state(self) -> tuple[str, str, Assessment | None]:
        """The heading, the sentence under the figures, and the assessment if it is to be shown."""
        bench, series, project = self._bench, self._bench.series, self._bench.project
        if series is None:
            return "No series", "Open a tilt series, or drop a file or folder on the window.", None
        if series.angles is None:
            return "No tilt angles", "Type them as FIRST:LAST:STEP, or choose their file.", None
        if project is None:
            return ("Reading…", "", None) if bench.jobs.busy else ("Not read", "The views could not be read.", None)
        if bench.aligning.running:
            return "Aligning…", "The pictures show the best result so far.", None
        judged = project.assessment
        if project.alignment.is_unaligned and (judged is None or judged.verdict != "good"):
            span = f"{series.angles.min():z.0f}° to {series.angles.max():z.0f}°"
            pixel = f"{length_text(1, series.pixel_size, 4)} per pixel" if series.pixel_size else "pixel size unknown"
            return "Not aligned", f"{len(series)} views, {span}, {pixel}.", None
        if judged is None:
            failure = self._scoring.failures.get(project.step)
            return ("Judging…", "", None) if failure is None else ("No verdict", failure, None)
        return judged.verdict.capitalize(), cause_of(judged), judged

    def _figures(self, project: Project) -> dict[str, str]:
        # While a correction is being judged, the thickness is the one that was last measured.
        alignment, judged = project.alignment, last_assessment(project)
        figures = {
            "Tilt axis": f"{alignment.axis:z.2f}°",
            "Excluded": f"{np.count_nonzero(alignment.excluded)} of {len(alignment)}",
        }
        if judged is not None and judged.thickness:
            figures["Thickness"] = length_text(judged.thickness, project.series.pixel_size)
        if (residual := self._tracks.mean_residual) is not None:
            figures["Residual"] = f"{residual:.2f} px"
        return figures

    def _next_step(self, judged: Assessment | None) -> Offer | None:
        bench, volumes = self._bench, self._bench.document.volumes
        if bench.series is None or bench.project is None:
            return self._leading_to("Open", "Open a series" if bench.series is None else "Give the angles")
        if judged is None:
            is_raw = bench.project.alignment.is_unaligned
            return self._leading_to("Automatic", "Next: Align") if is_raw and self._tool == "Open" else None
        if judged.verdict != "good":
            return self._remedy(next_step(judged))
        if volumes.volume is None or volumes.outdated:
            return self._leading_to("Tomogram", "Next: Volume")
        return self._leading_to("Export", "Next: Export")

    def _remedy(self, step: NextStep | None) -> Offer | None:
        run = self._bench.aligning.run
        if step is None:
            return self._leading_to("Views", "Look at the worst views")
        if step.cure is not None:
            return step.words, partial(apply_cure, self._bench.document, step.cure, partial(run, "auto"))
        if step.kind in METHOD_OF:
            return step.words, partial(run, METHOD_OF[step.kind])
        return self._leading_to(TOOL_OF[step.kind], step.words)

    def _leading_to(self, tool: str, words: str) -> Offer | None:
        return None if tool == self._tool else (words, partial(self._bench.tool_wanted.emit, tool))


def last_assessment(project: Project) -> Assessment | None:
    """The current one, or else that from before the changes by hand."""
    step = project.step
    if step.assessment is None and step.action == "manual" and step.parent is not None:
        return project.history[step.parent].assessment
    return step.assessment


def cause_of(judged: Assessment) -> str:
    """The first reason that accounts for a verdict short of good."""
    if judged.verdict == "good":
        return ""
    pairs = list(zip(judged.reasons, judged.findings, strict=False))
    causes = [reason for reason, finding in pairs if finding.verdict == judged.verdict and finding.kind != "error"]
    return worded(next(iter((*causes, *judged.reasons)), ""), "window")
