"""The choice among the stacks of a file that holds several."""

from pathlib import Path

from qtpy.QtWidgets import QLabel, QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.series.sources import Sources
from tiltwright.gui.widgets.basic import Choice, fill, row
from tiltwright.io.formats import stacks_in
from tiltwright.io.members import with_member


class StackChoice(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._file = bench, Path()
        self.choice = Choice("This file holds several stacks. Choose the one to open.")
        self.choice.setPlaceholderText("open another…")
        self.choice.textActivated.connect(self._open)
        fill(self, row(QLabel("Stack"), self.choice), stretch=False)
        bench.views_replaced.connect(self._request)
        self._request()

    def _request(self) -> None:
        self.hide()
        self._bench.jobs.drop("stacks")
        if (series := self._bench.series) is not None and series.path is not None:
            file, name = series.path, series.member
            self._file = file
            self._bench.jobs.preview(
                "stacks", lambda _: stacks_in(file), lambda names: self._show(names, name), lambda _: None
            )

    def _show(self, names: list[str], chosen: str | None) -> None:
        self.choice.clear()
        self.choice.addItems(names)
        self.choice.setCurrentIndex(self.choice.findText(chosen or ""))
        self.setVisible(len(names) > 1)

    def _open(self, name: str) -> None:
        self._bench.part(Sources).open_path(with_member(self._file, name))
