"""The strip of patches, which the Quality dock shows while tracks are being worked on."""

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.landmarks.editor import TrackEditor
from tiltwright.gui.tools.landmarks.patches import PatchStrip
from tiltwright.gui.widgets.basic import Hint, fill


class TrackReview(QWidget):
    switched = Signal()
    """`active` may have changed."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self.editor, self._is_wanted = bench.part(TrackEditor), False
        self.strip, self._title = PatchStrip(self.editor), Hint()
        fill(self, self._title, self.strip, stretch=False)
        self.editor.changed.connect(self._follow_editor)
        self.editor.selected_changed.connect(self._follow_editor)
        self._follow_editor()

    @property
    def active(self) -> bool:
        return self._is_wanted and len(self.editor.tracks) > 0

    def set_wanted(self, wanted: bool) -> None:
        self._is_wanted = wanted
        self.switched.emit()

    def _follow_editor(self) -> None:
        track = self.editor.selected
        self._title.setText(
            "Select a track to see it in every view."
            if track is None
            else f"Track {track + 1} in every view. Red: far off. Dim: no point."
        )
        self.switched.emit()
