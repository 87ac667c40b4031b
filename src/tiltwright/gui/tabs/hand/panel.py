"""The By hand tab: nudge a view, move the axis, draw a region, crop and bin."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.hand.axis_tool import AxisTool
from tiltwright.gui.tabs.hand.drag_tool import DragTool
from tiltwright.gui.tabs.hand.region_tool import CropTool, RectangleTool, RegionTool
from tiltwright.gui.widgets.basic import Button, Heading, Note, Switch, explain_disabled, fill, row
from tiltwright.gui.widgets.forms import SettingsForm
from tiltwright.model.alignment import Alignment
from tiltwright.model.settings import Settings, setting
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.document.edits import set_preparation
from tiltwright.workflow.project.history import Project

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
        self._bench = bench
        axis, region, crop = bench.part(AxisTool), bench.part(RegionTool), bench.part(CropTool)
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
        self._numbers = Note()
        self._extents: dict[RectangleTool, Note] = {region: Note(), crop: Note()}
        self.binning = SettingsForm(PreparationSettings(), only=["binning"])
        self.binning.changed.connect(self._bin)
        self.drag_axis = Switch(
            bench,
            "Drag the axis",
            "Drag between the outer ticks to move the axis, and beyond them to turn it, until the three slices "
            "in the Quality dock show no arcs.",
            axis.set_active,
        )
        self.draw_region = Switch(
            bench,
            "Draw a region",
            "Drag a rectangle over the untilted view. The methods consistency, matching and patches then use this "
            "part only, and so does the refinement of auto.",
            region.set_active,
        )
        self.draw_crop = Switch(
            bench,
            "Draw a crop",
            "Drag a rectangle over the untilted view. Only this part of the aligned views is then shown, exported "
            "and reconstructed. The data and the alignment stay as they are.",
            crop.set_active,
        )
        self._switches: dict[DragTool, Switch] = {axis: self.drag_axis, region: self.draw_region, crop: self.draw_crop}
        fill(
            self,
            Heading("This view"),
            Note("Arrow keys move it, and turn it with Shift. Page Up and Page Down go to the next view."),
            self.form,
            row(*arrows),
            self._numbers,
            Heading("Tilt axis"),
            self.drag_axis,
            Heading("Region to align on, crop and binning"),
            *map(self._rectangle_row, self._extents),
            self.binning,
        )
        for tool in self._switches:
            tool.switched.connect(partial(self._take_turns, tool))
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
            for tool in self._switches:
                tool.set_active(False)

    def _rectangle_row(self, tool: RectangleTool) -> QWidget:
        def nothing_drawn() -> str:
            return self._bench.blocked() or ("" if tool.kept else f"No {tool.name} has been drawn.")

        tip = f"Remove the {tool.name}, and use the whole view again."
        clear = Button(self._bench, f"No {tool.name}", tip, partial(tool.keep, None), nothing_drawn)
        return row(self._switches[tool], self._extents[tool], clear, equal=True)

    def _take_turns(self, switched: DragTool) -> None:
        if switched.active:
            for other in self._switches.keys() - {switched}:
                other.set_active(False)
            self._bench.layers.select(switched.name)
        for tool, switch in self._switches.items():
            switch.setChecked(tool.active)

    def _bin(self) -> None:
        set_preparation(self._bench.document, self.binning.value)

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
        for tool, note in self._extents.items():
            kept = tool.kept
            note.setText(f"{kept[1] - kept[0]:g} x {kept[3] - kept[2]:g} px" if kept else "whole view")
        explain_disabled(self.binning, self._bench.blocked())
        if project is None:
            self._numbers.clear()
        else:
            if not self._bench.jobs.busy:
                self.binning.set_value(project.preparation)
            self._numbers.setText(_nudges(project, view))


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
