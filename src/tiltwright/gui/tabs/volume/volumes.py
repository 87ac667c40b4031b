"""The volume of a workbench, and what it is to be made from."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from qtpy.QtCore import QObject, Signal

from tiltwright.gui.canvas.display import VIEWS, Display
from tiltwright.gui.canvas.layers import VOLUME
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.io.reading import open_views
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.prepare.levels import contrast_of
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.settings import Placement, VolumeSettings
from tiltwright.workflow.volume.dual import SecondAxis, open_second_axis, pair_axes
from tiltwright.workflow.volume.make import Volume, reconstruct
from tiltwright.workflow.volume.source import Source

CONTOURS, LABELS = DRAWN = f"{VOLUME} contours", f"{VOLUME} labels"
"""The keys of the layers that the user draws on the volume."""
_OBLIQUE = (-1, 0.3, -0.6)


class Volumes(QObject):
    changed = Signal()
    replaced = Signal()
    """`volume` is another one, or None: drop whatever was computed from the old one."""
    moved = Signal()
    """Its voxels lie elsewhere too, so what was drawn on the old one no longer fits."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._data: object = None
        self._settings = VolumeSettings()
        self.channel: PreparedSeries | None = None
        self.second: SecondAxis | None = None
        self.volume: Volume | None = None
        self.message = ""
        self._made_from: tuple[Alignment, Placement] | None = None
        self._paired_with: Alignment | None = None
        self._set_aside: set[str] = set()
        bench.part(Display).changed.connect(self._restore_overlays)
        bench.prepared_changed.connect(self._start_over)
        bench.project_changed.connect(self._follow_project)
        self._start_over()

    def source(self) -> Source:
        assert self._bench.project is not None and self._bench.prepared is not None
        return Source(self._bench.project, self._bench.prepared, self.channel)

    def missing(self) -> str:
        """Why nothing can be done with the volume now, or nothing if something can."""
        return self._bench.blocked() or ("" if self.volume else "Reconstruct a volume first.")

    @property
    def outdated(self) -> bool:
        project = self._bench.project
        if self.volume is None or project is None:
            return False
        return (project.alignment, project.placement) != self._made_from

    @property
    def settings(self) -> VolumeSettings:
        """The algorithm stays from one specimen to the next; the placement is the project's."""
        project = self._bench.project
        return self._settings.placed(Placement() if project is None else project.placement)

    def set_settings(self, settings: VolumeSettings, message: str | None = None) -> None:
        project, moved = self._bench.project, settings.placement != self.settings.placement
        self._settings = settings
        if project is not None and moved:
            self._bench.commit(replace(project, placement=settings.placement))
        self.message = self.message if message is None else message
        self.changed.emit()

    def reconstruct(self, out: Path | None = None) -> None:
        """Into a layer, or straight into a file."""
        source, second, paired_with = self.source(), self.second, self._paired_with
        settings = self.settings

        def work(progress: Progress) -> Volume:
            paired = second
            if second is not None and source.alignment != paired_with:
                paired, progress = pair_axes(source, second.source, progress.part(0, 0.3)), progress.part(0.3, 1)
            return reconstruct(source, settings, progress, out, second=paired)

        def done(volume: Volume) -> None:
            depth, rows, columns = volume.box.shape
            made = f"{columns} x {rows} x {depth} voxels by {volume.facts()['Method']}."
            self.message = " ".join([f"Wrote {out.name}: {made}" if out else made, *volume.notes])
            if out is None:
                self._made_from = source.alignment, settings.placement
                self._replace(volume)
            self.changed.emit()

        self._bench.jobs.run("Reconstructing", work, done)

    def open_channel(self, path: Path) -> None:
        source = self.source()

        def done(made: Source) -> None:
            self._use(made.channel, None, f"Reconstruct now gives {path.name}, with this alignment.")

        self._bench.jobs.run(
            f"Reading {path.name}", lambda progress: source.with_channel(open_views(path), progress), done
        )

    def open_second_axis(self, path: Path) -> None:
        source = replace(self.source(), channel=None)

        def done(second: SecondAxis) -> None:
            self._paired_with = source.alignment
            self._use(None, second, f"{second.describe()} Reconstruct now merges both axes.")

        self._bench.jobs.run(
            "Matching the second axis", lambda progress: open_second_axis(source, path, progress), done
        )

    def use_series_alone(self) -> None:
        self._use(None, None, "")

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
            views = self.channel or bench.prepared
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

    def _follow_project(self) -> None:
        if self._settings != self.settings:  # moved by undo, so the last message may speak of another position
            self._settings, self.message = self.settings, ""
        self.changed.emit()

    def _restore_overlays(self) -> None:
        while self._set_aside and self._bench.part(Display).showing:
            if layer := self._bench.layers.get(self._set_aside.pop()):
                layer.visible = True

    def _use(self, channel: PreparedSeries | None, second: SecondAxis | None, message: str) -> None:
        self.channel, self.second, self.message = channel, second, message
        self.changed.emit()

    def _replace(self, volume: Volume | None) -> None:
        layers, before, self.volume = self._bench.layers, self.volume, volume
        if volume is None or before is None or volume.box != before.box:
            self.moved.emit()
            layers.remove(*(key for key in layers.keys() if key.startswith(VOLUME)))  # noqa: SIM118
        layers.remove(VOLUME)
        self.replaced.emit()
        self.show_volume()

    def _start_over(self) -> None:
        bench = self._bench
        data = None if bench.prepared is None else bench.prepared.series.data
        if data is not self._data:
            self._data, binning = data, 1 if bench.prepared is None else bench.prepared.binning
            self._settings = replace(self._settings, binning=binning)
            self._use(None, None, "")
            self._replace(None)
