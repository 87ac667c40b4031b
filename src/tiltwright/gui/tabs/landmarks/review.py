"""The table of tracks and the strip of patches, which the Quality dock shows while the Landmarks tab is open."""

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QSplitter, QWidget

from tiltwright.gui.shell.desk import Desk
from tiltwright.gui.tabs.landmarks.editor import TrackEditor
from tiltwright.gui.tabs.landmarks.patches import PatchStrip
from tiltwright.gui.tabs.landmarks.table import TrackTable
from tiltwright.gui.widgets.basic import Note, fill


class TrackReview(QSplitter):
    switched = Signal()
    """`active` may have changed."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self.editor, self._tab_is_open = TrackEditor(desk), False
        self.table, self.strip, self._title, right = TrackTable(self.editor), PatchStrip(self.editor), Note(), QWidget()
        fill(right, self._title, self.strip, stretch=False)
        for widget in (self.table, right):
            self.addWidget(widget)
        self.setSizes([300, 700])
        self.editor.changed.connect(self._follow_editor)
        self.editor.selected_changed.connect(self._follow_editor)
        self._follow_editor()

    @property
    def active(self) -> bool:
        return self._tab_is_open and len(self.editor.tracks) > 0

    def set_tab_open(self, opened: bool) -> None:
        self._tab_is_open = opened
        self.switched.emit()

    def _follow_editor(self) -> None:
        track = self.editor.selected
        self._title.setText(
            "Select a track, in the table or on the image, to see it in every view."
            if track is None
            else f"Track {track + 1} in every view. Red: far from its path. Dim: no point. Click one to go there."
        )
        self.switched.emit()
