"""What lies behind the card: the history, and the account of the current entry."""

from html import escape

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSplitter, QTextBrowser

from tiltwright.gui.shell.history import History
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.model.messages import worded
from tiltwright.workflow.report.summary import alignment_details


class Details(QSplitter):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(Qt.Orientation.Vertical)
        self._bench, self._html = bench, ""
        self.history, self.account = History(bench), QTextBrowser()
        self.account.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.account.setMinimumHeight(40)
        for part in (self.history, self.account):
            self.addWidget(part)
        self.setSizes([130, 200])
        bench.project_changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        project, html = self._bench.project, ""
        if project is not None:
            reasons = () if project.assessment is None else project.assessment.reasons
            figures = tuple(f"{name}: {text}" for name, text in alignment_details(project).items())
            parts = {"What the judge found": (*reasons, *figures), "What was done": project.step.notes}
            for title, sentences in parts.items():
                lines = "".join(f"<p style='margin: 3px 0'>{escape(worded(each, 'window'))}</p>" for each in sentences)
                html += lines and f"<p style='margin: 5px 0 0'><b>{title}</b></p>{lines}"
        if html != self._html:
            self._html = html
            self.account.setHtml(html)
