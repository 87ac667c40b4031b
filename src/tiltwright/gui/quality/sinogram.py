"""One row of every view, stacked by angle. In an aligned series each feature traces a smooth curve."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSlider, QWidget

from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.widgets.basic import fill
from tiltwright.gui.widgets.images import Picture, polarity
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.aligned import aligned_rows, aligned_size, nearest_rows

SIDE = 256


def sinogram(prepared: PreparedSeries, alignment: Alignment, y: float, progress: Progress) -> Array:
    """(views in use by angle, columns) at `y` centred, aligned pixels."""
    binning = prepared.binning_for(SIDE)
    prepared.stack(binning, progress)  # kept, so the next request need not bin again
    row = nearest_rows(y / binning, aligned_size(prepared, alignment, binning)[0])
    rows = aligned_rows(prepared, alignment, alignment.included, binning, row, progress)[:, 0]
    return polarity(prepared) * np.nan_to_num(rows)


class Sinogram(QWidget):
    def __init__(self, state: DocumentState) -> None:
        super().__init__()
        self._state = state
        self.picture = Picture(
            state,
            "One row of every view, by angle. Misalignment makes the curves ragged. Click to go to a view.",
            square=False,
        )
        self._cursor = pg.InfiniteLine(angle=0, pen=pg.mkPen("#ffd21f", style=Qt.PenStyle.DotLine))
        self.picture.box.addItem(self._cursor, ignoreBounds=True)
        self.picture.scene().sigMouseClicked.connect(self._clicked)
        self.height_slider = QSlider(Qt.Orientation.Horizontal)
        self.height_slider.setRange(-100, 100)
        self.height_slider.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.height_slider.setToolTip("The row, from the top of the view to its bottom.")
        fill(self, self.picture, self.height_slider, stretch=False)
        for signal in (
            state.alignment_changed,
            state.prepared_changed,
            state.frame_changed,
            self.height_slider.valueChanged,
        ):
            signal.connect(self._request)
        state.view_changed.connect(self._mark_view)

    def showEvent(self, event: Any) -> None:
        self._request()

    def _request(self) -> None:
        prepared, alignment, frame = self._state.prepared, self._state.alignment, self._state.frame
        self._mark_view()
        if prepared is None or alignment is None:
            self.picture.clear()
        elif self.isVisible():
            alignment = self._state.alignment_in_frame(alignment)
            y = self.height_slider.value() / 200 * (alignment.aligned_shape(prepared.series.view_shape)[0] - 1)
            self._state.jobs.preview(
                "sinogram",
                lambda progress: sinogram(prepared, alignment, y, progress),
                lambda image: self.picture.show_image(image, f"{frame.capitalize()}, y = {y:.0f} px"),
                keep_up=True,
            )

    def _mark_view(self) -> None:
        alignment = self._state.alignment
        rows = np.zeros(0) if alignment is None else np.flatnonzero(alignment.included == self._state.view)
        self._cursor.setVisible(len(rows) > 0)
        if alignment is not None and len(rows):
            self._cursor.setValue(centred(len(alignment.included))[rows[0]])

    def _clicked(self, event: Any) -> None:
        alignment = self._state.alignment
        if alignment is not None:
            y = self.picture.box.mapSceneToView(event.scenePos()).y()
            self._state.set_view(alignment.included[np.argmin(abs(centred(len(alignment.included)) - y))])
