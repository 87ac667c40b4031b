"""Ways of looking at the series, each with its key."""

from napari.utils.notifications import show_warning
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QWidget

from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.overlay import OVERLAYS, Overlay
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import Choice, Switch, explain_disabled, fill, row
from tiltwright.model.series import MIN_VIEWS

PLAY_MILLISECONDS = 60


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
        bench.part(Display).changed.connect(self.used.refresh)
        self._overlay = bench.part(Overlay)
        self.full = Switch(
            bench,
            "Every pixel",
            "Show the views unbinned, which is slower.",
            bench.part(Display).set_full_resolution,
            self._unbinned,
        )
        fill(self, row(self.aligned, self.play, self.used), row(self.overlay, self.full), stretch=False)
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

    def _empty(self) -> str:
        return "Open a tilt series first." if self._bench.series is None else ""

    def _unread(self) -> str:
        return self._bench.blocked() if self._bench.project is None else ""

    def _no_view(self) -> str:
        return self._bench.blocked() or ("" if self._bench.part(Display).showing else "Show the views first (W).")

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
        self._bench.part(Display).bring_back()

    def _use(self, used: bool) -> None:
        bench = self._bench
        if bench.project is not None:
            changed = bench.project.alignment.excluding([bench.view], not used)
            if len(changed.included) < MIN_VIEWS:
                show_warning(f"At least {MIN_VIEWS} views must stay in use.")
            else:
                bench.document.edit(
                    changed, f"{'Brought back' if used else 'Excluded'} the view at {changed.tilts[bench.view]:+z.1f}°."
                )
        self._show()

    def _choose_overlay(self, name: str) -> None:
        if OVERLAYS[name] is not None:
            self._bench.part(Display).bring_back()
        self._overlay.choose(name)

    def _next_overlay(self) -> None:
        self.overlay.setCurrentIndex((self.overlay.currentIndex() + 1) % self.overlay.count())

    def _play(self, playing: bool) -> None:
        if playing:
            self._bench.part(Display).bring_back()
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
