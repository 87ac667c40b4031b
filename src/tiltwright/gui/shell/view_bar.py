"""The bar above the canvas: what it shows, ways of looking at the views, and undo, save and help."""

from functools import partial

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QHBoxLayout, QWidget

from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.overlay import OVERLAYS, Overlay
from tiltwright.gui.canvas.pictures import ask_to_save_picture
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.slices.viewer import SliceViewer
from tiltwright.gui.tools.series.saving import Saving
from tiltwright.gui.tools.volume.display import VolumeDisplay
from tiltwright.gui.widgets.basic import Button, Choice, Switch, explain_disabled, row
from tiltwright.gui.widgets.theme import colours
from tiltwright.workflow.document.edits import set_view_used

PLAY_MILLISECONDS = 60
OVERLAY_WIDTH = 190


class ViewBar(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._direction = bench, 1
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)  # restarted after each view is drawn, so slow drawing never piles up
        self._timer.timeout.connect(self._advance)
        self.aligned = Switch(
            bench, "Aligned (W)", "Flip between the raw and the aligned views.", self._flip, self._unread
        )
        self.play = Switch(
            bench, "Play (K)", "Rock through the views. Misalignment shows as jitter.", self._play, self._empty
        )
        self.used = Switch(
            bench,
            "Use view (U)",
            "Untick to exclude the view on show; tick to bring it back.",
            self._use,
            self._no_view,
        )
        self.overlay = Choice(
            "Lay this view (green) over its neighbour or its reprojection (magenta), or subtract them. "
            "Misalignment shows as coloured or embossed edges. N steps through the choices.",
            OVERLAYS,
        )
        self.overlay.currentTextChanged.connect(self._choose_overlay)
        for signal in (bench.part(Display).changed, bench.part(Cover).changed):
            signal.connect(self.used.refresh)
        self._overlay = bench.part(Overlay)
        self.full = Switch(
            bench,
            "Every pixel",
            "Show the views unbinned, which is slower.",
            bench.part(Display).set_full_resolution,
            self._unbinned,
        )
        self.overlay.setFixedWidth(OVERLAY_WIDTH)
        self._cover, self._volumes, document = bench.part(Cover), bench.part(VolumeDisplay), bench.document
        self.shown = {
            name: Button(bench, name, tip, action, blocked)
            for name, tip, action, blocked in (
                ("Views", "Show the tilt series.", self._show_views, self._empty),
                ("Slices", "Show slices before and after aligning, or of any volume.", self._show_slices, self._unread),
                ("Volume", "Show the volume as a napari layer.", self._show_volume, self._no_volume),
                ("Preview", "Show the preview of the open tool.", self._show_preview, self._no_preview),
            )
        }
        self.layers = Button(bench, "Layers", "Show or hide napari's list of layers and their controls.", str, str)
        self.help = Button(bench, "Help", "Open the manual at this stage (F1).", str, str)
        for button in (*self.shown.values(), self.layers):
            button.setCheckable(True)
        self.save = Button(bench, "Save", "Save the project (Ctrl+S).", partial(bench.part(Saving).save_again, self))
        self._of_views = row(self.aligned, self.play, self.used, self.overlay, self.full)
        policy = self._of_views.sizePolicy()
        policy.setRetainSizeWhenHidden(True)  # or the bar's height would change, and all below it would move
        self._of_views.setSizePolicy(policy)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(6, 2, 6, 2)
        layout.addWidget(row(*self.shown.values()))
        layout.addWidget(self._of_views)
        layout.addStretch(1)
        layout.addWidget(
            row(
                Button(bench, "Picture…", "Save what is on show, at full size.", self._save_picture, self._empty),
                self.layers,
                Button(bench, "Undo", "Take back the last change (Ctrl+Z).", document.undo, self._no_undo),
                Button(bench, "Redo", "Repeat what was undone (Ctrl+Shift+Z).", document.redo, self._no_redo),
                self.save,
                self.help,
            )
        )
        for signal in (self._cover.changed, bench.part(Display).changed, bench.volumes_changed, bench.theme_changed):
            signal.connect(self._show_what)
        self._show_what()
        keys = {
            "W": self.aligned.click,
            "K": self.play.click,
            "U": self.used.click,
            "N": self._next_overlay,
            "Control-Z": bench.document.undo,
            "Control-Shift-Z": bench.document.redo,
        }
        for key, action in keys.items():
            bench.bind_key(key, action)
        for signal in (bench.frame_changed, bench.view_changed, bench.alignment_changed, bench.series_changed):
            signal.connect(self._show)
        bench.closed.connect(self._timer.stop)
        self._show()

    def _show_views(self) -> None:
        self._cover.put(None)
        self._volumes.show_views()
        self._show_what()

    def _show_slices(self) -> None:
        self._cover.put(self._bench.part(SliceViewer))
        self._show_what()

    def _show_volume(self) -> None:
        self._volumes.show_volume()
        self._show_what()

    def _show_preview(self) -> None:
        self._cover.put(self._cover.preview)
        self._show_what()

    def _show_what(self) -> None:
        sheet = self._cover.sheet
        if sheet is not None:
            shown = "Preview" if sheet is self._cover.preview else "Slices"
        else:
            shown = "Views" if self._bench.part(Display).showing or self._no_volume() else "Volume"
        for name, button in self.shown.items():
            button.setChecked(name == shown)
            button.refresh()
        self._of_views.setVisible(shown == "Views")
        selected = colours(self._bench).selected
        style = f"QPushButton {{ padding: 3px 9px; }} QPushButton:checked {{ background: {selected}; }}"
        if style != self.styleSheet():
            self.setStyleSheet(style)

    def _save_picture(self) -> None:
        ask_to_save_picture(self._bench, self)

    def _no_volume(self) -> str:
        return "" if self._bench.document.volumes.volume else "Reconstruct a volume first."

    def _no_preview(self) -> str:
        return "" if self._cover.preview else "This tool has no preview."

    def _no_undo(self) -> str:
        return self._waiting() or ("" if self._bench.document.can_undo else "There is nothing to undo.")

    def _no_redo(self) -> str:
        return self._waiting() or ("" if self._bench.document.can_redo else "There is nothing to redo.")

    def _waiting(self) -> str:
        return self._bench.blocked() if self._bench.jobs.busy else ""

    def _empty(self) -> str:
        return "Open a tilt series first." if self._bench.series is None else ""

    def _unread(self) -> str:
        return self._bench.blocked() if self._bench.project is None else ""

    def _no_view(self) -> str:
        is_shown = self._bench.part(Display).showing and self._bench.part(Cover).sheet is None
        return self._bench.blocked() or ("" if is_shown else "Show the views first (W).")

    def _unbinned(self) -> str:
        prepared = self._bench.prepared
        return "These views are shown unbinned already." if prepared and prepared.binning == 1 else self._empty()

    def _show(self) -> None:
        alignment = self._bench.alignment
        explain_disabled(self.overlay, self._unread())
        self.aligned.setChecked(self._bench.frame == "aligned")
        self.used.setChecked(alignment is None or not alignment.excluded[self._bench.view])

    def _flip(self, aligned: bool) -> None:
        self._bench.set_frame("aligned" if aligned else "raw")
        self._show_views()

    def _use(self, used: bool) -> None:
        try:
            set_view_used(self._bench.document, self._bench.view, used)
        finally:
            self._show()

    def _choose_overlay(self, name: str) -> None:
        if OVERLAYS[name] is not None:
            self._show_views()
        self._overlay.choose(name)

    def _next_overlay(self) -> None:
        self.overlay.setCurrentIndex((self.overlay.currentIndex() + 1) % self.overlay.count())

    def _play(self, playing: bool) -> None:
        if playing:
            self._show_views()
            self._advance()
        else:
            self._timer.stop()

    def _advance(self) -> None:
        bench = self._bench
        if bench.viewer.dims.ndim < 3 or len(bench.order) < 2:
            self.play.setChecked(False)
            return
        position = bench.positions[bench.view]
        shown = bench.order if bench.alignment is None else bench.alignment.included
        ahead = [each for each in bench.positions[shown] - position if each * self._direction > 0]
        if ahead:
            bench.set_view(bench.order[position + min(ahead, key=abs)])
        else:
            self._direction *= -1
        self._timer.start(PLAY_MILLISECONDS)
