"""The volumes on napari's canvas, where they take turns with the views."""

from functools import partial
from html import escape
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from tiltwright.gui.canvas.caption import Caption
from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.drawings import KEYS, Drawings
from tiltwright.gui.canvas.layers import VIEWS, VOLUME
from tiltwright.gui.shell.notices import show_info
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.slices.openings import Openings
from tiltwright.model.arrays import Array
from tiltwright.prepare.levels import contrast_of
from tiltwright.workflow.document.volumes import NamedVolume
from tiltwright.workflow.project.drawings import Grid

CONTOURS, LABELS = DRAWN = KEYS["contours"], KEYS["objects"]
"""The keys of the layers that the user draws on the volume."""
SECTIONS, BOUNDARIES = f"{VOLUME} sections", f"{VOLUME} boundaries"
"""The names of the layers on which a slab is positioned."""
CHANNEL_COLOURS = {
    "magenta": "#ff40ff",
    "green": "#20e020",
    "cyan": "#00e5e5",
    "yellow": "#ffe500",
    "red": "#ff3030",
    "blue": "#5060ff",
}
"""napari's colour maps, each with its swatch for the legend."""
UNDER_CHANNELS = 0.45
"""The opacity of the series' own volume, which would otherwise wash the channels' colours out."""
THIN = 1 / 8
_OBLIQUE = (-1, 0.3, -0.6)


