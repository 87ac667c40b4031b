"""Volume > Position: the crop, and a slab's position, found or taken from lines along its faces."""

from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.slices.openings import Openings
from tiltwright.gui.tools.hand.rectangle_row import RectangleRow
from tiltwright.gui.tools.hand.region_tool import CropTool
from tiltwright.gui.tools.volume.display import BOUNDARIES, SECTIONS, VolumeDisplay
from tiltwright.gui.widgets.basic import Button, Heading, Hint, explain_disabled, fill, row
from tiltwright.gui.widgets.forms import SettingsForm
from tiltwright.gui.widgets.images import polarity
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.prepare.levels import contrast_of
from tiltwright.reconstruct.position import Position, position_from_lines
from tiltwright.reconstruct.settings import Placement
from tiltwright.workflow.volume.preview import preview_sections

POSITION_FIELDS = ("height", "pretilt", "pitch", "flatten")
_PLACES = np.array([-0.32, 0.0, 0.32])
"""The places of the sections along the axis, as shares of its length."""
_AVERAGED = np.linspace(-0.015, 0.015, 7)
_GAP = 4
DRAWING_HINT = "In each section, drag one line along the top face and one along the bottom face."


class PositionControls(QWidget):
    """Three XZ sections are shown one above another, so that all six lines are drawn on one picture."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._volumes, self._found = bench, bench.document.volumes, ""
        self.ys, self.spacing = _PLACES, 1.0
        """Each section's Y, and the distance between their middles on the canvas, in raw pixels."""
        self.form = SettingsForm(bench, self._volumes.settings, only=POSITION_FIELDS)
        self.form.changed.connect(self._edited)
        self._hint = Hint()
        tip = "Only this part is then shown, exported and reconstructed."
        self.crop = RectangleRow(bench, bench.part(CropTool), tip)
        self._use = Button(bench, "Use lines", "Position the slab from the lines.", self._use_lines, self._no_lines)
        fill(
            self,
            self.crop,
            Heading("Make a slab lie flat"),
            row(
                Button(bench, "Find", "Find the slab's thickness, height and tilts.", self._find),
                Button(bench, "Draw lines", "Show three sections, to draw the slab's faces on.", self._draw),
                self._use,
                Button(bench, "Reset", "Leave the volume as the alignment has it.", self._reset),
            ),
            self.form,
            self._hint,
        )
        bench.volumes_changed.connect(self._show)
        bench.jobs.busy_changed.connect(self._show)
        self._show()

    def hideEvent(self, event: Any) -> None:
        self._found = ""

    def _find(self) -> None:
        self._bench.jobs.run("Finding the slab", self._volumes.source().position, self._apply)

    def _draw(self) -> None:
        source = self._volumes.source()
        opening = self._bench.part(Openings).opening
        denoiser = None if opening is None else opening.denoiser
        length, width = source.alignment.aligned_shape(source.project.series.view_shape)

        def work(progress: Progress) -> tuple[Array, int]:
            ys = (_PLACES[:, None] + _AVERAGED).ravel() * length
            planes, binning = preview_sections(
                source.prepared, source.alignment, ys, progress, 512, 0.55 * width, denoiser
            )
            return planes.reshape(len(_PLACES), -1, *planes.shape[1:]).mean(axis=1), binning

        def done(made: tuple[Array, int]) -> None:
            (sections, binning), layers = made, self._bench.layers
            self.ys, self.spacing = _PLACES * length, (sections.shape[1] + 2 * _GAP) * binning
            sections = polarity(source.prepared) * sections
            limits = contrast_of(sections, 0.005, slab=True)
            picture = np.vstack([np.pad(each, ((_GAP, _GAP), (0, 0)), constant_values=limits[0]) for each in sections])
            layers.remove(SECTIONS, BOUNDARIES)
            # On every slider position, since napari cannot fit its view to a 2-D layer among 3-D ones.
            planes = np.broadcast_to(picture, (len(source.prepared), *picture.shape))
            layers.show(SECTIONS, "image", planes, binning=binning, name="sections", contrast_limits=limits)
            lines = layers.show(
                BOUNDARIES, "shapes", [], name="slab faces", edge_color="yellow", edge_width=width / 200, ndim=2
            )
            self._bench.part(VolumeDisplay).show_only(SECTIONS, BOUNDARIES)
            self._bench.viewer.dims.set_point(layers.slider, 0)
            layers.select(BOUNDARIES)
            lines.mode, self._found = "add_line", ""
            self._show()

        self._bench.jobs.run("Reconstructing three sections", work, done)

    def _use_lines(self) -> None:
        layer = self._bench.layers.get(BOUNDARIES)
        ends = np.array([shape[[0, -1]] for shape in (layer.data if layer else [])]).reshape(-1, 2, 2)
        section = np.clip(np.rint(ends[..., 0].mean(axis=1, keepdims=True) / self.spacing), -1, 1)
        ys = np.broadcast_to(self.ys[section.astype(int) + 1], ends.shape[:2])
        self._apply(position_from_lines(np.stack([ends[..., 1], ys, ends[..., 0] - section * self.spacing], axis=-1)))

    def _apply(self, position: Position) -> None:
        self._found = f"{position.describe()} Reconstruct to see it flat."
        self._volumes.set_settings(position.applied(self._volumes.settings))

    def _reset(self) -> None:
        settings, self._found = self._volumes.settings, ""
        self._volumes.set_settings(replace(settings.placed(Placement(crop=settings.crop)), flatten=False))

    def _edited(self) -> None:
        self._volumes.set_settings(self.form.value)

    def _no_lines(self) -> str:
        return self._bench.blocked() or ("" if self._bench.layers.get(BOUNDARIES) else "Draw the lines first.")

    def _show(self) -> None:
        self.form.set_value(self._volumes.settings)
        explain_disabled(self.form, self._bench.blocked())
        self._hint.setText(self._found or DRAWING_HINT * (self._bench.layers.get(BOUNDARIES) is not None))
        self._use.refresh()
