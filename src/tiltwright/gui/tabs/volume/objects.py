"""Objects interpolated between contours."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.notifications import show_info
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QWidget

from tiltwright.gui.canvas.layers import VOLUME, polygon_of
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tabs.volume.display import CONTOURS, DRAWN, LABELS, VolumeDisplay
from tiltwright.gui.tabs.volume.isosurface import IsosurfaceControls
from tiltwright.gui.tabs.volume.meshes import MESH_FILES, Meshes
from tiltwright.gui.widgets.basic import Button, Note, fill, row
from tiltwright.gui.widgets.dialogs import ask_to_save
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.objects import Mesh, body_between, surface_of

_MOST_OBJECTS = 255


class ObjectControls(QWidget):
    grown = Signal()

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._display, self._meshes = bench, bench.part(VolumeDisplay), bench.part(Meshes)
        self.objects: list[Mesh] = []
        self._voxels: list[int] = []
        self.isosurface, self.object_note, missing = IsosurfaceControls(bench), Note(), self._display.missing
        self._buttons = [
            Button(
                bench,
                "Draw contours",
                "Outline one object on a few slices, its first and last among them.",
                self._draw,
                missing,
            ),
            Button(
                bench,
                "Interpolate",
                "Fill between the contours, to make a labelled object with a mesh.",
                self._interpolate,
                missing,
            ),
            Button(
                bench,
                "Export…",
                "Save the meshes of the objects as STL or OBJ.",
                partial(ask_to_save, bench, self, "Save the meshes", MESH_FILES, self.save_objects),
                self._no_objects,
            ),
        ]
        fill(self, self.isosurface, row(*self._buttons), self.object_note, stretch=False)
        self._display.moved.connect(self._forget)
        self._display.replaced.connect(self._refresh)
        bench.series_changed.connect(self._refresh)
        self._forget()

    def resizeEvent(self, event: Any) -> None:
        if event.size().height() > event.oldSize().height() > 0:
            self.grown.emit()

    def save_objects(self, path: Path) -> None:
        self._meshes.save(path, self.objects)

    def _draw(self) -> None:
        layers, volume = self._bench.layers, self._display.volume
        assert volume is not None
        self.isosurface.switch_off()
        self._display.show_volume()
        if layers.get(CONTOURS) is None:
            width = max(volume.box.shape) * volume.box.binning / 250
            layers.show(
                CONTOURS, "shapes", [], name="contours", edge_color="yellow", face_color="transparent", edge_width=width
            )
        self._display.show_only(VOLUME, LABELS, CONTOURS)
        layers.select(CONTOURS)
        layers.get(CONTOURS).mode = "add_polygon_lasso"
        self._refresh()

    def _interpolate(self) -> None:
        layers, volume, layer = self._bench.layers, self._display.volume, self._bench.layers.get(CONTOURS)
        if volume is None or layer is None or not layer.data:
            raise InputError("There are no contours yet. Click 'Draw contours' and outline the object on a few slices.")
        if len(self.objects) == _MOST_OBJECTS:
            raise InputError(f"A volume holds {_MOST_OBJECTS} objects at most. Export these, and crop to another part.")
        outlines = (polygon_of(points, kind) for points, kind in zip(layer.data, layer.shape_type, strict=True))
        contours = [(outline - volume.box.corner) / volume.box.binning for outline in outlines]
        earlier, number = layers.get(LABELS) and np.asarray(layers.get(LABELS).data), len(self.objects) + 1

        def work(progress: Progress) -> tuple[Array, Mesh, int]:
            body = body_between(contours, volume.box.shape, progress)
            labels = np.where(body, np.uint8(number), np.uint8(0) if earlier is None else earlier)
            return labels, surface_of(body), int(np.count_nonzero(body))

        def done(made: tuple[Array, Mesh, int]) -> None:
            labels, mesh, voxels = made
            self.objects.append(mesh)
            self._voxels.append(voxels)
            layers.remove(CONTOURS)
            self._display.add_raster(LABELS, "labels", labels, name="objects", opacity=0.4)
            if len(mesh.faces):
                self._meshes.show(
                    f"{VOLUME} object {number}", f"object {number}", mesh, layers.get(LABELS).get_color(number)
                )
                self._meshes.show_in_3d(*(f"{VOLUME} object {each}" for each in range(number, 0, -1)))
            self._refresh()

        self._bench.jobs.run("Interpolating the contours", work, done)

    def _no_objects(self) -> str:
        return self._bench.blocked() or ("" if self.objects else "Draw contours and interpolate them first.")

    def _forget(self) -> None:
        self.objects, self._voxels = [], []
        if names := self._bench.layers.set_aside(*DRAWN):
            show_info(f"What you drew fits only the last volume. It is kept, hidden, as “{'” and “'.join(names)}”.")
        self._refresh()

    def _refresh(self) -> None:
        sizes = (f"Object {number}: {self._meshes.size(voxels)}" for number, voxels in enumerate(self._voxels, 1))
        self.object_note.setText("\n".join(sizes))
        self.object_note.setVisible(bool(self.objects))
        for button in self._buttons:
            button.refresh()
