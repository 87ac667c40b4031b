"""An isosurface with a live threshold, and objects interpolated between contours."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSlider, QWidget
from skimage.filters import threshold_otsu

from tiltwright.gui.volume.volumes import VOLUME, Volumes
from tiltwright.gui.widgets.basic import Button, Note, Switch, explain_disabled, fill, row
from tiltwright.gui.workbench import Workbench
from tiltwright.io.volume_mesh import write_mesh
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.objects import Field, Mesh, body_between, surface_of

SURFACE, CONTOURS, LABELS = (f"{VOLUME} {name}" for name in ("isosurface", "contours", "labels"))
MESH_FILES = {"STL (*.stl)": ".stl", "Wavefront OBJ (*.obj)": ".obj"}
_STEPS = 500
_MOST_OBJECTS = 255


class ObjectControls(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._volumes = bench, bench.part(Volumes)
        self.isosurface: Mesh | None = None
        self.objects: list[Mesh] = []
        self._field: Field | None = None
        self._levels = np.zeros(_STEPS + 1)
        self.threshold = QSlider(Qt.Orientation.Horizontal)
        self.threshold.setRange(0, _STEPS)
        self.threshold.setToolTip("<p>The density at which the isosurface is cut.</p>")
        self.threshold.valueChanged.connect(self._cut)
        self.surface_note, self.object_note = Note(), Note()
        missing, ask = self._volumes.missing, partial(self._volumes.ask_to_save, self, "Save the mesh", MESH_FILES)
        self._switch = Switch(
            bench, "Isosurface", "Show the surface of all above a threshold.", self._switched, missing
        )
        self._buttons = [
            Button(
                bench,
                "Save…",
                "Save the isosurface as STL or OBJ.",
                partial(ask, self.save_isosurface),
                self._no_surface,
            ),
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
                partial(ask, self.save_objects),
                self._no_objects,
            ),
        ]
        surface, objects = row(self._switch, self.threshold, self._buttons[0]), row(*self._buttons[1:])
        fill(self, surface, self.surface_note, objects, self.object_note, stretch=False)
        self._volumes.replaced.connect(self._forget)
        self._forget()

    def save_isosurface(self, path: Path) -> None:
        assert self.isosurface is not None
        self._save(path, [self.isosurface])

    def save_objects(self, path: Path) -> None:
        self._save(path, self.objects)

    def _save(self, path: Path, meshes: list[Mesh]) -> None:
        layers, volumes = self._bench.layers, self._volumes
        starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
        vertices = volumes.to_pixels(np.vstack([mesh.vertices for mesh in meshes])) * layers.pixel
        faces, unit = np.vstack([mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)]), layers.unit
        self._bench.jobs.run(
            "Saving the mesh",
            lambda _: write_mesh(path, vertices, faces, unit),
            lambda _: volumes.set_settings(volumes.settings, f"Wrote {path.name}; its unit is the {unit}."),
        )

    def _switched(self, wanted: bool) -> None:
        volume = self._volumes.volume
        if not wanted or volume is None:
            self._bench.jobs.drop(SURFACE)
            self._volumes.show_volume()
        elif self._field is None:
            self._bench.jobs.preview(SURFACE, lambda _: _field_and_level(volume.data), self._start_cutting)
        else:
            self._cut()
        self._refresh()

    def _start_cutting(self, made: tuple[Field, float]) -> None:
        self._field, level = made
        self._levels = np.linspace(np.median(self._field.values), self._field.values.max(), _STEPS + 3)[1:-1]
        self.threshold.blockSignals(True)
        self.threshold.setValue(int(np.searchsorted(self._levels, level)))
        self.threshold.blockSignals(False)
        self._cut()

    def _cut(self) -> None:
        field, level = self._field, float(self._levels[self.threshold.value()])
        if field is None:
            return

        def work(_: Progress) -> tuple[Mesh, float]:
            mesh = field.surface(level)
            return mesh, mesh.enclosed

        def done(made: tuple[Mesh, float]) -> None:
            layer = self._bench.layers.get(SURFACE)
            self.isosurface, on_show = made[0], layer is not None and layer.visible
            self.surface_note.setText(f"Above {level:.3g}: {self._size(made[1])}")
            if len(self.isosurface.faces):
                self._show_mesh(SURFACE, "isosurface", self.isosurface, "#e8c170")
                if not on_show:
                    self._show_in_3d(SURFACE)
            self._refresh()

        self._bench.jobs.preview(SURFACE, work, done, keep_up=True)

    def _draw(self) -> None:
        layers, volume = self._bench.layers, self._volumes.volume
        assert volume is not None
        self._switch.setChecked(False)
        self._bench.jobs.drop(SURFACE)
        self._volumes.show_volume()
        if layers.get(CONTOURS) is None:
            width = max(volume.box.shape) * volume.box.binning / 250
            layers.show(
                CONTOURS, "shapes", [], name="contours", edge_color="yellow", face_color="transparent", edge_width=width
            )
        self._volumes.show_only(VOLUME, LABELS, CONTOURS)
        layers.select(CONTOURS)
        layers.get(CONTOURS).mode = "add_polygon_lasso"
        self._refresh()

    def _interpolate(self) -> None:
        layers, volume, layer = self._bench.layers, self._volumes.volume, self._bench.layers.get(CONTOURS)
        if volume is None or layer is None or not layer.data:
            raise InputError("There are no contours yet. Click 'Draw contours' and outline the object on a few slices.")
        if len(self.objects) == _MOST_OBJECTS:
            raise InputError(f"A volume holds {_MOST_OBJECTS} objects at most. Export these, and reconstruct again.")
        outlines = (_outline(points, kind) for points, kind in zip(layer.data, layer.shape_type, strict=True))
        contours = [(outline - volume.box.corner) / volume.box.binning for outline in outlines]
        earlier, number = layers.get(LABELS) and np.asarray(layers.get(LABELS).data), len(self.objects) + 1

        def work(progress: Progress) -> tuple[Array, Mesh, int]:
            body = body_between(contours, volume.box.shape, progress)
            labels = np.where(body, np.uint8(number), np.uint8(0) if earlier is None else earlier)
            return labels, surface_of(body), int(np.count_nonzero(body))

        def done(made: tuple[Array, Mesh, int]) -> None:
            labels, mesh, voxels = made
            self.objects.append(mesh)
            self.object_note.setText(f"{self.object_note.text()}\nObject {number}: {self._size(voxels)}".strip())
            layers.remove(CONTOURS)
            self._volumes.add_raster(LABELS, "labels", labels, name="objects", opacity=0.4)
            if len(mesh.faces):
                self._show_mesh(
                    f"{VOLUME} object {number}", f"object {number}", mesh, layers.get(LABELS).get_color(number)
                )
                self._show_in_3d(*(f"{VOLUME} object {each}" for each in range(number, 0, -1)))
            self._refresh()

        self._bench.jobs.run("Interpolating the contours", work, done)

    def _show_mesh(self, key: str, name: str, mesh: Mesh, colour: Any) -> None:
        data = (self._volumes.to_pixels(mesh.vertices), mesh.faces)
        self._bench.layers.show(key, "surface", data, name=name, colormap=Colormap([colour, colour]), shading="smooth")

    def _show_in_3d(self, *keys: str) -> None:
        self._volumes.show_only(*keys, ndisplay=3)
        self._bench.layers.select(keys[0])

    def _size(self, voxels: float) -> str:
        assert self._volumes.volume is not None
        layers = self._bench.layers
        size = voxels * (self._volumes.volume.box.binning * layers.pixel) ** 3
        if layers.unit != "nm":
            return f"{size:,.0f} px³"
        return f"{size / 1e9:.4g} µm³" if size >= 1e7 else f"{size:,.0f} nm³" if size >= 1e3 else f"{size:.4g} nm³"

    def _no_surface(self) -> str:
        cut = self.isosurface is not None and len(self.isosurface.faces)
        return self._bench.blocked() or ("" if cut else "Switch the isosurface on first.")

    def _no_objects(self) -> str:
        return self._bench.blocked() or ("" if self.objects else "Draw contours and interpolate them first.")

    def _forget(self) -> None:
        self._bench.jobs.drop(SURFACE)
        self.isosurface, self.objects, self._field = None, [], None
        self._switch.setChecked(False)
        self.surface_note.clear()
        self.object_note.clear()
        self._refresh()

    def _refresh(self) -> None:
        explain_disabled(self.threshold, "" if self._switch.isChecked() else "Switch the isosurface on first.")
        for note in (self.surface_note, self.object_note):
            note.setVisible(bool(note.text()))
        self._switch.refresh()
        for button in self._buttons:
            button.refresh()


def _field_and_level(volume: Any) -> tuple[Field, float]:
    field = Field.of(volume)
    return field, float(threshold_otsu(np.maximum(field.values, np.median(field.values)).ravel()))


def _outline(points: Array, kind: str) -> Array:
    """A shape of napari's as a polygon. It stores an ellipse as the corners of its box."""
    if kind != "ellipse":
        return points
    turns = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None]
    return points.mean(axis=0) + (np.cos(turns) * (points[1] - points[0]) + np.sin(turns) * (points[3] - points[0])) / 2
