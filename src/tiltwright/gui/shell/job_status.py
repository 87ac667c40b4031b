"""The progress of the running job."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QProgressBar, QSizePolicy, QWidget
from superqt import QElidingLabel

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import Button, fill, row
from tiltwright.model.progress import Update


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
