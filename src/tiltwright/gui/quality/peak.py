"""The correlation peak between the view on show and its neighbour."""

from functools import partial
from typing import Any

import pyqtgraph as pg
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QWidget

from tiltwright.align.correlation import CorrelationSettings
from tiltwright.align.neighbours import PairCorrelation, correlate_with_neighbour
from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.widgets.basic import fill
from tiltwright.gui.widgets.images import Picture

PEAK_TIP = (
    "The correlation of this view with its neighbour, at every shift. "
    "Once they are aligned, one sharp peak lies on the cross."
)


def peak_picture(state: DocumentState) -> Picture:
    picture = Picture(state, PEAK_TIP)
    for angle in (0, 90):
        # Of an even number of shifts, zero lies half a pixel past the middle.
        line = pg.InfiniteLine((0.5, 0.5), angle, pen=pg.mkPen("#ffd21f80", style=Qt.PenStyle.DotLine))
        picture.box.addItem(line, ignoreBounds=True)
    return picture


class CorrelationPeak(QWidget):
    def __init__(self, state: DocumentState) -> None:
        super().__init__()
        self._state, self.picture = state, peak_picture(state)
        fill(self, self.picture, stretch=False)
        for signal in (state.view_changed, state.alignment_changed, state.prepared_changed, state.frame_changed):
            signal.connect(self._request)

    def showEvent(self, event: Any) -> None:
        self._request()

    def _request(self) -> None:
        prepared, alignment, view = self._state.prepared, self._state.alignment, self._state.view
        if prepared is None or alignment is None:
            self.picture.clear()
        elif self.isVisible():
            shown = self._state.alignment_in_frame(alignment)
            work = partial(correlate_with_neighbour, prepared, shown, view, CorrelationSettings())
            self._state.jobs.preview("peak", lambda _: work(), self._show, keep_up=True)

    def _show(self, found: PairCorrelation) -> None:
        title = f"Peak {found.peak:.2f} at {found.shift[0]:+.1f}, {found.shift[1]:+.1f} px"
        self.picture.show_image(found.correlation, title, levels=(found.correlation.min(), found.peak + 1e-9))
