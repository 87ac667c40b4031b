"""The selected track's patch in every view, in which a point that has gone astray stands out."""

from typing import Any

import cv2
import numpy as np
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QListView, QListWidget, QListWidgetItem

from tiltwright.gui.tools.landmarks.editor import TrackEditor
from tiltwright.gui.widgets.images import as_pixmap, polarity
from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.prepare.levels import as_bytes, contrast_of
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import quick_warp

SIDE = 38
"""The side of a patch, on the screen."""
DIAMETERS, LEAST_PIXELS = 3.5, 24
"""A patch spans this many beads, and at least this many pixels of the working binning."""
TIMES_TYPICAL, LEAST_ASTRAY = 3.0, 1.0
"""A point is astray if its residual is this many times the median of all, and at least this many pixels."""
TICK, ASTRAY, MISSING = (77, 255, 102), (255, 60, 80), (130, 130, 130)
VIEW = Qt.ItemDataRole.UserRole


def patches_of(prepared: PreparedSeries, alignment: Alignment, places: Array, span: float, progress: Progress) -> Array:
    """(views, SIDE, SIDE) bytes about raw `places`, turned as the aligned views are. Black where a place is NaN."""
    patches, binning = np.zeros((len(places), SIDE, SIDE), np.uint8), prepared.binning
    for view in np.flatnonzero(np.isfinite(places[:, 0])).tolist():
        progress.check()
        where = alignment.rigid.view(view).centred_on(places[view]).binned(binning)
        patch = quick_warp(
            prepared.view(view, binning), where.from_grid(np.eye(2) * span / binning / SIDE), (SIDE,) * 2
        )
        patch = polarity(prepared) * patch
        patches[view] = as_bytes(patch, contrast_of(patch, 0.002))
    return patches


class PatchStrip(QListWidget):
    opened = Signal(int, int)
    """The track, and the view whose patch was clicked."""

    def __init__(self, editor: TrackEditor) -> None:
        super().__init__()
        self._editor, self._state = editor, editor.state
        self.astray: list[int] = []
        """The views whose patch has a red frame."""
        self.setViewMode(QListView.ViewMode.IconMode)
        self.setResizeMode(QListView.ResizeMode.Adjust)
        self.setMovement(QListView.Movement.Static)
        self.setIconSize(QSize(SIDE, SIDE))
        self.setGridSize(QSize(SIDE + 5, SIDE + 13))
        self.setStyleSheet("QListView { font-size: 7pt; } QListView::item { padding: 0; margin: 0; border: none; }")
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.itemClicked.connect(self._open)
        for signal in (editor.changed, editor.selected_changed, self._state.prepared_changed):
            signal.connect(self._request)
        self._state.view_changed.connect(self._mark_view)

    def showEvent(self, event: Any) -> None:
        self._request()

    def _request(self) -> None:
        editor, project, prepared = self._editor, self._state.project, self._state.prepared
        track = editor.selected
        if project is None or prepared is None or track is None or len(editor.tracks.seen[track]) != len(prepared):
            self._state.jobs.drop("patches")
            self.clear()
        elif self.isVisible():
            alignment, places, seen = project.alignment, editor.tracks.positions[track], editor.tracks.seen[track]
            if np.count_nonzero(seen & ~alignment.excluded) >= 2:  # a gap shows where the point should be
                places = np.where(seen[:, None], places, alignment.project(triangulate(alignment, places[None]))[0])
            span = max(DIAMETERS * (editor.tracks.diameter or 0), LEAST_PIXELS * prepared.binning)
            self._state.jobs.preview(
                "patches",
                lambda progress: patches_of(prepared, alignment, places, span, progress),
                lambda patches: self._show(track, alignment, patches),
            )

    def _show(self, track: int, alignment: Alignment, patches: Array) -> None:
        distances = np.linalg.norm(self._editor.residuals, axis=-1)
        measured = distances[np.isfinite(distances)]
        limit = max(TIMES_TYPICAL * np.median(measured), LEAST_ASTRAY) if len(measured) else np.inf
        self.astray = np.flatnonzero(distances[track] > limit).tolist()
        self.clear()
        for view in self._state.order.tolist():
            seen, distance = self._editor.tracks.seen[track, view], distances[track, view]
            pixmap = as_pixmap(_marked(patches[view], seen, view in self.astray))
            icon = QIcon(pixmap)
            icon.addPixmap(pixmap, QIcon.Mode.Selected)  # or Qt would tint it
            item = QListWidgetItem(icon, f"{alignment.tilts[view]:+z.0f}°", self)
            item.setData(VIEW, view)
            residual = f"residual {distance:.2f} px" if np.isfinite(distance) else "no residual" if seen else "no point"
            item.setToolTip(f"View {view + 1}: {residual}. Click to go there.")
        self._mark_view()

    def _mark_view(self) -> None:
        if self.count() == len(self._state.order) > 0:
            self.setCurrentRow(int(self._state.positions[self._state.view]))

    def _open(self, item: QListWidgetItem) -> None:
        if self._editor.selected is not None:
            self.opened.emit(self._editor.selected, item.data(VIEW))


def _marked(patch: Array, seen: bool, astray: bool) -> Array:
    """Draw a patch with ticks that point at the middle. A gap in the track is dimmed."""
    picture = np.repeat((patch if seen else patch // 2)[..., None], 3, axis=-1)
    middle, colour = slice(SIDE // 2 - 1, SIDE // 2 + 1), ASTRAY if astray else TICK if seen else MISSING
    for end in (slice(0, SIDE // 7), slice(-(SIDE // 7), None)):
        picture[middle, end] = picture[end, middle] = colour
    if astray:
        cv2.rectangle(picture, (0, 0), (SIDE - 1, SIDE - 1), ASTRAY, 3)
    return picture
