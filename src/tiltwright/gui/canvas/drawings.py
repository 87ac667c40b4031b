"""Keeps what the user paints and outlines in the project, and puts a project's drawings back into layers."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QObject, QTimer, Signal

from tiltwright.gui.canvas.layers import VOLUME, finest_level
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.model.arrays import Array
from tiltwright.workflow.project.drawings import Drawing, Grid, Role, outline

KEYS: dict[Role, str] = {
    "segmentation": "segmentation",
    "contours": f"{VOLUME} contours",
    "objects": f"{VOLUME} labels",
}
"""The key of the layer that is in use for each role."""
REST_MILLISECONDS = 400


def shapes_in(layer: Any) -> list[tuple[Array, str]]:
    """The points of each shape in centred raw pixels, and its kind."""
    origin = np.divide(layer.translate, layer.scale)
    return [(points + origin, kind) for points, kind in zip(layer.data, layer.shape_type, strict=True)]


@dataclass(eq=False)
class _Kept:
    layer: Any
    role: Role
    grid: Grid
    packed: tuple[int, Drawing] | None = None
    """A checksum of the labels, and what they were last packed as."""

    def reader(self) -> Callable[[], Drawing | None]:
        """The layer is read now, so that a thread may call the result."""
        drawing = Drawing(self.role, self.layer.name, self.grid)
        if not isinstance(self.layer, Labels):
            outlines = tuple(outline(kind, points) for points, kind in shapes_in(self.layer))
            return lambda: replace(drawing, outlines=outlines) if outlines else None
        data = finest_level(self.layer)

        def pack() -> Drawing:
            labels, packed = np.array(data, order="C"), self.packed  # a copy, since the user may paint on meanwhile
            checksum = zlib.crc32(labels.data)
            if packed is None or packed[0] != checksum:
                grid = replace(drawing.grid, shape=labels.shape)
                packed = self.packed = checksum, Drawing.of_labels(drawing.role, drawing.name, grid, labels)
            return replace(packed[1], role=drawing.role, name=drawing.name)

        return pack


class Drawings(QObject):
    swapped = Signal()
    """Another layer, or none, is in use for some role."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._kept: list[_Kept] = []
        self._stored: tuple[Drawing, ...] = ()
        self._views: object = None
        self._rest = QTimer(self)
        self._rest.setSingleShot(True)
        self._rest.setInterval(REST_MILLISECONDS)
        self._rest.timeout.connect(self._store_soon)
        bench.views_replaced.connect(self._follow_views)
        bench.project_changed.connect(self._restore)
        bench.layers_removed.connect(self._touch)
        bench.gathering.connect(self._store_now)
        bench.closed.connect(self._rest.stop)
        self._follow_views()
        self._restore()

    def show(self, role: Role, grid: Grid, data: Any) -> Any:
        """Put labels or outlines into the role's layer, making that if need be."""
        layers, key = self._bench.layers, KEYS[role]
        if role == "contours":
            style: dict[str, Any] = {"edge_color": "yellow", "face_color": "transparent"}
            # napari shows a shape only on a plane whose coordinate in the layer is whole, and voxels may lie at halves.
            origin = np.mod(grid.corner, 1)
            shapes = [(points - origin, kind) for points, kind in data]
            style |= {"edge_width": max(grid.shape) * grid.binning / 250, "translate": origin * layers.pixel}
            layer = layers.show(key, "shapes", shapes, name=role, **style)
        elif role == "objects":
            layer = layers.show_on_grid(key, "labels", data, grid, name=role, opacity=0.4)
        else:
            layer = layers.show(key, "labels", data, binning=grid.binning, opacity=0.3)
        self.keep(layer, role, grid)
        return layer

    def keep(self, layer: Any, role: Role, grid: Grid) -> None:
        """Save a layer with the project from now on."""
        if all(each.layer is not layer for each in self._kept):
            self._kept.append(_Kept(layer, role, grid))
            # napari's undo of a stroke sends only `set_data`.
            for name in ("data", "name", *(("paint", "set_data") if isinstance(layer, Labels) else ())):
                getattr(layer.events, name).connect(self._touch)
        self._touch()

    def grid_of(self, role: Role) -> Grid | None:
        """Return the grid of the layer in use."""
        layer = self._bench.layers.get(KEYS[role])
        return next((each.grid for each in self._kept if each.layer is layer), None)

    def fit_to(self, grid: Grid) -> list[str]:
        """Use what was drawn on this volume's voxels, and hide what was not. Returns the new names of the latter."""
        layers, hidden, roles = self._bench.layers, list[str](), list[Role](("contours", "objects"))
        before = [layers.get(KEYS[role]) for role in roles]
        for role in roles:
            if self.grid_of(role) != grid:
                hidden += layers.set_aside(KEYS[role])
                if fitting := [each.layer for each in self._present() if (each.role, each.grid) == (role, grid)]:
                    layers.rekey(fitting[-1], KEYS[role])
                    fitting[-1].name = role
        if any(layers.get(KEYS[role]) is not layer for role, layer in zip(roles, before, strict=True)):
            self.swapped.emit()
        return hidden

    def _present(self) -> list[_Kept]:
        self._kept = [each for each in self._kept if any(each.layer is layer for layer in self._bench.viewer.layers)]
        return self._kept

    def _touch(self) -> None:
        if self._kept and self._bench.is_open:
            self._rest.start()

    def _store_soon(self) -> None:
        readers = [each.reader() for each in self._present()]
        self._bench.jobs.preview("drawings", lambda _: [read() for read in readers], self._store)

    def _store_now(self) -> None:
        self._rest.stop()
        self._bench.jobs.drop("drawings")
        self._store([each.reader()() for each in self._present()])

    def _store(self, drawings: list[Drawing | None]) -> None:
        if self._bench.project is not None and (found := tuple(filter(None, drawings))) != self._stored:
            self._stored = found
            self._bench.document.set_drawings(found)

    def _follow_views(self) -> None:
        before, self._views = self._views, self._bench.series and self._bench.series.data
        if before is not self._views:  # the drawings have gone with their project
            self._clear()
            return
        for each in self._kept:  # the views are in another order
            each.role = "earlier" if each.role == "segmentation" else each.role
        self._bench.layers.set_aside(KEYS["segmentation"])
        self._touch()

    def _clear(self) -> None:
        self._rest.stop()
        self._bench.jobs.drop("drawings")
        kept, self._kept, self._stored = self._present(), [], ()
        for each in kept:
            self._bench.layers.discard(each.layer)
        self.swapped.emit()

    def _restore(self) -> None:
        project, layers = self._bench.project, self._bench.layers
        if (drawings := () if project is None else project.drawings) == self._stored:
            return
        self._clear()
        self._stored = drawings
        # In the order in which the last of each role is left in use.
        for drawing in sorted(drawings, key=lambda each: each.role != "earlier"):
            role: Role = "segmentation" if drawing.role == "earlier" else drawing.role
            layers.set_aside(KEYS[role])
            shapes = [(np.array(points), kind) for kind, points in drawing.outlines]
            layer = self.show(role, drawing.grid, shapes if role == "contours" else drawing.labels())
            self._kept[-1].role, layer.visible = drawing.role, False
            if drawing.role == "earlier":
                layers.set_aside(KEYS[role])
            layer.name = drawing.name
        self.swapped.emit()
