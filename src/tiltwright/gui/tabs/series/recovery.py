"""The offer of work that an earlier window left unsaved."""

from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.series.saving import Saving
from tiltwright.gui.widgets.basic import Button, Note, fill, row
from tiltwright.workflow.project.autosave import recoverable


class RecoveryOffer(QWidget):
    """Seen only if an earlier window left unsaved work. Offers the newest first."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._saving, self._found = bench.part(Saving), recoverable()
        self.text = Note()
        self.text.setStyleSheet("font-weight: bold;")
        buttons = row(
            Button(bench, "Recover", "Open that series with its history.", self._recover, str),
            Button(bench, "Discard", "Delete that unsaved work for good. The data is not touched.", self._discard, str),
            Button(bench, "Later", "Keep it, and offer it again next time.", self._next, str),
        )
        fill(self, self.text, buttons, stretch=False).setContentsMargins(0, 0, 0, 8)
        self._show()

    def _recover(self) -> None:
        self._saving.recover(self._found[0])
        self._next()

    def _discard(self) -> None:
        self._found[0].discard()
        self._next()

    def _next(self) -> None:
        del self._found[0]
        self._show()

    def _show(self) -> None:
        if self._found:
            self.text.setText(
                f"There is unsaved work on {self._found[0].name}, from {self._found[0].saved:%d %B, %H:%M}."
            )
        else:
            self.hide()
