"""The By hand tab: nudge a view, move the axis, draw a region."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from tiltwright.gui.hand.axis_tool import AxisTool
from tiltwright.gui.hand.region_tool import RegionTool
from tiltwright.gui.series.edits import set_preparation, set_region
from tiltwright.gui.widgets.basic import Button, Heading, Note, Switch, explain_disabled, fill, row
from tiltwright.gui.widgets.forms import SettingsForm
from tiltwright.gui.workbench import Workbench
from tiltwright.model.alignment import Alignment
from tiltwright.model.settings import Settings, setting
from tiltwright.prepare.settings import PreparationSettings

MOVES = {"Left": ("←", (-1, 0)), "Right": ("→", (1, 0)), "Up": ("↑", (0, -1)), "Down": ("↓", (0, 1))}
TURNS = {"Shift-Left": ("↺", -1), "Shift-Right": ("↻", 1)}
STEPS = {"PageUp": -1, "PageDown": 1}


@dataclass(frozen=True)
class NudgeSettings(Settings):
    step: float = setting(
        1.0, "Step", "How far one key press moves the view, or turns its edge.", unit="px", low=0.01, high=500
    )


class HandPanel(QWidget):
    """While it is on show, the arrow keys move the view instead of the slider."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._axis, self._region = bench, bench.part(AxisTool), bench.part(RegionTool)
        self.form = SettingsForm(NudgeSettings())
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
        self._numbers, self._extent = Note(), Note()
        self.binning = SettingsForm(PreparationSettings(), only=["binning"])
        self.binning.changed.connect(self._bin)
        self.drag_axis = Switch(
            bench,
            "Drag the axis",
            "Drag between the outer ticks to move the axis, and beyond them to turn it, until the three slices "
            "in the Quality dock show no arcs.",
            self._axis.set_active,
        )
        self.draw_region = Switch(
            bench,
            "Draw a region",
            "Drag a rectangle over the untilted view. Consistency refinement then uses this part only, "
            "and the Volume tab can crop to it.",
            self._region.set_active,
        )
        clear = Button(
            bench, "Clear", "Align on the whole view again.", partial(set_region, bench, None), self._no_region
        )
        fill(
            self,
            Heading("This view"),
            Note("Arrow keys move it, and turn it with Shift. Page Up and Page Down go to the next view."),
            self.form,
            row(*arrows),
            self._numbers,
            Heading("Tilt axis"),
            self.drag_axis,
            Heading("Region, crop and binning"),
            row(self.draw_region, clear),
            self._extent,
            self.binning,
        )
        self._axis.switched.connect(partial(self._take_turns, self._axis, self._region))
        self._region.switched.connect(partial(self._take_turns, self._region, self._axis))
        for signal in (bench.view_changed, bench.project_changed, bench.jobs.busy_changed):
            signal.connect(self._show)
        self._show()

    def showEvent(self, event: Any) -> None:
        for key, action in self._keys.items():
            self._bench.bind_key(key, action)

    def hideEvent(self, event: Any) -> None:
        for key in self._keys:
            self._bench.bind_key(key, None)
        if self._bench.is_open:
            self._axis.set_active(False)
            self._region.set_active(False)

    def _take_turns(self, switched: AxisTool | RegionTool, other: AxisTool | RegionTool) -> None:
        if switched.active and other.active:
            other.set_active(False)
            self._bench.layers.select(switched.name)
        self.drag_axis.setChecked(self._axis.active)
        self.draw_region.setChecked(self._region.active)

    def _no_region(self) -> str:
        project = self._bench.project
        return self._bench.blocked() or ("" if project and project.preparation.region else "No region has been drawn.")

    def _bin(self) -> None:
        set_preparation(self._bench, self.binning.value)

    def _step(self, by: int) -> None:
        bench = self._bench
        if bench.series is not None:
            bench.set_view(bench.order[np.clip(bench.positions[bench.view] + by, 0, len(bench.order) - 1)])

    def _nudge(self, move: tuple[int, int], turn: int) -> None:
        bench, step = self._bench, self.form.value.step
        if bench.project is not None and not bench.blocked():
            degrees = np.degrees(turn * step / (max(bench.project.series.view_shape) / 2))
            moved = nudged(bench.project.alignment, bench.view, np.multiply(move, step), degrees)
            bench.edit(moved, f"Nudged the view at {moved.tilts[bench.view]:+.1f}°.")
            bench.set_frame("aligned")

    def _show(self) -> None:
        project, view = self._bench.project, self._bench.view
        region = project and project.preparation.region
        self._extent.setText(
            f"{region[1] - region[0]:g} x {region[3] - region[2]:g} px" if region else "The whole view"
        )
        explain_disabled(self.binning, self._bench.blocked())
        if project is None:
            self._numbers.clear()
        else:
            if not self._bench.jobs.busy:
                self.binning.set_value(project.preparation)
            x, y = project.alignment.xf[view, 4:] + 0.0
            self._numbers.setText(f"Moved by {x:+.2f}, {y:+.2f} px; axis at {project.alignment.rotations[view]:.2f}°")


def nudged(alignment: Alignment, view: int, move: Any, degrees: float) -> Alignment:
    """Move one aligned view's content by (x, y) pixels, and turn it clockwise on screen."""
    chosen = np.arange(len(alignment)) == view
    return alignment.shifted(chosen[:, None] * move).replace(rotations=alignment.rotations - chosen * degrees)
