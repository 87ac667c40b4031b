"""The layers that Tiltwright puts into the viewer.

Their coordinates are (slider position, y, x), with y and x in centred, unbinned pixels of the frame on show. All get
the same units, because napari drops the units of the scale bar as soon as one layer differs.
"""

from functools import cache
from typing import Any

import cv2
import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer
from napari.utils.colormaps import Colormap

from tiltwright.gui.canvas.shape_undo import give_own_undo
from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.model.arrays import Array
from tiltwright.workflow.project.drawings import Grid

Centre = tuple[float, float]
"""(y, x) in unbinned pixels."""
LINE_SCREEN_PIXELS = 2.0
LOOP_RASTER = 1024
ANGSTROMS_PER_NANOMETRE = 10.0
VIEWS = "views"
"""The key of the layer that shows the series."""
VOLUME = "volume"
"""The key of the volume's layer, and the start of the key of every layer that takes turns with the views."""
SERIES_KEY, PROJECT_KEY = "tiltwright_series", "tiltwright_project"
"""These keys are in the metadata of a layer that holds a series."""
VOLUME_KEY = "tiltwright_volume"
"""This key is in the metadata of a layer that holds a saved volume, which must not be taken for a series."""
SAMPLE_KEY = "tiltwright_sample"
"""This key is in the metadata of a sample's layer, which goes when another series is opened."""
SHOWN_KEY = "tiltwright_shown"
"""This key of the views' layer holds the array that Tiltwright gave it. A copy of the layer has another."""


def holds_series(layer: Layer) -> bool:
    """Whether the layer's pixels are those of the series in its metadata. A processed copy inherits only the latter."""
    return SERIES_KEY in layer.metadata and layer.metadata[SERIES_KEY].data is finest_level(layer)


def finest_level(layer: Layer) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


@cache
def _nanometres_in(unit: Any) -> float:
    """1 for a unit that is no length."""
    return float((1 * unit).to("nm").magnitude) if (1 * unit).check("[length]") else 1.0


def polygon_of(points: Array, kind: str) -> Array:
    """A shape of napari's as a polygon. It stores an ellipse as the corners of its box."""
    if kind != "ellipse":
        return points
    turns = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None]
    return points.mean(axis=0) + (np.cos(turns) * (points[1] - points[0]) + np.sin(turns) * (points[3] - points[0])) / 2


