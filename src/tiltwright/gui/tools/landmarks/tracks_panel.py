"""Correct > Tracks: go through the worst points, with one key for each."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtWidgets import QWidget
from superqt import QElidingLabel

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.landmarks.editor import TrackEditor
from tiltwright.gui.tools.landmarks.markers import Markers, ToolButton
from tiltwright.gui.tools.landmarks.panel import LandmarksPanel
from tiltwright.gui.tools.landmarks.review import TrackReview
from tiltwright.gui.tools.landmarks.table import TrackTable
from tiltwright.gui.widgets.basic import Button, Switch, fill, row


class TracksPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self.markers, self.review = bench, bench.part(Markers), bench.part(TrackReview)
        editor = self.editor = bench.part(TrackEditor)
        self._keys: dict[str, Callable[[], object]] = {}
        self._buttons: list[Button] = []
        self.point, self.table = QElidingLabel(), TrackTable(editor)
        self.table.opened.connect(self.markers.go_to)
        tip = "Zoom to the point with the next largest residual."
        self.main = self._button("Next worst", tip, self._go_on, editor.needs_tracks, "J")
        verdicts = (
            ("Accept", "Keep this point as it is", editor.accept, self._no_point, "A"),
            ("Move to +", "Move it to where its track predicts it", editor.move_to_prediction, self._no_track, "M"),
            ("Delete", "Delete this point", editor.delete_point, self._no_point, "D"),
        )
        decisions = [
            self._button(text, f"{tip}, and go to the next.", partial(self._decide, action), blocked, key)
            for text, tip, action, blocked, key in verdicts
        ]
        refit = bench.part(LandmarksPanel).refit
        paths = Switch(bench, "Paths", "Show the way of each track through all views.", self.markers.show_paths, str)
        fill(
            self,
            self.main,
            row(*decisions, equal=True),
            self.point,
            row(*(ToolButton(bench, tool) for tool in ("Move", "Add", "Seed")), paths, equal=True),
            row(
                self._button("Delete track", "Delete the selected tracks.", self._delete_tracks, self._no_track),
                self._button(
                    "Fill gaps", "Track into the views that lack a point.", editor.complete, editor.needs_tracks
                ),
                self._button(
                    "Refit", "Fit the whole alignment to these tracks alone.", refit, editor.needs_tracks, "F"
                ),
                equal=True,
            ),
            self.table,
            stretch=False,
        )
        for signal in (editor.changed, editor.selected_changed, bench.view_changed):
            signal.connect(self._refresh)
        self._refresh()

    def showEvent(self, event: Any) -> None:
        self._set_open(True)

    def hideEvent(self, event: Any) -> None:
        self._set_open(False)

    def _set_open(self, opened: bool) -> None:
        if self._bench.is_open:
            self.markers.set_shown(opened)
            self.editor.resuming = not opened
            self.review.set_wanted(opened)
            self._bench.bind_keys(self, self._keys if opened else {})
            self.markers.keys = self._keys if opened else {}

    def _button(
        self, text: str, tip: str, action: Callable[[], object], blocked: Callable[[], str], key: str = ""
    ) -> Button:
        button = Button(self._bench, f"{text} ({key})" if key else text, tip, action, blocked)
        self._buttons.append(button)
        if key:
            self._keys[key] = button.click
        return button

    def _no_track(self) -> str:
        return self.editor.needs_tracks() or ("Select a point first." if self.editor.selected is None else "")

    def _no_point(self) -> str:
        track = self.editor.selected
        is_there = track is not None and self.editor.tracks.seen[track, self._bench.view]
        return self._no_track() or ("" if is_there else "The track has no point in this view.")

    def _go_on(self) -> None:
        self.markers.go_to(*self.editor.next_worst())

    def _decide(self, action: Callable[[], None]) -> None:
        action()
        self._go_on()

    def _delete_tracks(self) -> None:
        if chosen := self.table.chosen_tracks():
            self.editor.delete_tracks(chosen)

    def _refresh(self) -> None:
        for button in self._buttons:
            button.refresh()
        editor, track = self.editor, self.editor.selected
        if track is not None:
            self.point.setText(editor.describe(track, self._bench.view))
        elif len(editor.tracks):
            self.point.setText("Press J, then decide or drag the point.")
        else:
            self.point.setText("No tracks yet: see Align > Landmarks.")
