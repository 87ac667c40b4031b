"""The history of alignments, with "Copy as script"."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QHeaderView, QTreeWidget, QTreeWidgetItem, QWidget

from tiltwright.gui.shell.document_state import entry_name
from tiltwright.gui.shell.notices import show_info
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.gui.widgets.basic import Button, fill
from tiltwright.workflow.project.script import as_script
from tiltwright.workflow.report.summary import is_measured

COLUMNS = {
    "History": "Click an entry to restore it. Nothing is dropped.",
    "Score": "How badly each view is predicted from the others: 0 is perfect, 1 is no prediction.",
    "Error (px)": "The estimated misalignment, in unbinned pixels.",
    "Verdict": "Good, doubtful or poor.",
}


class History(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.table = QTreeWidget()
        self.table.setHeaderLabels(list(COLUMNS))
        header: Any = self.table.header()
        titles: Any = self.table.headerItem()
        for column, tip in enumerate(COLUMNS.values()):
            titles.setToolTip(column, tip)
            mode = QHeaderView.ResizeMode.ResizeToContents if column else QHeaderView.ResizeMode.Stretch
            header.setSectionResizeMode(column, mode)
        header.setStretchLastSection(False)
        self.table.setToolTip(COLUMNS["History"])
        self.table.setRootIsDecorated(False)
        self.table.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.table.setMinimumHeight(70)
        self.table.itemClicked.connect(self._restore)
        copy = Button(bench, "Copy as script", "Copy the Python that leads to the current entry.", self._copy)
        fill(self, self.table, copy, stretch=False)
        bench.project_changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        project = self._bench.project
        count = 0 if project is None else len(project.history)
        # Rows are reused: one may be in the middle of delivering its click.
        while self.table.topLevelItemCount() > count:
            self.table.takeTopLevelItem(count)
        if project is None:
            return
        for index, step in enumerate(project.history):
            item, found = self.table.topLevelItem(index) or QTreeWidgetItem(self.table), step.assessment
            scores = (
                ("…", "", "")
                if found is None
                else (f"{found.score:.4f}", f"{found.error:.2f}" if is_measured(found) else "?", found.verdict)
            )
            for column, text in enumerate((entry_name(project, index), *scores)):
                item.setText(column, text)
        self.table.setCurrentItem(self.table.topLevelItem(project.current))

    def _restore(self, item: QTreeWidgetItem) -> None:
        project, index = self._bench.project, self.table.indexOfTopLevelItem(item)
        if project is not None and index != project.current and not self._bench.blocked():
            self._bench.document.commit(project.restored(index))
            self._bench.set_frame("aligned")
        self._show()

    def _copy(self) -> None:
        if self._bench.project is not None:
            layer = self._bench.part(Sources).layer
            clipboard: Any = QApplication.clipboard()
            clipboard.setText(as_script(self._bench.project, layer and layer.name))
            show_info("Copied a script that repeats this history.")
