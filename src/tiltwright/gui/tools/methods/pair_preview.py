"""What a coarse method would do to the view on show and its neighbour, before it is applied."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from tiltwright.align.correlation import CorrelationSettings
from tiltwright.align.methods import METHODS
from tiltwright.align.neighbours import correlate_with_neighbour, neighbour_of
from tiltwright.align.start import with_axis
from tiltwright.gui.canvas.overlay import with_neighbour
from tiltwright.gui.quality.peak import peak_picture
from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.shell.jobs import plain_words
from tiltwright.gui.widgets.basic import Lines, fill, row
from tiltwright.gui.widgets.images import Picture, two_colours
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.model.settings import Settings
from tiltwright.prepare.prepared import PreparedSeries

SIDE = 400
NEARBY_VIEWS = 3
WHOLE_SERIES = ("mass", "sift")
"""Methods whose result on a few views says little about that on all."""
SMALL_TURN = 0.5
"""Degrees. A larger turn of the preview is explained."""


@dataclass(frozen=True, eq=False)
class Pair:
    before: Array
    after: Array
    correlation: Array | None
    caption: str
    turn: float
    """Degrees by which both pictures are turned from the alignment on show."""


class Trial:
    """One method with one set of settings, from one alignment. What holds for all views is worked out once."""

    def __init__(self, prepared: PreparedSeries, start: Alignment, name: str, settings: Settings) -> None:
        self.request = prepared, start, name, settings
        self.whole: Alignment | None = None
        """The method's result if it needs the whole series; otherwise the start, turned to the tilt axis."""

    def on_pair(self, view: int, progress: Progress) -> Pair:
        prepared, start, _, settings = self.request
        whole, neighbour = self._on_all_views(progress), neighbour_of(start, view)
        upright, correlation, peak = start.with_axis(whole.axis), None, ""
        if isinstance(settings, CorrelationSettings):
            found = correlate_with_neighbour(prepared, upright, view, settings)
            tried = upright.shifted(np.outer(np.arange(len(start)) == view, -found.shift))
            correlation, peak = found.correlation, f"; peak {found.peak:.2f}"
        else:
            tried = self._near(whole, view, neighbour, progress)

        moves, turn = tried.shifts - start.shifts, float(whole.axis - start.axis)
        caption = (
            f"{start.tilts[view]:+z.1f}° on {start.tilts[neighbour]:+z.1f}°: "
            f"would move by {np.hypot(*(moves[view] - moves[neighbour])):.1f} px{peak}."
        )
        if abs(turn) > SMALL_TURN:
            caption += f" It turns all views by {abs(turn):.0f}°, to stand the tilt axis upright."
        return Pair(_picture(prepared, upright, view), _picture(prepared, tried, view), correlation, caption, turn)

    def _on_all_views(self, progress: Progress) -> Alignment:
        prepared, start, name, settings = self.request
        if self.whole is None:
            METHODS[name].require_rows(prepared.series)
            if name in WHOLE_SERIES:
                self.whole = METHODS[name].run(prepared.for_aligning, start, settings, progress).alignment
            else:
                self.whole = with_axis(prepared.for_aligning, start, progress)
        return self.whole

    def _near(self, whole: Alignment, view: int, neighbour: int, progress: Progress) -> Alignment:
        prepared, _, name, settings = self.request
        if name in WHOLE_SERIES:
            return whole
        few = whole.excluding([view], False)
        nearest = few.included[np.argsort(abs(few.tilts[few.included] - few.tilts[view]))]
        few = few.excluding(np.setdiff1d(nearest[NEARBY_VIEWS:], [neighbour]))
        return METHODS[name].run(prepared, few, settings, progress).alignment.replace(excluded=whole.excluded)


def _picture(prepared: PreparedSeries, alignment: Alignment, view: int) -> Array:
    return two_colours(*with_neighbour(prepared, alignment, view, "aligned", prepared.binning_for(SIDE)), prepared)


class PairPreview(QWidget):
    needs_slider = True

    def __init__(self, state: DocumentState) -> None:
        super().__init__()
        self._state = state
        self._method: tuple[str, Settings] | None = None
        self._trial: Trial | None = None
        self._job = f"pair {id(self)}"  # each tool has a preview, and a hidden one must not drop the work of another
        self.before = Picture(state, "The view on show (green) and its neighbour (magenta), as they are now.")
        self.after = Picture(state, "The same pair as these settings would align it. Grey means that they agree.")
        self.peak, self.caption = peak_picture(state), Lines(2)
        pictures = row(self.before, self.after, self.peak)
        for place, share in enumerate((2, 2, 1)):
            pictures.layout().setStretch(place, share)  # type: ignore[union-attr]
        fill(self, pictures, self.caption, stretch=False).setStretch(0, 1)
        state.prepared_changed.connect(self._forget)
        for signal in (state.view_changed, state.alignment_changed, state.prepared_changed, state.jobs.busy_changed):
            signal.connect(self._request)

    def choose(self, name: str, settings: Settings) -> None:
        self._method = name, settings
        self._request()

    def showEvent(self, event: Any) -> None:
        self._request()

    def _request(self) -> None:
        state = self._state
        prepared, alignment, view, method = state.prepared, state.alignment, state.view, self._method
        if prepared is None or alignment is None or method is None:
            self._clear("The view on show and its neighbour are previewed here.")
        elif state.jobs.busy or not self.isVisible():
            state.jobs.drop(self._job)
        else:
            request = prepared, alignment.rigid, *method  # as the method will be given it
            if self._trial is None or self._trial.request != request:
                self._trial = Trial(*request)
                state.jobs.drop(self._job)
            if self._trial.whole is None and method[0] in WHOLE_SERIES:
                self._clear(f"Trying {method[0]} on the whole series…")
            # Going to another view must not start the work on the whole series again.
            state.jobs.preview(self._job, partial(self._trial.on_pair, view), self._show, self._refused, keep_up=True)

    def _refused(self, error: Exception) -> None:
        self._clear(f"No preview: {plain_words(error)}")

    def _forget(self) -> None:
        self._trial = None

    def _show(self, pair: Pair) -> None:
        self.before.show_image(pair.before, "Now" + f", turned {abs(pair.turn):.0f}°" * (abs(pair.turn) > SMALL_TURN))
        self.after.show_image(pair.after, "Preview: grey where green and magenta agree")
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
