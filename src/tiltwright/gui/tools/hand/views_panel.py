"""Correct > Views: go to the worst views, and exclude or nudge them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QLabel, QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import Button, Heading, Hint, fill, row
from tiltwright.gui.widgets.forms import SettingsForm
from tiltwright.gui.widgets.theme import colours
from tiltwright.model.alignment import Alignment
from tiltwright.model.settings import Settings, setting
from tiltwright.workflow.document.edits import set_view_used
from tiltwright.workflow.project.history import Project

MOVES = {"Left": ("←", (-1, 0)), "Right": ("→", (1, 0)), "Up": ("↑", (0, -1)), "Down": ("↓", (0, 1))}
TURNS = {"Shift-Left": ("↺", -1), "Shift-Right": ("↻", 1)}
STEPS = {"PageUp": -1, "PageDown": 1}


@dataclass(frozen=True)
class NudgeSettings(Settings):
    step: float = setting(
        1.0, "Step", "How far one key press moves the view, or turns its edge.", unit="px", low=0.01, high=500
    )


class ViewsPanel(QWidget):
    """While it is on show, the arrow keys move the view instead of the slider."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._visited: set[int] = set()
        tip = "Go to the view with the next largest error."
        self.main = Button(bench, "Next worst view (J)", tip, self._go_to_worst, self._unjudged)
        self.exclude = Button(bench, "", "Leave the view on show out, or bring it back.", self._switch_use)
        self.form = SettingsForm(bench, NudgeSettings())
        self._keys = {key: partial(self._nudge, move, 0) for key, (_, move) in MOVES.items()}
        self._keys |= {key: partial(self._nudge, (0, 0), turn) for key, (_, turn) in TURNS.items()}
        arrows = [
            Button(
                bench,
                sign,
                f"{'Move' if key in MOVES else 'Turn'} the view on show ({key.replace('-', '+')}).",
                self._keys[key],
            )
            for key, (sign, _) in (MOVES | TURNS).items()
        ]
        self._keys |= {key: partial(self._step, by) for key, by in STEPS.items()}
        self._keys["J"] = self.main.click  # type: ignore[assignment]
        self._numbers, self.excluded = Hint(), QLabel()
        self.excluded.setWordWrap(True)
        self.excluded.linkActivated.connect(self._follow)
        hint = Hint("Arrow keys move it, and turn it with Shift. Page Up and Page Down change the view.")
        fill(
            self,
            self.main,
            self.exclude,
            Heading("Nudge this view"),
            row(*arrows),
            self.form,
            hint,
            self._numbers,
            self.excluded,
        )
        for signal in (bench.view_changed, bench.project_changed):
            signal.connect(self._show)
        bench.views_replaced.connect(self._visited.clear)
        self._show()

    def showEvent(self, event: Any) -> None:
        self._visited.clear()
        self._bench.bind_keys(self, self._keys)

    def hideEvent(self, event: Any) -> None:
        self._bench.bind_keys(self, {})

    def _unjudged(self) -> str:
        project = self._bench.project
        return self._bench.blocked() or ("" if project and project.assessment else "The views are still being judged.")

    def _go_to_worst(self) -> None:
        project = self._bench.project
        if project is not None and project.assessment is not None:
            used = project.alignment.included
            worst = used[np.argsort(-project.assessment.view_errors[used])].tolist()
            if self._visited.issuperset(worst):
                self._visited.clear()
            view = next(each for each in worst if each not in self._visited)
            self._visited.add(view)
            self._bench.set_view(view)

    def _switch_use(self) -> None:
        bench = self._bench
        if bench.project is not None:
            set_view_used(bench.document, bench.view, bool(bench.project.alignment.excluded[bench.view]))

    def _follow(self, link: str) -> None:
        bench = self._bench
        if link != "all":
            bench.set_view(int(link))
        elif bench.project is not None and not bench.blocked():
            alignment = bench.project.alignment
            bench.document.edit(alignment.excluding(alignment.excluded, False), "Brought all views back.")

    def _step(self, by: int) -> None:
        bench = self._bench
        if bench.series is not None:
            bench.set_view(bench.order[np.clip(bench.positions[bench.view] + by, 0, len(bench.order) - 1)])

    def _nudge(self, move: tuple[int, int], turn: int) -> None:
        bench, step = self._bench, self.form.value.step
        if bench.project is not None and not bench.blocked():
            degrees = np.degrees(turn * step / (max(bench.project.series.view_shape) / 2))
            moved = nudged(bench.project.alignment, bench.view, np.multiply(move, step), degrees)
            bench.document.edit(moved, f"Nudged the view at {moved.tilts[bench.view]:+z.1f}°.")
            bench.set_frame("aligned")

    def _show(self) -> None:
        project, view = self._bench.project, self._bench.view
        views = [] if project is None else [each for each in self._bench.order if project.alignment.excluded[each]]
        self.exclude.setText("Bring this view back (U)" if view in views else "Exclude this view (U)")
        self._numbers.setText("" if project is None else _nudges(project, view))
        self.excluded.clear()
        if project is not None and views:
            style, tilts = f"style='color: {colours(self._bench).lines[0]}'", project.alignment.tilts
            links = ", ".join(f"<a {style} href='{each}'>{tilts[each]:+z.1f}°</a>" for each in views)
            self.excluded.setText(f"Excluded: {links} (<a {style} href='all'>bring all back</a>)")


def _nudges(project: Project, view: int) -> str:
    """How far the changes by hand have taken a view from where the entry before them had it."""
    step = project.step
    before = project.history[step.parent] if step.action == "manual" and step.parent is not None else step
    now, was = step.alignment, before.alignment
    (x, y), turn = now.rigid.to_aligned(was.shifts)[view], was.rotations[view] - now.rotations[view]
    return f"Moved by hand: {x:+z.2f}, {y:+z.2f} px and {turn:+z.2f}°"


def nudged(alignment: Alignment, view: int, move: Any, degrees: float) -> Alignment:
    """Move one aligned view's content by (x, y) pixels, and turn it clockwise on screen."""
    chosen = np.arange(len(alignment)) == view
    return alignment.shifted(chosen[:, None] * move).replace(rotations=alignment.rotations - chosen * degrees)
