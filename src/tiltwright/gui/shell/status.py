"""The progress of the running job, and the verdict on the current alignment."""

from html import escape

from qtpy.QtCore import Qt, QUrl
from qtpy.QtWidgets import QProgressBar, QSizePolicy, QTextBrowser, QWidget
from superqt import QElidingLabel

from tiltwright.gui.shell.scoring import Scoring
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import Button, fill, row
from tiltwright.gui.widgets.theme import colours
from tiltwright.judge.cures import cure_for
from tiltwright.model.messages import worded
from tiltwright.model.progress import Update
from tiltwright.model.result import Assessment
from tiltwright.workflow.document.edits import apply_cure
from tiltwright.workflow.project.history import Project

WELCOME = (
    "<b>Open a tilt series to begin.</b><br>Drop a file or folder on the window, or use <i>Open file</i> above. "
    "No data at hand? Try a sample."
)


class JobStatus(QWidget):
    """Seen only while a long job runs."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.message, self.bar = QElidingLabel(), QProgressBar()
        self.message.setTextFormat(Qt.TextFormat.PlainText)
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.bar.setToolTip("How much of the job is done.")
        self._stop = Button(
            bench,
            "Stop and keep",
            "End now, and keep the best alignment so far.",
            bench.aligning.stop,
            self._nothing_yet,
        )
        cancel = Button(bench, "Cancel", "End now, and leave everything as it was.", bench.jobs.cancel, str)
        fill(self, row(self.bar, self._stop, cancel), self.message, stretch=False)
        bench.jobs.reported.connect(self._report)

    def _nothing_yet(self) -> str:
        return "This job has no alignment to keep yet." if self._bench.aligning.best_so_far is None else ""

    def _report(self, update: Update) -> None:
        self.bar.setValue(round(100 * update.fraction))
        self.message.setText(update.message)
        self._stop.refresh()


class Verdict(QTextBrowser):
    """What to do next; or the verdict, its reasons, the excluded views and what the method chose."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._scoring = bench, bench.part(Scoring)
        self._html = ""
        self.setOpenLinks(False)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumHeight(70)
        self.setToolTip("The verdict on the current alignment, judged from the images alone, and how it came about.")
        self.anchorClicked.connect(self._follow)
        for signal in (bench.project_changed, bench.theme_changed, bench.jobs.busy_changed, self._scoring.failed):
            signal.connect(self._show)
        bench.jobs.reported.connect(self._show)
        self._show()

    def _show(self) -> None:
        bench = self._bench
        if bench.project is not None and bench.aligning.running:
            html = f"<b>{escape(bench.jobs.title)}…</b><br>The views, plots and slices show the best result so far."
        elif bench.project is not None:
            html = self._judgement(bench.project) + self._excluded(bench.project) + _listed(bench.project.step.notes)
        elif bench.series is None:
            html = WELCOME
        elif bench.series.angles is None:
            html = (
                "<b>This series has no tilt angles.</b><br>On the Series tab, type them as FIRST:LAST:STEP in degrees "
                "(such as -60:60:2), or choose the file that lists them."
            )
        else:
            html = "Reading the views…" if bench.jobs.busy else "The views have not been read. Use <i>Read again</i>."
        if html != self._html:
            self._html = html
            self.setHtml(html)

    def _judgement(self, project: Project) -> str:
        step, assessment = project.step, project.step.assessment
        if step.action == "unaligned" and (assessment is None or assessment.verdict != "good"):
            return "<b>Not aligned yet.</b> Click <i>Align automatically</i>."
        if assessment is None:
            failure = self._scoring.failures.get(step)
            return "<b>Scoring…</b>" if failure is None else f"<b>No verdict.</b> {escape(failure)}"
        colour = colours(self._bench).verdicts[assessment.verdict]
        return (
            f"<b style='color: {colour}; font-size: 12pt'>{assessment.verdict.capitalize()}</b> &nbsp; "
            f"tilt axis at {step.alignment.axis:z.2f}°{self._reasons(assessment)}"
        )

    def _reasons(self, assessment: Assessment) -> str:
        """Each with a link that applies its cure, if it has one."""
        style = f"style='color: {colours(self._bench).lines[0]}'"
        links = [""] * len(assessment.reasons)
        for at, finding in enumerate(assessment.findings):
            if cure := cure_for(finding):
                links[at] = f" <a {style} href='cure:{at}'>{cure.words}</a>"
        return "".join(_line(escape(reason) + link) for reason, link in zip(assessment.reasons, links, strict=True))

    def _excluded(self, project: Project) -> str:
        alignment, style = project.alignment, f"style='color: {colours(self._bench).lines[0]}'"
        views = [view for view in self._bench.order if alignment.excluded[view]]
        links = ", ".join(f"<a {style} href='#{view}'>{alignment.tilts[view]:+z.1f}°</a>" for view in views)
        return f"<div>Excluded: {links} (<a {style} href='#all'>bring all back</a>)</div>" if views else ""

    def _follow(self, link: QUrl) -> None:
        bench = self._bench
        if link.scheme() == "cure":
            assessment = bench.project and bench.project.assessment
            if assessment and (cure := cure_for(assessment.findings[int(link.path())])):
                apply_cure(bench.document, cure, lambda: bench.aligning.run("auto"))
        elif link.fragment() != "all":
            bench.set_view(int(link.fragment()))
        elif bench.project is not None and not bench.blocked():
            alignment = bench.project.alignment
            bench.document.edit(alignment.excluding(alignment.excluded, False), "Brought all views back.")


def _listed(sentences: tuple[str, ...]) -> str:
    return "".join(_line(escape(worded(sentence, "window"))) for sentence in sentences)


def _line(html: str) -> str:
    return f"<div style='margin-top: 2px'>{html}</div>"
