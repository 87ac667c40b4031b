"""Volume > Channels: the series' other signals as one set, and a second tilt axis."""

from functools import partial
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QFileDialog, QListWidget, QListWidgetItem, QWidget

from tiltwright.gui.shell.notices import show_info
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.volume.display import VolumeDisplay
from tiltwright.gui.widgets.basic import Button, Heading, Hint, Switch, fill, row
from tiltwright.gui.widgets.dialogs import ask_to_open, ask_to_save, series_folder
from tiltwright.workflow.project.file import PROJECT_SUFFIX, save_project

LIST_HEIGHT = 96


class ChannelsPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._volumes, self._display = bench, bench.document.volumes, bench.part(VolumeDisplay)
        volumes, tip = self._volumes, "Reconstruct the series and every channel, with one alignment."
        self.main = Button(bench, "Reconstruct all channels", tip, volumes.reconstruct_all)
        self.list, self._second = QListWidget(), Hint()
        self.list.setToolTip("<p>Click a channel to work on it: Reconstruct, Surfaces and Export then use it.</p>")
        self.list.setFixedHeight(LIST_HEIGHT)
        self.list.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.list.currentTextChanged.connect(self._choose)
        tip = "Show all channels at once, each in its colour."
        self.together = Switch(bench, "Overlay", tip, self._display.set_together, str)
        self.together.setChecked(self._display.together)
        tip = "Other signals from the same scans, such as X-ray maps. You can choose several."
        add = Button(bench, "Add channels…", tip, self._ask_for_channels)
        tip = (
            "The series about the other tilt axis, or its project. It is aligned if need be, and merged with this one."
        )
        second = Button(
            bench, "Add…", tip, partial(ask_to_open, bench, self, "Open the second axis", volumes.open_second_axis)
        )
        self._guarded = (
            Button(bench, "Remove", "Take this channel out of the set.", self._remove, self._no_channel),
            Button(bench, "Drop it", "Reconstruct this axis alone again.", volumes.drop_second_axis, self._no_second),
            Button(
                bench, "Export its project…", "To open and refine it by itself.", self._ask_for_file, self._no_second
            ),
        )
        channels, axes = row(add, self._guarded[0], self.together), row(second, *self._guarded[1:])
        fill(self, self.main, self.list, channels, Heading("Second tilt axis"), axes, self._second)
        self._is_listing = False
        bench.volumes_changed.connect(self._show)
        self._show()

    def _ask_for_channels(self) -> None:
        if files := QFileDialog.getOpenFileNames(self, "Add channels", str(series_folder(self._bench)))[0]:
            self._volumes.open_channels([Path(file) for file in files])

    def _ask_for_file(self) -> None:
        kinds = {"Project (*.json)": f".second-axis{PROJECT_SUFFIX}"}
        ask_to_save(self._bench, self, "Export the second series' project", kinds, self._write_second_project)

    def _write_second_project(self, path: Path) -> None:
        assert self._volumes.second is not None
        project = self._volumes.second.source.project
        self._bench.jobs.run(
            "Saving", lambda _: save_project(project, path), lambda _: show_info(f"Wrote {path.name}.")
        )

    def _choose(self, signal: str) -> None:
        if signal and not self._is_listing:
            self._volumes.choose_signal(signal)

    def _remove(self) -> None:
        self._volumes.remove_channel(self._volumes.signal)

    def _no_channel(self) -> str:
        return self._bench.blocked() or ("" if self._volumes.channel else "Select an added channel first.")

    def _no_second(self) -> str:
        return self._bench.blocked() or ("" if self._volumes.second else "Add a second axis first.")

    def _show(self) -> None:
        volumes, self._is_listing = self._volumes, True
        signals = volumes.signals
        if signals != [item.text() for item in self.list.findItems("*", Qt.MatchFlag.MatchWildcard)]:
            self.list.clear()
            for signal in signals:
                item = QListWidgetItem(signal, self.list)
                item.setData(Qt.ItemDataRole.DecorationRole, QColor(self._display.swatch_of(signal)))
        self.list.setCurrentRow(signals.index(volumes.signal) if signals else -1)
        self._is_listing = False
        self._second.setText("" if volumes.second is None else volumes.second.describe())
        for button in self._guarded:
            button.refresh()
