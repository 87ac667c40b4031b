"""What the dock "All series" holds."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication, QFileDialog, QInputDialog, QMenu, QProgressBar, QWidget

from tiltwright.gui.series_list.control import SeriesList
from tiltwright.gui.series_list.table import SeriesTable
from tiltwright.gui.shell.jobs import notifying
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.export.panel import ExportPanel, name_of
from tiltwright.gui.widgets.basic import Button, Lines, fill, row
from tiltwright.gui.widgets.dialogs import series_folder
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Update
from tiltwright.workflow.batch.folder import Mark
from tiltwright.workflow.batch.listing import Entry
from tiltwright.workflow.document.glance import volume_file
from tiltwright.workflow.export import all_formats

RUN_TIP = (
    "Apply the open series' preparation, methods and volume settings to all that are neither done nor rejected. "
    "A series that you have aligned yourself is only reconstructed."
)
KEYS = {"Control-Up": -1, "Control-Down": 1}


class ListPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self.list = bench, bench.part(SeriesList)
        self.table, self.status, self._bar = SeriesTable(bench, self.list), Lines(2), QProgressBar()
        self._bar.setToolTip("How much of the batch is done.")
        self._scheduler = ""
        self._followed: Entry | None = None

        self.more, self.formats = QMenu(self), QMenu(self)
        self.more.addAction("Add a folder…", notifying(self._add_folder))
        self.more.addAction("Put the results in…", notifying(self._choose_results))
        self.more.addAction("Redo those that are done", notifying(self._redo))
        self.more.addAction("Align all on a dask scheduler…", notifying(self._run_on_scheduler))
        for name in all_formats():
            self.formats.addAction(name_of(name), notifying(partial(self._export, name)))
        more = Button(bench, "More", "Add series, choose the folder for results, or use a cluster.", str, str)
        more.setMenu(self.more)
        tip = "Write the kept series in a format, with the settings of the Export stage."
        export = Button(bench, "Export kept", tip, str, self._none_kept)
        export.setMenu(self.formats)
        self._buttons = (
            Button(bench, "Align all", RUN_TIP, self.list.run, self._cannot_run),
            Button(bench, "Stop", "End the batch. What is done stays done.", self.list.jobs.cancel, str),
            Button(bench, "Keep", "Mark the selected series as kept.", partial(self._mark, "kept"), self._none_chosen),
            Button(bench, "Reject", "Mark them as rejected.", partial(self._mark, "rejected"), self._none_chosen),
            Button(
                bench, "Open volume", "Show the tomogram of the selected series.", self._open_volume, self._no_volume
            ),
            export,
        )
        run, stop, *marking = self._buttons
        fill(self, row(run, self._bar, stop, more), self.table, self.status, row(*marking), stretch=False)

        self.table.clicked.connect(self._clicked)
        self.table.doubleClicked.connect(lambda _: notifying(self._open_volume)())
        selection: Any = self.table.selectionModel()
        for signal in (self.list.changed, self.list.grown, self.list.jobs.busy_changed, selection.selectionChanged):
            signal.connect(self._show)
        self.list.jobs.reported.connect(self._report)
        for key, by in KEYS.items():
            bench.bind_key(key, notifying(partial(self._step, by)))
        self._show()

    def _cannot_run(self) -> str:
        if self._bench.jobs.busy:
            return self._bench.blocked()
        return (
            "" if self.list.unfinished else "All are done." if self.list.runnable else "Add a folder of series first."
        )

    def _redo(self) -> None:
        if self.list.jobs.busy:
            raise InputError("Stop the batch that is running first.")
        self.list.run(redo=True)

    def _no_volume(self) -> str:
        chosen = self.table.chosen()
        return "" if len(chosen) == 1 and volume_file(chosen[0]) else "Select a series that is done."

    def _open_volume(self) -> None:
        if not self._no_volume():
            self.list.open_volume(self.table.chosen()[0])

    def _none_chosen(self) -> str:
        return "" if self.table.chosen() else "Select a series first."

    def _none_kept(self) -> str:
        if self._bench.jobs.busy:
            return self._bench.blocked()
        return "" if any(each.mark == "kept" for each in self.list.entries) else "Mark some series as kept first."

    def _clicked(self, index: Any) -> None:
        """With Ctrl or Shift a click only selects, to mark several."""
        entry = self.table.entry_in(index.row())
        is_open = entry is self.list.current and (entry.work is not None or self.list.shows_results)
        if not QApplication.keyboardModifiers() and not is_open:
            notifying(partial(self.list.open, entry))()

    def _step(self, by: int) -> None:
        chosen = self.table.chosen()
        if chosen and 0 <= (row := self.table.row_of(chosen[0]) + by) < len(self.list.entries):
            self.list.open(self.table.entry_in(row))
            self.table.choose(self.table.entry_in(row))

    def _mark(self, mark: Mark) -> None:
        self.list.mark(self.table.chosen(), mark)

    def _ask_folder(self, title: str) -> Path | None:
        name = QFileDialog.getExistingDirectory(self, title, str(series_folder(self._bench)))
        return Path(name) if name else None

    def _add_folder(self) -> None:
        if folder := self._ask_folder("Add a folder of series, or a batch's results"):
            self.list.add_folder(folder)

    def _choose_results(self) -> None:
        if folder := self._ask_folder("Put the results in"):
            self.list.send_results_to(folder)

    def _run_on_scheduler(self) -> None:
        if reason := self._cannot_run() or "Stop the batch that is running first." * self.list.jobs.busy:
            raise InputError(reason)
        question = "Its address, such as tcp://HOST:8786. The workers must see the series and the results."
        address, accepted = QInputDialog.getText(self, "Dask scheduler", question, text=self._scheduler)
        if accepted and address.strip():
            self._scheduler = address.strip()
            self.list.run(self._scheduler)

    def _export(self, name: str) -> None:
        if folder := self._ask_folder("Export the kept series into"):
            kept = [each for each in self.list.entries if each.mark == "kept"]
            self._bench.part(ExportPanel).export_entries(kept, folder, name)

    def _report(self, update: Update) -> None:
        self._bar.setValue(round(100 * update.fraction))

    def _show(self) -> None:
        current, running = self.list.current, self.list.jobs.busy
        if current is not self._followed and current in self.list.entries and current is not None:
            self._followed = current
            self.table.choose(current)
        for widget, shown in zip((*self._buttons[:2], self._bar), (not running, running, running), strict=True):
            widget.setVisible(shown)
        for button in self._buttons:
            button.refresh()
        chosen = self.table.chosen()
        outcome = chosen[0].outcome if len(chosen) == 1 else None
        self.status.setText(outcome.message if outcome and outcome.status == "failed" else _counts(self.list.entries))
        folders = dict.fromkeys(str(each.folder.parent) for each in self.list.entries if each.folder)
        self.status.setToolTip("\n".join([self.status.text(), *(f"Results go to {folder}" for folder in folders)]))


def _counts(entries: list[Entry]) -> str:
    counts = Counter(word for each in entries for word in (each.state, each.mark) if word not in ("", "new"))
    return ", ".join([f"{len(entries)} series", *(f"{count} {word}" for word, count in sorted(counts.items()))])
