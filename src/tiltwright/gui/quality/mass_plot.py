"""The centre-of-mass plot: in an aligned series, the centre of every slice follows an orbit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSlider, QWidget
from superqt import QElidingLabel
from superqt.utils import signals_blocked

from tiltwright.align.mass.paths import CentrePaths, centre_paths
from tiltwright.align.mass.settings import MassSettings
from tiltwright.gui.canvas.caption import Caption
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.shell.jobs import plain_words
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import Choice, fill, row
from tiltwright.gui.widgets.plot_files import Line
from tiltwright.gui.widgets.plots import ViewPlot
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.model.series import MIN_VIEWS

SIDE = 192
MARKS = "steady slices"
TICK = 0.04
"""The length of a chosen slice's mark, as a share of the view's width."""
LEGEND = "Blue: the row in the centre-of-mass plot. Green: rows whose mass is steady."
CHOSEN_COLOUR, PICKED_COLOUR = "#2fd0a0", "#56b4e9"


@dataclass(frozen=True, eq=False)
class _Measured:
    alignment: Alignment
    settings: MassSettings
    paths: CentrePaths


class MassPlot(QWidget):
    """Compares the alignment on show with another entry of the history."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._after: _Measured | None = None
        self._before: _Measured | None = None
        self._height: float | None = None
        """The slice that the user picked, in centred pixels; None for the steadiest."""
        self._hovered = self._pinned = False
        """Whether the marks show: while the mouse is on the plot, and from a pick until another tool is opened."""
        self._asked: tuple[object, ...] = ()
        self.plot, self.summary = ViewPlot(bench, "Centre (px)"), QElidingLabel()
        self.summary.setToolTip("<p>The scatter: how far this row's centre of mass strays from its sine curve.</p>")
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.slider.setToolTip("<p>The slice, from the top of the view down. A click on the image picks one too.</p>")
        self.before = Choice("The entry of the history to compare with.")
        fill(self, self.plot, row(self.summary, self.slider, self.before, equal=True), stretch=False).setStretch(0, 1)
        self.slider.valueChanged.connect(self._slid)
        self.before.activated.connect(self._request)
        bench.prepared_changed.connect(self._forget)
        bench.project_changed.connect(self._list_history)
        bench.alignment_changed.connect(self._request)
        bench.frame_changed.connect(self._mark)
        bench.view_changed.connect(self._follow_view)
        bench.part(Display).changed.connect(self._follow_display)
        bench.viewer.mouse_drag_callbacks.append(self._clicked)
        bench.tool_opened.connect(self._unpin)
        bench.closed.connect(self._let_go)
        self._list_history()

    def showEvent(self, event: Any) -> None:
        self._request()

    def hideEvent(self, event: Any) -> None:
        self._height = None
        if self._bench.is_open:
            self._unpin()

    def enterEvent(self, event: Any) -> None:
        self._hovered = True
        self._mark()

    def leaveEvent(self, event: Any) -> None:
        self._hovered = False
        self._mark()

    def pick(self, height: float) -> None:
        """Plot the slice nearest to an aligned y, in centred pixels."""
        self._height, self._pinned = height, True
        self._draw()

    def _unpin(self) -> None:
        self._pinned = False
        self._mark()

    def _let_go(self) -> None:
        self._bench.viewer.mouse_drag_callbacks.remove(self._clicked)

    def _forget(self) -> None:
        self._after = self._before = self._height = None
        self._asked, self._pinned = (), False

    def _list_history(self) -> None:
        project, chosen = self._bench.project, self.before.currentIndex()
        steps = () if project is None else project.history
        self.before.clear()
        self.before.addItems(["vs last", *(f"vs {n} {step.action}" for n, step in enumerate(steps))])
        self.before.setCurrentIndex(chosen if 0 < chosen <= len(steps) else 0)
        self._request()

    def _request(self) -> None:
        bench, project, prepared, shown = self._bench, self._bench.project, self._bench.prepared, self._bench.alignment
        if project is None or prepared is None or shown is None or len(shown.included) < MIN_VIEWS:
            self._asked = ()
            self._arrive((None, None))
            return
        if not self.isVisible():
            return
        index = self.before.currentIndex() - 1 if self.before.currentIndex() > 0 else project.step.parent
        index = project.current if shown is not project.alignment and self.before.currentIndex() <= 0 else index
        earlier = None if index is None else project.history[index].alignment
        settings = MassSettings.from_dict(project.step.settings) if project.step.action == "mass" else MassSettings()
        if self._asked == (shown, earlier, settings):
            return
        self._asked = shown, earlier, settings
        self._pinned |= project.step.action == "mass"
        if self._after is None:
            self.plot.show_lines([], empty="Measuring…")
        known = [each for each in (self._after, self._before) if each is not None and each.settings == settings]

        def measure(alignment: Alignment | None, progress: Progress) -> _Measured | None:
            if alignment is None or len(alignment.included) < MIN_VIEWS:
                return None
            same = next((each for each in known if each.alignment == alignment), None)
            return same or _Measured(alignment, settings, centre_paths(prepared, alignment, settings, progress, SIDE))

        def work(progress: Progress) -> tuple[_Measured | None, _Measured | None]:
            return measure(shown, progress), None if earlier == shown else measure(earlier, progress)

        bench.jobs.preview("mass", work, self._arrive, self._failed, keep_up=True, background=True)

    def _arrive(self, measured: tuple[_Measured | None, _Measured | None]) -> None:
        self._after, self._before = measured
        self._draw()

    def _failed(self, error: Exception) -> None:
        self._arrive((None, None))
        self.summary.setText(plain_words(error))

    def _slid(self, value: int) -> None:
        if self._after is not None:
            self.pick(float(self._after.paths.heights[value]))

    def _slice(self, paths: CentrePaths) -> int:
        return int(paths.steadiness.argmax() if self._height is None else abs(paths.heights - self._height).argmin())

    def _draw(self) -> None:
        after, before = self._after, self._before
        self.slider.setEnabled(after is not None)
        self._mark()
        if after is None:
            self.plot.show_lines([], empty="No series is open." if self._bench.project is None else "")
            self.summary.setText("")
            return
        index = self._slice(after.paths)
        with signals_blocked(self.slider):
            self.slider.setRange(0, len(after.paths.heights) - 1)
            self.slider.setValue(index)
        height = after.paths.heights[index]
        if not after.paths.steadiness[index]:
            self.plot.show_lines([], empty="Too little mass in this slice.")
            self.summary.setText(f"y = {height:.0f} px")
            return
        lines, error = _path_lines("After" if before else "Centre", after, index, 0)
        errors = f"{error:.2f}"
        if before is not None:
            # The same slice of the specimen, wherever the other alignment has put it.
            there = before.alignment.to_aligned(after.alignment.project(np.array([[0, height, 0]])))[0, :, 1]
            same = int(abs(before.paths.heights - np.mean(there[after.alignment.included])).argmin())
            earlier, error = _path_lines("Before", before, same, 1)
            lines, errors = earlier + lines, f"{error:.2f} → {errors}"
        self.plot.show_lines(lines, f"Row {height:z.0f} (px)")
        self.summary.setText(f"{errors} px")

    def _follow_view(self) -> None:
        if self._bench.frame == "raw":
            self._mark()

    def _follow_display(self) -> None:
        if self._wants_marks() != (self._bench.layers.get(MARKS) is not None):
            self._pinned = False  # the views have gone, or the user has deleted the marks
            self._mark()

    def _wants_marks(self) -> bool:
        """Unasked for, they would lie unexplained over every series."""
        asked = self._hovered or self._pinned
        return asked and self._after is not None and self.isVisible() and self._bench.part(Display).showing

    def _mark(self) -> None:
        """Ticks at both sides of the chosen slices, and a line across the one in the plot."""
        bench, after = self._bench, self._after
        bench.part(Caption).explain(MARKS, LEGEND * self._wants_marks())
        if after is None or bench.series is None or not self._wants_marks():
            bench.layers.remove(MARKS)
            return
        paths, half = after.paths, after.alignment.aligned_shape(bench.series.view_shape)[1] / 2
        spans = [(-half, half, paths.heights[self._slice(paths)])]
        spans += [(side, side * (1 - 2 * TICK), y) for y in paths.heights[paths.chosen] for side in (-half, half)]
        ends: Array = np.array([[(start, y), (end, y)] for start, end, y in spans])
        if bench.frame == "raw":
            ends = after.alignment.view(bench.view).to_raw(ends)
        layer = bench.layers.show_lines(MARKS, ends, CHOSEN_COLOUR, float(paths.heights[1] - paths.heights[0]), 0.7)
        layer.edge_color = [PICKED_COLOUR] + [CHOSEN_COLOUR] * (len(ends) - 1)

    def _clicked(self, viewer: Any, event: Any) -> Any:
        """A click that is no drag, and that no other layer is using to draw."""
        bench, active = self._bench, viewer.layers.selection.active
        if self._after is None or not self.isVisible() or viewer.dims.ndisplay != 2:
            return
        if active is not None and (active.mode != "pan_zoom" or not active.mouse_pan):
            return
        pressed, point = np.array(event.pos), np.array(event.position[-2:][::-1]) / bench.layers.world_pixel
        yield
        while event.type == "mouse_move":
            if abs(np.array(event.pos) - pressed).max() > 3:
                return
            yield
        if self._after is not None:
            aligned = self._after.alignment.to_aligned(point)[bench.view] if bench.frame == "raw" else point
            self.pick(float(aligned[1]))


def _path_lines(name: str, measured: _Measured, index: int, colour: int) -> tuple[list[Line], float]:
    """The measured centres and their orbit, and the RMS distance between them."""
    order, paths = measured.alignment.included, measured.paths
    tilts, centres, orbit = paths.tilts[order], paths.centres[index, order], paths.orbits[index, order]
    seen = np.isfinite(centres)
    error = float(np.sqrt(np.mean((centres - orbit)[seen] ** 2))) if seen.any() else np.nan
    return [
        Line(name, tilts, centres, colour, "dots"),
        Line(f"{name}: orbit", tilts, orbit, colour, in_legend=False),
    ], error