class VolumeDisplay(QObject):
    """Each volume has a layer. That of the one being worked on has the key `VOLUME`."""

    replaced = Signal()
    """`volume` is another one, or None: drop whatever was computed from the old one."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._volumes, self._drawings = bench, bench.document.volumes, bench.part(Drawings)
        self.volume: NamedVolume | None = None
        self.together = True
        """Whether the channels show together, in colour."""
        self._layers: dict[NamedVolume, Any] = {}
        self._last_grid: Grid | None = None
        self._set_aside: set[str] = set()
        bench.part(Openings)
        bench.part(Display).changed.connect(self._restore_overlays)
        bench.part(Display).changed.connect(self._explain)
        bench.views_replaced.connect(self._follow)
        bench.views_replaced.connect(partial(bench.layers.remove, SECTIONS, BOUNDARIES))
        bench.volumes_changed.connect(self._follow)
        bench.layers_removed.connect(self._free_deleted)

    def missing(self) -> str:
        """Why nothing can be done with the volume now, or nothing if something can."""
        return self._bench.blocked() or ("" if self.volume else "Reconstruct a volume first.")

    def show_only(self, *keys: str, ndisplay: int = 2) -> None:
        """Put these layers on the canvas, in place of the views and of the other layers of the volume."""
        self._bench.part(Cover).put(None)
        layers = self._bench.layers
        others = [key for key in layers.keys() if key not in keys and layers.get(key) and layers.get(key).visible]  # noqa: SIM118
        layers.hide(VIEWS, *others)
        self._set_aside.update(key for key in others if key != VIEWS and not key.startswith(VOLUME))
        shown = [layer for layer in map(layers.get, keys) if layer is not None]
        for layer in shown:
            layer.visible = True
        self._bench.part(Display).follow_layers()
        viewer = self._bench.viewer
        viewer.dims.ndisplay = ndisplay
        if ndisplay == 3:
            viewer.scene.camera.set_view_direction(_OBLIQUE, up_direction=(0, -1, 0))
        if shown:
            viewer.fit_to_view(layers=shown[:1])

    def show_volume(self) -> None:
        bench, volume = self._bench, self.volume
        if volume is None:
            return
        shown = self._volumes.one_of_each_signal() if self.together else [volume]
        was_on_show = any(layer.visible for layer in self._layers.values())
        bench.layers.hide(VIEWS)
        for each in shown:
            self._paint(each, None if len(shown) == 1 else self._colour_of(each.signal))
        for key in DRAWN:
            bench.layers.put_on_top(key)
        camera, dims = bench.viewer.scene.camera, bench.viewer.dims
        centre, zoom, point = camera.center, camera.zoom, dims.point
        stays = was_on_show and dims.ndisplay == 2 and volume.grid == self._last_grid
        _, rows, columns = volume.grid.shape
        if not stays and rows < THIN * columns:  # seen along the beam, it would be a line
            *others, z, y, x = range(dims.ndim)
            dims.order = (*others, y, z, x)
        self.show_only(VOLUME, *map(self._key, shown), *DRAWN)
        bench.layers.select(VOLUME)
        if stays:  # so that choosing in turn compares two volumes in one place
            camera.center, camera.zoom, dims.point = centre, zoom, point
        else:
            dims.set_point(range(dims.ndim - 3, dims.ndim), self._opening_point(volume) * bench.layers.world_pixel)
        self._last_grid = volume.grid
        self._explain()

    def _opening_point(self, volume: NamedVolume) -> Array:
        """The (z, y, x) of the voxel at which there is most to see, or the middle of a positioned volume."""
        opening, grid = self._bench.part(Openings).opening, volume.grid
        voxel = np.array(grid.shape) // 2
        if opening is not None and not (volume.made is not None and volume.made.settings.is_positioned):
            voxel = np.clip(np.rint(grid.to_voxels(np.array(opening.point[::-1]))), 0, np.subtract(grid.shape, 1))
        return grid.to_pixels(voxel)

    def swatch_of(self, signal: str) -> str:
        return CHANNEL_COLOURS.get(self._colour_of(signal), "#c0c0c0")

    def _colour_of(self, signal: str) -> str:
        """The series' own signal is grey. A channel keeps its colour, whichever others are on show."""
        signals = list(
            dict.fromkeys([*self._volumes.signals, *(each.signal for each in self._volumes.by_name.values())])
        )
        place = signals.index(signal)
        return list(CHANNEL_COLOURS)[(place - 1) % len(CHANNEL_COLOURS)] if place else "gray"

    def _explain(self) -> None:
        """A legend, while channels are on show together."""
        shown = [each.signal for each, layer in self._layers.items() if layer.visible]
        legend = (f"<span style='color: {self.swatch_of(each)}'>■</span> {escape(each)}" for each in shown)
        self._bench.part(Caption).explain(VOLUME, " &nbsp; ".join(legend) if len(shown) > 1 else "")

    def set_together(self, together: bool) -> None:
        self.together = together
        self.show_volume()

    def show_views(self) -> None:
        display = self._bench.part(Display)
        if display.showing or self._bench.series is None:
            return
        display.bring_back()
        display.fit()
        self._bench.layers.select(VIEWS)
        self._bench.set_view(self._bench.view)

    def _key(self, volume: NamedVolume) -> str:
        return VOLUME if volume is self.volume else f"{VOLUME} {id(volume)}"

    def _paint(self, volume: NamedVolume, colour: str | None) -> None:
        """Make its layer if need be, in `colour` to add to others, or else in the microscope's contrast."""
        layers, (is_dark, is_slab) = self._bench.layers, volume.look
        layer, limits = layers.get(self._key(volume)), contrast_of(volume.data, slab=is_slab)
        if layer is None:
            style: dict[str, Any] = {"name": volume.name, "contrast_limits": limits, "projection_mode": "none"}
            layer = self._layers[volume] = layers.show_on_grid(
                self._key(volume), "image", volume.data, volume.grid, **style
            )
            layer.events.visible.connect(self._give_slider)
        if layer.metadata.get("colour", "") != colour:  # otherwise the user's own choices stay
            layer.metadata["colour"] = colour
            layer.colormap = colour or ("gray_r" if is_dark else "gray")
            layer.blending = "additive" if colour else "translucent_no_depth"
            layer.opacity = UNDER_CHANNELS if colour == "gray" else 1.0
            # Noise about zero would tint empty space.
            layer.contrast_limits = (max(limits[0], 0), limits[1]) if colour and limits[1] > 0 else limits

    def _give_slider(self, event: Any) -> None:
        """A volume that the user switches on in the list of layers takes the canvas from the views."""
        if event.source.visible and self._bench.part(Display).showing:
            self._bench.layers.hide(VIEWS)

    def _free_deleted(self) -> None:
        """Deleting a volume's layer frees its memory, unless it is the one being worked on."""
        for volume in list(self._layers):
            if volume is not self.volume and self._bench.layers.get(self._key(volume)) is None:
                self._volumes.discard(volume.name)

    def _restore_overlays(self) -> None:
        while self._set_aside and self._bench.part(Display).showing:
            if layer := self._bench.layers.get(self._set_aside.pop()):
                layer.visible = True

    def _follow(self) -> None:
        layers, before, self.volume = self._bench.layers, self.volume, self._volumes.volume
        for volume, layer in list(self._layers.items()):
            if self._volumes.by_name.get(volume.name) is volume:
                layers.rekey(layer, self._key(volume))
            else:
                layers.discard(self._layers.pop(volume))
        if self.volume is before:
            return
        if self.volume is not None and (names := self._drawings.fit_to(self.volume.grid)):
            show_info(f"What you drew fits another volume. It is kept, hidden, as “{'” and “'.join(names)}”.")
        layers.remove(SECTIONS, BOUNDARIES)
        self.replaced.emit()
        self.show_volume()
        if self.volume is None and self._bench.layers.get(VIEWS) is not None:
            self._bench.part(Display).bring_back()
