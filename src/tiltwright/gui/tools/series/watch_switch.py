"""The switch that aligns a folder's views while they are being recorded."""

from pathlib import Path

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QFileDialog, QLineEdit, QWidget

from tiltwright.gui.series_list.control import SeriesList
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import Note, Switch, fill, row
from tiltwright.model.messages import worded
from tiltwright.model.progress import Progress
from tiltwright.workflow.watch.batch import Batch
from tiltwright.workflow.watch.run import FolderWatch


class WatchSwitch(QWidget):
    """Watching is the long job, so nothing else changes the project meanwhile, and Cancel ends it too."""

    _heard = Signal(object, object)

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._watch: object = None
        self._first, self._news = True, ""
        self.switch = Switch(
            bench,
            "Watch a folder",
            "Align the views as their files appear: by contour once 90° are in, otherwise by correlation.",
            self._switched,
            self._blocked,
        )
        self.angles = QLineEdit()
        self.angles.setPlaceholderText("planned angles")
        self.angles.setToolTip(
            "<p>FIRST:LAST:STEP or a file. Not needed if the folder or its files give the angles.</p>"
        )
        self.status = Note()
        self.status.hide()
        fill(self, row(self.switch, self.angles), self.status, stretch=False)
        self._heard.connect(self._show, Qt.ConnectionType.QueuedConnection)
        bench.jobs.busy_changed.connect(self._job_changed)

    def start(self, folder: Path) -> None:
        bench, token = self._bench, object()

        def tell(news: Batch | str) -> None:
            if self._watch is token and bench.is_open:
                self._heard.emit(token, news)

        def work(progress: Progress) -> Batch:
            watch.follow(progress)
            return watch.finish(progress)

        series = bench.series
        axis = series.axis if series is not None and series.path == folder else None
        watch = FolderWatch(folder, None, self.angles.text().strip() or None, axis, tell, tell)
        bench.jobs.cancel()
        self._watch, self._first = token, True
        self._show(token, f"Waiting for views in {folder.name}.")
        bench.jobs.run(f"Watching {folder.name}", work, lambda batch: self._show(token, batch), owner=token)

    def _blocked(self) -> str:
        return self._bench.blocked() if self._bench.jobs.busy and not self._is_watching() else ""

    def _is_watching(self) -> bool:
        return self._watch is not None and self._bench.jobs.busy and self._bench.jobs.owner is self._watch

    def _switched(self, on: bool) -> None:
        if not on:
            self._bench.jobs.cancel()
            return
        self.switch.setChecked(False)  # until the watch has really begun
        series = self._bench.series
        near = "" if series is None or series.path is None else str(series.path)
        if name := QFileDialog.getExistingDirectory(self, "Watch a folder of views", near):
            self.start(Path(name))

    def _job_changed(self) -> None:
        watching = self._is_watching()
        self.switch.setChecked(watching)
        self.angles.setEnabled(not watching)
        if not watching and self._watch is not None:
            self._watch = None
            self.status.setText(f"{self._news} No longer watching.")

    def _show(self, token: object, news: Batch | str) -> None:
        if token is not self._watch:
            return
        self._news = worded(news, "window") if isinstance(news, str) else news.describe()
        self.status.setText(self._news)
        self.status.show()
        bench = self._bench
        if isinstance(news, str) or news.project is bench.project:
            return
        camera, grown = bench.viewer.scene.camera, news.project.series is not bench.series
        centre, zoom = camera.center, camera.zoom
        if not self._first:
            bench.part(SeriesList).let_current_become(news.project.series)
        # Undo brings back what was open before the watch, not each batch.
        bench.document.commit(news.project, news.prepared, undoable=self._first)
        if self._first:
            bench.set_frame("aligned")
        else:
            camera.center, camera.zoom = centre, zoom
        if grown:
            bench.set_view(len(news.project.series) - 1)
        self._first = False
