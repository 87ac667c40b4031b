"""An isosurface with a live threshold."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLineEdit, QSlider, QWidget
from skimage.filters import threshold_otsu
from superqt.utils import signals_blocked

from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import VOLUME
from tiltwright.gui.shell.jobs import notifying
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.volume.display import VolumeDisplay
from tiltwright.gui.tools.volume.meshes import MESH_FILES, Meshes
from tiltwright.gui.widgets.basic import Button, Note, Switch, explain_disabled, fill, row
from tiltwright.gui.widgets.dialogs import ask_to_save
from tiltwright.gui.widgets.lengths import number_from
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.objects import Field, Mesh
from tiltwright.workflow.project.drawings import Grid

SURFACE = f"{VOLUME} isosurface"
_STEPS = 500
_SWITCH_ON = "Switch the isosurface on first."


class IsosurfaceControls(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._display, self._meshes = bench, bench.part(VolumeDisplay), bench.part(Meshes)
        self.mesh: Mesh | None = None
        self._field: Field | None = None
        self._measured: tuple[float, float] | None = None
        """The threshold of `mesh`, and the voxels that it encloses."""
        self._levels = np.zeros(_STEPS + 1)
        self.threshold, self._note = QSlider(Qt.Orientation.Horizontal), Note()
        self.threshold.setRange(0, _STEPS)
        self.threshold.setToolTip("<p>The density at which the isosurface is cut.</p>")
        self.threshold.valueChanged.connect(self._slid)
        self.level = QLineEdit()
        self.level.setToolTip(self.threshold.toolTip())
        self.level.setPlaceholderText("threshold")
        self.level.setFixedWidth(90)
        self.level.editingFinished.connect(notifying(self._typed))
        self._level = 0.0
        tip = "Show the surface of all above a threshold."
        self._switch = Switch(bench, "Isosurface", tip, self._switched, self._display.missing)
        ask = partial(ask_to_save, bench, self, "Save the mesh", MESH_FILES, self._save)
        self._button = Button(bench, "Export the mesh…", "Write the isosurface as STL or OBJ.", ask, self._no_surface)
        fill(self, row(self._switch, self._button), row(self.threshold, self.level), self._note, stretch=False)
        self._display.replaced.connect(self._forget)
        bench.series_changed.connect(self._refresh)
        bench.part(Display).changed.connect(self._follow_display)
        self._forget()

    @property
    def _grid(self) -> Grid:
        assert self._display.volume is not None
        return self._display.volume.grid

    def switch_off(self) -> None:
        self._switch.setChecked(False)
        self._bench.jobs.drop(SURFACE)
        self._refresh()

    def _follow_display(self) -> None:
        if self._bench.part(Display).showing and self._switch.isChecked() and self.mesh is not None:
            self.switch_off()

    def _save(self, path: Path) -> None:
        assert self.mesh is not None
        self._meshes.save(path, [self.mesh], self._grid)

    def _switched(self, wanted: bool) -> None:
        volume = self._display.volume
        if not wanted or volume is None:
            self._bench.jobs.drop(SURFACE)
            self._display.show_volume()
        elif self._field is None:
            self._bench.jobs.preview(SURFACE, lambda _: _field_and_level(volume.data), self._start_cutting)
        else:
            self._cut()
        self._refresh()

    def _start_cutting(self, made: tuple[Field, float]) -> None:
        self._field, level = made
        self._levels = np.linspace(np.median(self._field.values), self._field.values.max(), _STEPS + 3)[1:-1]
        self._set_level(level)

    def _slid(self, step: int) -> None:
        self._set_level(float(self._levels[step]))

    def _typed(self) -> None:
        if self.level.isModified():
            self.level.setModified(False)
            self._set_level(number_from(self.level.text(), "The threshold"))

    def _set_level(self, level: float) -> None:
        self._level = level
        self.level.setText(f"{level:.4g}")
        with signals_blocked(self.threshold):
            self.threshold.setValue(int(np.searchsorted(self._levels, level)))
        self._cut()

    def _cut(self) -> None:
        field, level = self._field, self._level
        if field is None:
            return

        def work(_: Progress) -> tuple[Mesh, float]:
            mesh = field.surface(level)
            return mesh, mesh.enclosed

        def done(made: tuple[Mesh, float]) -> None:
            layer = self._bench.layers.get(SURFACE)
            self.mesh, on_show = made[0], layer is not None and layer.visible
            self._measured = level, made[1]
            if len(self.mesh.faces):
                self._meshes.show(SURFACE, "isosurface", self.mesh, self._grid, "#e8c170")
                if not on_show:
                    self._meshes.show_in_3d(SURFACE)
            else:
                self._bench.layers.remove(SURFACE)
            self._refresh()

        self._bench.jobs.preview(SURFACE, work, done, keep_up=True)

    def _no_surface(self) -> str:
        return self._bench.blocked() or ("" if self.mesh is not None and len(self.mesh.faces) else _SWITCH_ON)

    def _forget(self) -> None:
        self.mesh = self._field = self._measured = None
        self._bench.layers.remove(SURFACE)
        self.switch_off()

    def _refresh(self) -> None:
        for control in (self.threshold, self.level):
            explain_disabled(control, "" if self._switch.isChecked() else _SWITCH_ON)
        if self._measured is not None:
            self._note.setText(f"Above {self._measured[0]:.4g}: {self._meshes.size(self._measured[1], self._grid)}")
        else:
            self._note.setText(" ")
        self._switch.refresh()
        self._button.refresh()


def _field_and_level(volume: Any) -> tuple[Field, float]:
    field = Field.of(volume)
    return field, float(threshold_otsu(np.maximum(field.values, np.median(field.values)).ravel()))
