"""The volume on napari's canvas, where it takes turns with the views."""

from typing import Any

from qtpy.QtCore import QObject, Signal

from tiltwright.gui.canvas.display import VIEWS, Display
from tiltwright.gui.canvas.layers import VOLUME
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.model.arrays import Array
from tiltwright.prepare.levels import contrast_of

CONTOURS, LABELS = DRAWN = f"{VOLUME} contours", f"{VOLUME} labels"
"""The keys of the layers that the user draws on the volume."""
_OBLIQUE = (-1, 0.3, -0.6)


class VolumeDisplay(QObject):
    replaced = Signal()
    """`volume` is another one, or None: drop whatever was computed from the old one."""
    moved = Signal()
    """Its voxels lie elsewhere too, so what was drawn on the old one no longer fits."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self.volume = bench, bench.document.volumes.volume
        self._set_aside: set[str] = set()
        bench.part(Display).changed.connect(self._restore_overlays)
        bench.views_replaced.connect(self._follow)
        bench.volumes_changed.connect(self._follow)

    def missing(self) -> str:
        """Why nothing can be done with the volume now, or nothing if something can."""
        return self._bench.blocked() or ("" if self.volume else "Reconstruct a volume first.")

    def show_only(self, *keys: str, ndisplay: int = 2) -> None:
        """Put these layers on the canvas, in place of the views and of the other layers of the volume."""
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
        if volume is None or volume.data is None or bench.series is None or bench.prepared is None:
            return
        if bench.layers.get(VOLUME) is None:
            views = bench.document.volumes.channel or bench.prepared
            style = {
                "colormap": "gray_r" if views.preparation.contrast == "dark" else "gray",
                "projection_mode": "none",
            }
            name, limits = f"{views.series.name} volume", contrast_of(volume.data, slab=views.kind == "slab")
            self.add_raster(VOLUME, "image", volume.data, name=name, contrast_limits=limits, **style)
            for key in DRAWN:
                bench.layers.put_above(key, VOLUME)
        self.show_only(VOLUME, *DRAWN)
        bench.layers.select(VOLUME)
        middle = volume.box.corner[0] + volume.box.depth // 2 * volume.box.binning
        bench.viewer.dims.set_point(bench.layers.slider, middle * bench.layers.world_pixel)

    def show_views(self) -> None:
        display = self._bench.part(Display)
        display.bring_back()
        display.fit()
        self._bench.layers.select(VIEWS)
        self._bench.set_view(self._bench.view)

    def add_raster(self, key: str, kind: str, data: Any, **style: Any) -> None:
        """Show an image or labels on the volume's voxels."""
        assert self.volume is not None
        layers, box = self._bench.layers, self.volume.box
        layers.hide(VIEWS)
        layer = layers.show(key, kind, data, binning=box.binning, volume=True, **style)
        layer.translate = box.corner * layers.pixel

    def to_pixels(self, voxels: Array) -> Array:
        """(z, y, x) in the volume, as the centred raw pixels of shapes and meshes."""
        assert self.volume is not None
        return self.volume.box.corner + voxels * self.volume.box.binning

    def _restore_overlays(self) -> None:
        while self._set_aside and self._bench.part(Display).showing:
            if layer := self._bench.layers.get(self._set_aside.pop()):
                layer.visible = True

    def _follow(self) -> None:
        layers, before, volume = self._bench.layers, self.volume, self._bench.document.volumes.volume
        if volume is before:
            return
        self.volume = volume
        if volume is None or before is None or volume.box != before.box:
            self.moved.emit()
            layers.remove(*(key for key in layers.keys() if key.startswith(VOLUME)))  # noqa: SIM118
        layers.remove(VOLUME)
        self.replaced.emit()
        self.show_volume()
