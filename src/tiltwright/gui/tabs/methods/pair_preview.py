"""What a coarse method would do to the view on show and its neighbour, before it is applied."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from tiltwright.align.correlation import CorrelationSettings
from tiltwright.align.methods import METHODS
from tiltwright.align.neighbours import correlate_with_neighbour, neighbour_of
from tiltwright.gui.canvas.overlay import with_neighbour
from tiltwright.gui.quality.peak import peak_picture
from tiltwright.gui.shell.desk import Desk
from tiltwright.gui.shell.jobs import plain_words
from tiltwright.gui.widgets.basic import Note, fill, row
from tiltwright.gui.widgets.images import Picture, two_colours
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.model.settings import Settings
from tiltwright.prepare.prepared import PreparedSeries

SIDE = 192
NEARBY_VIEWS = 3
WHOLE_SERIES = ("mass",)
"""Methods that mean nothing on a few views."""


@dataclass(frozen=True, eq=False)
class Pair:
    before: Array
    after: Array
    correlation: Array | None
    caption: str


def try_on_pair(
    prepared: PreparedSeries, alignment: Alignment, view: int, name: str, settings: Settings, progress: Progress
) -> Pair:
    binning, neighbour = prepared.binning_for(SIDE), neighbour_of(alignment, view)
    if isinstance(settings, CorrelationSettings):
        found = correlate_with_neighbour(prepared, alignment, view, settings)
        tried = alignment.shifted(np.outer(np.arange(len(alignment)) == view, -found.shift))
        correlation, peak = found.correlation, f"; peak {found.peak:.2f}"
    else:
        METHODS[name].require_rows(prepared.series)
        start = alignment.excluding([view], False)
        if name not in WHOLE_SERIES:
            nearest = start.included[np.argsort(abs(start.tilts[start.included] - start.tilts[view]))]
            start = start.excluding(np.setdiff1d(nearest[NEARBY_VIEWS:], [neighbour]))
        tried = METHODS[name].run(prepared, start, settings, progress).alignment.replace(excluded=alignment.excluded)
        correlation, peak = None, ""
    moves = tried.shifts - alignment.shifts
    distance = np.hypot(*(moves[view] - moves[neighbour]))
    before, after = (
        two_colours(*with_neighbour(prepared, each, view, "aligned", binning)) for each in (alignment, tried)
    )
    tilts = f"{alignment.tilts[view]:+z.1f}° on {alignment.tilts[neighbour]:+z.1f}°"
    return Pair(before, after, correlation, f"{tilts}: would move by {distance:.1f} px{peak}")


class PairPreview(QWidget):
    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self._method: tuple[str, Settings] | None = None
        self.before = Picture(desk, "The view on show (green) and its neighbour (magenta), as they are now.")
        self.after = Picture(desk, "The same pair as these settings would align it. Grey means that they agree.")
        self.peak, self.caption = peak_picture(desk), Note()
        pictures = row(self.before, self.after, self.peak)
        pictures.setFixedHeight(116)
        fill(self, pictures, self.caption, stretch=False)
        for signal in (desk.view_changed, desk.alignment_changed, desk.prepared_changed, desk.jobs.busy_changed):
            signal.connect(self._request)

    def choose(self, name: str, settings: Settings) -> None:
        self._method = name, settings
        self._request()

    def showEvent(self, event: Any) -> None:
        self._request()

    def _request(self) -> None:
        desk = self._desk
        prepared, alignment, view, method = desk.prepared, desk.alignment, desk.view, self._method
        if prepared is None or alignment is None or method is None:
            self._clear("The view on show and its neighbour are previewed here.")
        elif desk.jobs.busy or not self.isVisible():
            desk.jobs.drop("pair")
        else:
            desk.jobs.preview(
                "pair",
                lambda progress: try_on_pair(prepared, alignment, view, *method, progress),
                self._show,
                lambda error: self._clear(f"No preview: {plain_words(error)}"),
            )

    def _show(self, pair: Pair) -> None:
        self.before.show_image(pair.before, "Now")
        self.after.show_image(pair.after, "Preview")
        self.peak.setVisible(pair.correlation is not None)
        if pair.correlation is not None:
            self.peak.show_image(
                pair.correlation, "Peak", levels=(pair.correlation.min(), pair.correlation.max() + 1e-9)
            )
        self.caption.setText(pair.caption)

    def _clear(self, reason: str) -> None:
        for picture in (self.before, self.after, self.peak):
            picture.clear()
        self.caption.setText(reason)