class Layers:
    """Layers are known by a key, so the user may rename or delete any of them."""

    def __init__(self, viewer: ViewerModel, state: DocumentState) -> None:
        self._viewer, self._state = viewer, state
        self._layers: dict[str, Layer] = {}
        self._pixel = 1.0
        state.series_changed.connect(self._rescale)
        viewer.layers.events.inserted.connect(self._match_sources)

    @property
    def pixel(self) -> float:
        """The size of an unbinned pixel, in `unit`."""
        series = self._state.series
        return series.pixel_size / ANGSTROMS_PER_NANOMETRE if series is not None and series.pixel_size else 1.0

    @property
    def unit(self) -> str:
        series = self._state.series
        return "nm" if series is not None and series.pixel_size else "pixel"

    @property
    def world_pixel(self) -> float:
        """`pixel` in the viewer's own coordinates, which take the smallest unit of any layer."""
        units = self._viewer.layers.units
        return self.pixel if self.unit == "pixel" or units is None else self.pixel / _nanometres_in(units[-1])

    @property
    def slider(self) -> int:
        """The viewer's axis that runs through the views."""
        return max(self._viewer.dims.ndim - 3, 0)

    def get(self, key: str) -> Any:
        """The layer, or None if it was never made or the user deleted it."""
        layer = self._layers.get(key)
        return layer if any(layer is each for each in self._viewer.layers) else None

    def keys(self) -> list[str]:
        return list(self._layers)

    def owns(self, layer: Layer) -> bool:
        return any(layer is each for each in self._layers.values())

    def show(
        self,
        key: str,
        kind: str,
        data: Any,
        *,
        binning: float = 1,
        volume: bool = False,
        centre: Centre = (0, 0),
        **style: Any,
    ) -> Any:
        """Put `data` into the layer, making it with `style` if it is absent. The selected layer stays selected.

        `kind` is napari's name for the type of layer. An image or labels, 2-D or one plane a slider position, is
        about `centre`, and has pixels of `binning`; a `volume` is (z, y, x), binned and centred along z as well.
        """
        viewer, layer = self._viewer, self.get(key)
        raster = kind in ("image", "labels")
        if layer is None:
            if raster:
                placed = self.placement(data.shape[:-1] if style.get("rgb") else data.shape, binning, volume, centre)
            else:
                ndim = 3 if kind in ("surface", "tracks") else style.setdefault("ndim", 3)
                placed = {"scale": (self.pixel,) * ndim, "units": (self.unit,) * ndim}
            selected = viewer.layers.selection.active
            layer = self._layers[key] = getattr(viewer, f"add_{kind}")(data, **{"name": key, **placed, **style})
            if kind == "shapes":
                give_own_undo(layer)
            if selected is not None and self.owns(selected):
                viewer.layers.selection.active = selected
            return layer
        layer.data = data
        if raster:
            self.place(layer, data.shape[: layer.ndim], binning, volume, centre)
        if not layer.visible:  # setting it draws the layer again
            layer.visible = True
        return layer

    def show_on_grid(self, key: str, kind: str, data: Any, grid: Grid, **style: Any) -> Any:
        """An image or labels on a volume's voxels."""
        layer = self.show(key, kind, data, binning=grid.binning, volume=True, **style)
        layer.translate = np.multiply(grid.corner, self.pixel)
        return layer

    def show_lines(self, key: str, ends: Array, colour: Any, width: float | None = None, opacity: float = 0.9) -> Any:
        """Lines over every view, from (lines, 2, 2) ends as (x, y). By default they are two screen pixels wide."""
        vectors = np.stack([ends[:, 0], ends[:, 1] - ends[:, 0]], axis=1)[..., ::-1]
        layer = self.show(key, "vectors", vectors, ndim=2, vector_style="line", edge_color=colour, opacity=opacity)
        width = width or LINE_SCREEN_PIXELS / (self._viewer.scene.camera.zoom * self.world_pixel)
        if layer.edge_width != width:
            layer.edge_width = width
        return layer

    def show_loops(self, key: str, loops: list[Array], shape: tuple[int, int], colour: str) -> None:
        """Closed loops of (x, y) over a view of `shape`, for those that follow a slider.

        They are drawn into an image, since napari links a shader anew for every change of a line.
        """
        binning = max(shape) / LOOP_RASTER
        image = np.zeros([round(length / binning) for length in shape], np.uint8)
        sixteenths = [np.rint(16 * (loop / binning + (np.array(image.shape[::-1]) - 1) / 2)) for loop in loops]
        cv2.polylines(image, [each.astype(np.int32) for each in sixteenths], True, 255, 2, cv2.LINE_AA, 4)
        layer = self.get(key)
        if layer is not None and layer.data.shape == image.shape and np.isclose(layer.scale[0], self.pixel * binning):
            layer.data[:] = image
            layer.refresh(extent=False)
        else:
            style: dict[str, Any] = {"colormap": Colormap([f"{colour}00", colour]), "contrast_limits": (0, 255)}
            self.show(key, "image", image, binning=binning, interpolation2d="linear", **style)

    def hide(self, *keys: str) -> None:
        for layer in map(self.get, keys):
            if layer is not None and layer.visible:
                layer.visible = False

    def remove(self, *keys: str) -> None:
        for key in keys:
            layer = self.get(key)
            if layer is not None:
                self._viewer.layers.remove(layer)
            self._layers.pop(key, None)

    def discard(self, layer: Layer) -> None:
        """Remove a layer if it is one of Tiltwright's own."""
        self.remove(*(key for key, each in self._layers.items() if each is layer))

    def rekey(self, layer: Layer, key: str) -> None:
        self._layers = {known: each for known, each in self._layers.items() if each is not layer} | {key: layer}

    def set_aside(self, *keys: str) -> list[str]:
        """Hide layers of the user's own drawing that no longer fit, and free their keys. Returns their new names."""
        kept = [layer for layer in map(self.get, keys) if layer is not None and len(layer.data)]
        for layer in kept:
            self.rekey(layer, f"earlier {id(layer)}")
            layer.visible, layer.name = False, f"earlier {layer.name}"
        self.remove(*keys)
        return [layer.name for layer in kept]

    def put_above(self, key: str, other: str) -> None:
        """Move a layer to just above another, so that it covers nothing else."""
        layers, upper, lower = self._viewer.layers, self.get(key), self.get(other)
        if upper is not None and lower is not None and layers.index(upper) != layers.index(lower) + 1:
            layers.move(layers.index(upper), layers.index(lower) + 1)

    def put_on_top(self, key: str) -> None:
        layers, layer = self._viewer.layers, self.get(key)
        if layer is not None and layer is not layers[-1]:
            layers.move(layers.index(layer), len(layers))

    def put_lowest(self, key: str) -> None:
        """Move a layer below all of Tiltwright's others."""
        layers = self._viewer.layers
        lowest, now = min(layers.index(each) for each in layers if self.owns(each)), layers.index(self.get(key))
        if now != lowest:
            layers.move(now, lowest)

    def select(self, key: str) -> None:
        """Give the layer the mouse and the keyboard."""
        if self.get(key) is not None:
            self._viewer.layers.selection.active = self.get(key)

    def placement(
        self, shape: tuple[int, ...], binning: float = 1, volume: bool = False, centre: Centre = (0, 0)
    ) -> dict[str, Any]:
        """The scale, translation and units that put the middle of an image of `shape` at `centre`."""
        scale = np.full(len(shape), self.pixel * binning)
        translate = -scale * (np.array(shape) - 1) / 2
        translate[-2:] += self.pixel * np.array(centre)
        if len(shape) == 3 and not volume:
            scale[0], translate[0] = self.pixel, 0.0
        return {"scale": tuple(scale), "translate": tuple(translate), "units": (self.unit,) * len(shape)}

    def place(
        self, layer: Layer, shape: tuple[int, ...], binning: float = 1, volume: bool = False, centre: Centre = (0, 0)
    ) -> None:
        placed = self.placement(shape, binning, volume, centre)
        for name in ("scale", "translate"):
            if not np.allclose(getattr(layer, name), placed[name], rtol=1e-9, atol=0):
                setattr(layer, name, placed[name])
        if layer.units[-1] != self.unit:
            layer.units = placed["units"]

    def to_layer(self, raw: Array) -> Array:
        """Raw points (..., views, 2), each (x, y), as layer coordinates (..., views, 3) in the frame on show."""
        state = self._state
        shown = raw if state.frame == "raw" or state.alignment is None else state.alignment.to_aligned(raw)
        positions = np.broadcast_to(state.positions[:, None], (*shown.shape[:-1], 1))
        return np.concatenate([positions, shown[..., ::-1]], axis=-1)

    def from_layer(self, points: Array) -> tuple[Array, Array]:
        """Layer coordinates (points, 3) as the view of each point, and its raw (x, y)."""
        state, points = self._state, np.asarray(points, float).reshape(-1, 3)
        views = state.order[np.clip(np.rint(points[:, 0]).astype(int), 0, len(state.order) - 1)]
        shown = points[:, :0:-1]
        if state.frame == "raw" or state.alignment is None:
            return views, shown
        return views, state.alignment.of_views(views).to_raw(shown) if len(views) else shown

    def _rescale(self) -> None:
        """Follow a new pixel size."""
        ratio, self._pixel = self.pixel / self._pixel, self.pixel
        for layer in map(self.get, list(self._layers)):
            if layer is not None and (ratio != 1 or layer.units[-1] != self.unit):
                layer.scale, layer.translate = np.multiply(layer.scale, ratio), np.multiply(layer.translate, ratio)
                layer.units = (self.unit,) * layer.ndim
        self._match_sources()

    def _match_sources(self) -> None:
        """The user's layers that hold a series are hidden, but napari would still complain of their units."""
        for layer in self._viewer.layers:
            if self._state.series is not None and holds_series(layer):
                self.place(layer, layer.level_shapes[0])  # type: ignore[attr-defined]
