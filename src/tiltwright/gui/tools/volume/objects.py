"""Objects interpolated between contours."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from qtpy.QtWidgets import QWidget
from scipy import ndimage

from tiltwright.gui.canvas.drawings import Drawings, shapes_in
from tiltwright.gui.canvas.layers import VOLUME, polygon_of
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.volume.display import CONTOURS, LABELS, VolumeDisplay
from tiltwright.gui.tools.volume.isosurface import IsosurfaceControls
from tiltwright.gui.tools.volume.meshes import MESH_FILES, Meshes
from tiltwright.gui.widgets.basic import Button, Heading, Note, fill, row
from tiltwright.gui.widgets.dialogs import ask_to_save
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.objects import Mesh, body_between, surface_of
from tiltwright.workflow.project.drawings import Grid

_MOST_OBJECTS = 255


@dataclass(frozen=True, eq=False)
class Object:
    mesh: Mesh
    voxels: int

    @classmethod
    def of(cls, body: Array) -> "Object":
        return cls(surface_of(body), int(np.count_nonzero(body)))


class ObjectControls(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._display, self._meshes = bench, bench.part(VolumeDisplay), bench.part(Meshes)
        self._drawings = bench.part(Drawings)
        self.objects: dict[int, Object] = {}
        """The objects, by their label."""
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
                "Export objects…",
                "Save the meshes of the objects as STL or OBJ.",
                partial(ask_to_save, bench, self, "Save the meshes", MESH_FILES, self.save_objects),
                self._no_objects,
            ),
        ]
        fill(self, self.isosurface, Heading("Objects from contours"), row(*self._buttons), self.object_note)
        self._drawings.swapped.connect(self._rebuild)
        bench.layers_removed.connect(self._follow_layers)
        self._display.replaced.connect(self._refresh)
        bench.series_changed.connect(self._refresh)
        self._rebuild()

    def save_objects(self, path: Path) -> None:
        if (grid := self._drawings.grid_of("objects")) is not None:
            self._meshes.save(path, [each.mesh for each in self.objects.values()], grid)

    def _draw(self) -> None:
        layers, volume = self._bench.layers, self._display.volume
        assert volume is not None
        self.isosurface.switch_off()
        self._display.show_volume()
        if layers.get(CONTOURS) is None:
            self._drawings.show("contours", volume.grid, [])
        self._display.show_only(VOLUME, LABELS, CONTOURS)
        layers.select(CONTOURS)
        layers.get(CONTOURS).mode = "add_polygon_lasso"
        self._refresh()

    def _interpolate(self) -> None:
        layers, volume, layer = self._bench.layers, self._display.volume, self._bench.layers.get(CONTOURS)
        if volume is None or layer is None or not layer.data:
            raise InputError("There are no contours yet. Click 'Draw contours' and outline the object on a few slices.")
        if max(self.objects, default=0) >= _MOST_OBJECTS:
            raise InputError(f"A volume holds {_MOST_OBJECTS} objects at most. Export these, and crop to another part.")
        outlines = (polygon_of(points, kind) for points, kind in shapes_in(layer))
        contours = [volume.grid.to_voxels(outline) for outline in outlines]
        earlier = layers.get(LABELS) and np.asarray(layers.get(LABELS).data)

        def work(progress: Progress) -> tuple[Array, int, Object]:
            number = 1 if earlier is None else min(int(earlier.max()) + 1, _MOST_OBJECTS)
            body = body_between(contours, volume.grid.shape, progress)
            return (
                np.where(body, np.uint8(number), np.uint8(0) if earlier is None else earlier),
                number,
                Object.of(body),
            )

        def done(made: tuple[Array, int, Object]) -> None:
            labels, number, self.objects[made[1]] = made
            layers.remove(CONTOURS)
            self._drawings.show("objects", volume.grid, labels)
            self._show_mesh(number, volume.grid)
            if layers.get(_key(number)) is not None:
                self._meshes.show_in_3d(*map(_key, sorted(self.objects, reverse=True)))
            self._refresh()

        self._bench.jobs.run("Interpolating the contours", work, done)

    def _no_objects(self) -> str:
        return self._bench.blocked() or ("" if self.objects else "Draw contours and interpolate them first.")

    def _show_mesh(self, number: int, grid: Grid) -> None:
        if len((mesh := self.objects[number].mesh).faces):
            colour = self._bench.layers.get(LABELS).get_color(number)
            self._meshes.show(_key(number), f"object {number}", mesh, grid, colour)

    def _follow_layers(self) -> None:
        if self.objects and self._bench.layers.get(LABELS) is None:
            self._rebuild()

    def _rebuild(self) -> None:
        """The labels are what is saved; their meshes are made again."""
        bench, grid = self._bench, self._drawings.grid_of("objects")
        bench.jobs.drop("objects")
        bench.layers.remove(*map(_key, self.objects))
        self.objects = {}
        self._refresh()
        if grid is None:
            return
        labels = np.asarray(bench.layers.get(LABELS).data)

        def work(progress: Progress) -> dict[int, Object]:
            boxes = enumerate(ndimage.find_objects(labels), 1)
            return {number: Object.of(labels == number) for number, box in boxes if box is not None}

        def done(objects: dict[int, Object]) -> None:
            if bench.layers.get(LABELS) is not None:
                self.objects = objects
                for number in objects:
                    self._show_mesh(number, grid)
                bench.layers.hide(*map(_key, objects))
                self._refresh()

        bench.jobs.preview("objects", work, done)

    def _refresh(self) -> None:
        grid = self._drawings.grid_of("objects")
        objects = self.objects.items()
        sizes = (f"Object {number}: {self._meshes.size(each.voxels, grid)}" for number, each in objects if grid)
        self.object_note.setText("\n".join(sizes))
        self.object_note.setVisible(bool(self.objects))
        for button in self._buttons:
            button.refresh()


def _key(number: int) -> str:
    return f"{VOLUME} object {number}"
