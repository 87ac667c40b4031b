"""The plot of errors, shifts and whatever else the current step measured."""

from collections.abc import Callable

import numpy as np
from qtpy.QtWidgets import QWidget
from superqt.utils import signals_blocked

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import Choice, fill
from tiltwright.gui.widgets.plot_files import Line
from tiltwright.gui.widgets.plots import Plot, ViewPlot
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.result import Curve
from tiltwright.workflow.project.history import Project

Drawing = tuple[str, list[Line]]
ERRORS, RESIDUALS, SHIFTS = "Error per view", "Residual per view", "Shifts"
CHANGE, CONVERGENCE = "Change from the step before", "Convergence"


class Residuals(QWidget):
    """While a method runs, nothing has been scored yet: the two scores then give way to the shifts as they change."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._moves: list[float] = []
        self._drawn: object = None
        self._streamed: Alignment | None = None
        self.choice = Choice("What to plot. Excluded views are marked with crosses.")
        self.by_view, self.by_iteration = ViewPlot(bench), Plot(bench, "Iteration")
        fill(self, self.choice, self.by_view, self.by_iteration, stretch=False)
        self.choice.currentIndexChanged.connect(self._draw)
        bench.project_changed.connect(self._list)
        bench.alignment_changed.connect(self._follow)
        self._list()

    @property
    def plot(self) -> Plot:
        """The one on show."""
        return self.by_iteration if self.by_view.isHidden() else self.by_view

    def _curves(self) -> dict[str, Curve]:
        curves = {} if self._bench.project is None else self._bench.project.step.curves
        return {name[:1].upper() + name[1:]: curve for name, curve in curves.items()}

    def _list(self) -> None:
        names = list(dict.fromkeys([ERRORS, RESIDUALS, CHANGE, *GEOMETRY, CONVERGENCE, *self._curves()]))
        if names != [self.choice.itemText(index) for index in range(self.choice.count())]:
            chosen = self.choice.currentText()
            with signals_blocked(self.choice):
                self.choice.clear()
                self.choice.addItems(names)
                self.choice.setCurrentText(chosen)
        self._draw()

    def _follow(self) -> None:
        before, self._streamed = self._streamed, self._bench.aligning.best_so_far
        if self._streamed is not None and self._bench.project is not None:
            self._moves = [] if before is None else self._moves
            moves = self._streamed.shifts - (self._bench.project.alignment if before is None else before).shifts
            self._moves.append(float(np.sqrt(np.mean(np.sum(moves**2, axis=1)))))
        self._draw()

    def _draw(self) -> None:
        project, alignment, name = self._bench.project, self._bench.alignment, self.choice.currentText()
        if (project, alignment, name) == self._drawn:
            return
        self._drawn, curve = (project, alignment, name), self._curves().get(name)
        if name == CONVERGENCE and (curve is None or self._streamed is not None):
            name, curve = "Movement", Curve(np.array(self._moves), "px", "iteration")
        iterating = curve is not None and curve.over == "iteration"
        self.by_view.setVisible(not iterating)
        self.by_iteration.setVisible(iterating)
        self.plot.enableAutoRange()
        if project is None or alignment is None:
            self.plot.show_lines([], empty="No series yet")
        elif curve is None:
            label, lines = _drawing(name, project, alignment)
            self.by_view.show_lines(lines, label, empty="Not scored yet")
            if name in (ERRORS, RESIDUALS) and alignment is project.alignment:
                self.by_view.show_from_zero()
        else:
            steps = Line(name, np.arange(len(curve.values)) + 1, curve.values, style="joined dots", in_legend=False)
            lines = [steps] * bool(len(steps.x)) if iterating else _per_view(alignment, {name: curve.values})
            self.plot.show_lines(lines, f"{name} ({curve.unit})" if curve.unit else name, empty="Nothing has iterated")


def _drawing(name: str, project: Project, alignment: Alignment) -> Drawing:
    if name in GEOMETRY:
        label, values = GEOMETRY[name]
        return label, _per_view(alignment, values(alignment))
    running, step = alignment is not project.alignment, project.step
    parent = step if running or step.parent is None else project.history[step.parent]
    if name == CHANGE or running:
        moves = alignment.xf[:, 4:] - parent.alignment.with_axis(alignment.axis).xf[:, 4:]
        return "Change (px)", _per_view(alignment, {"x": moves[:, 0], "y": moves[:, 1]})
    label, field = ("Error (px)", "view_errors") if name == ERRORS else ("Held-out residual", "view_scores")
    if step.assessment is None:
        return label, []
    lines = _per_view(alignment, {"now": getattr(step.assessment, field)})
    if parent is not step and parent.assessment is not None and parent.action != "unaligned":
        order = np.argsort(parent.alignment.tilts)
        before = getattr(parent.assessment, field)[order]
        lines.insert(0, Line("before", parent.alignment.tilts[order], before, None, sets_scale=False))
    return label, lines


def _per_view(alignment: Alignment, values: dict[str, Array]) -> list[Line]:
    used, left_out = alignment.included, alignment.tilts[alignment.excluded]
    lines = [
        Line(name, alignment.tilts[used], each[used], colour, "joined dots", in_legend=len(values) > 1)
        for colour, (name, each) in enumerate(values.items())
    ]
    if len(left_out):
        lowest = np.nan_to_num(np.fmin.reduce(np.concatenate([line.y for line in lines]), initial=np.nan))
        lines.append(Line("excluded", left_out, np.full(len(left_out), lowest), 3, "crosses"))
    return lines


GEOMETRY: dict[str, tuple[str, Callable[[Alignment], dict[str, Array]]]] = {
    SHIFTS: ("Shift (px)", lambda each: {"x": each.xf[:, 4], "y": each.xf[:, 5]}),
    "Rotation": ("Axis angle (°)", lambda each: {"rotation": each.rotations}),
    "Magnification": ("Magnification", lambda each: {"magnification": each.magnifications}),
}
