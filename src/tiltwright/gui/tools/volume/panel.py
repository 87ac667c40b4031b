"""Volume > Tomogram: how to reconstruct, and which of the volumes to work on."""

from functools import partial

from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.volume.display import VolumeDisplay
from tiltwright.gui.tools.volume.position import POSITION_FIELDS
from tiltwright.gui.widgets.basic import Button, Choice, Hint, explain_disabled, fill, row
from tiltwright.gui.widgets.dialogs import ask_to_open
from tiltwright.gui.widgets.forms import Fold, SettingsForm
from tiltwright.model.messages import worded

_METHODS_OF = {
    "iterations": ("sirt", "sart", "tv"),
    "positivity": ("sirt", "sart", "tv"),
    "filter": ("wbp",),
    "cutoff": ("wbp",),
    "smoothing": ("tv",),
    "subset": ("sart",),
}


class VolumePanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self.volumes = bench, bench.document.volumes
        volumes = self.volumes
        bench.part(VolumeDisplay)
        tip = "Reconstruct into memory. Export writes the volume, also one that is too large for memory."
        self.main = Button(bench, "Reconstruct", tip, volumes.reconstruct)
        self.form, self.message = SettingsForm(bench, volumes.settings, skip=(*POSITION_FIELDS, "data_type")), Hint()
        self.form.changed.connect(self._edited)
        self.chosen = Choice("The volume to show and to work on.")
        self.chosen.setPlaceholderText("No volume yet")
        self.chosen.textActivated.connect(volumes.choose)
        ask = partial(ask_to_open, bench, self, "Open a volume", volumes.open)
        self._remove = Button(bench, "Remove", "Free the memory of this volume.", self._discard, self._none)
        volume_row = row(self.chosen, Button(bench, "Open…", "Add a volume from a file.", ask), self._remove)
        self.notes = Hint()
        self._fold = Fold("Notes on this volume", "What was done to make it.", self.notes)
        fill(self, self.main, volume_row, self.form, self.message, self._fold)
        bench.volumes_changed.connect(self._show)
        bench.jobs.busy_changed.connect(self._show)
        self._show()

    def _none(self) -> str:
        return self._bench.part(VolumeDisplay).missing()

    def _discard(self) -> None:
        self.volumes.discard(self.chosen.currentText())

    def _edited(self) -> None:
        self.volumes.set_settings(self.form.value)

    def _show(self) -> None:
        volumes = self.volumes
        self.form.set_value(volumes.settings)
        for name, methods in _METHODS_OF.items():
            self.form.show_field(name, volumes.settings.method in methods)
        explain_disabled(self.form.editors["thickness"], self._bench.blocked())
        made = None if volumes.volume is None else volumes.volume.made
        if volumes.outdated:
            self.message.setText("The project has changed since. Reconstruct again.")
        else:
            self.message.setText("" if made is None else "{2} x {1} x {0} voxels.".format(*made.box.shape))
        self.notes.setText("" if made is None else "\n".join(f"• {worded(note, 'window')}" for note in made.notes))
        self._fold.setVisible(bool(self.notes.text()))
        self.chosen.clear()
        self.chosen.addItems(volumes.by_name)
        self.chosen.setCurrentIndex(self.chosen.findText(volumes.volume.name) if volumes.volume else -1)
        self._remove.refresh()
