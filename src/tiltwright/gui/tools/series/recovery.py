"""The offer of the work that earlier windows left unsaved."""

from qtpy.QtWidgets import QWidget

from tiltwright.gui.series_list.control import SeriesList
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import Button, Note, fill, row
from tiltwright.workflow.project.autosave import recoverable

MOST_NAMED = 4


class RecoveryOffer(QWidget):
    """Seen only if there is such work. It offers all of it at once."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._list, self.found = bench.part(SeriesList), recoverable()
        names = ", ".join(each.name for each in self.found[:MOST_NAMED])
        more = f" and {len(self.found) - MOST_NAMED} more" * (len(self.found) > MOST_NAMED)
        self.text = Note(f"Unsaved work on {names}{more}.")
        self.text.setToolTip("\n".join(f"{each.name}: {each.saved:%d %B, %H:%M}" for each in self.found))
        self.text.setStyleSheet("font-weight: bold;")
        every = " all" * (len(self.found) > 1)
        buttons = row(
            Button(bench, f"Recover{every}", "Open the newest, and list the others.", self._recover, str),
            Button(bench, f"Discard{every}", "Delete that work for good. The data is not touched.", self._discard, str),
            Button(bench, "Later", "Keep it, and offer it again next time.", self._close, str),
        )
        fill(self, self.text, buttons, stretch=False).setContentsMargins(0, 0, 0, 8)
        if not self.found:
            self.hide()

    def _recover(self) -> None:
        self._list.recover(self.found)
        self._close()

    def _discard(self) -> None:
        for each in self.found:
            each.discard()
        self._close()

    def _close(self) -> None:
        self.found = []
        self.hide()
