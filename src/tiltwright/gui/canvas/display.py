"""The series on napari's canvas, raw or aligned, with a scale bar."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from tiltwright.gui.canvas.cropping import Cut
from tiltwright.gui.canvas.layers import PROJECT_KEY, SERIES_KEY, SHOWN_KEY, VIEWS, VOLUME
from tiltwright.gui.canvas.planes import PlaneStack
from tiltwright.gui.shell.document_state import central_view
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.images import polarity
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.region import Region
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.levels import contrast_of
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import bin_image, binned_shape, quick_warp

UNREAD_SIDE = 1024
KEPT_VIEWS = 4
QUICK_PIXELS = 512 * 512
SCALE_BAR_MILLISECONDS = 400
"""napari takes up to a second to make the letters of its first scale bar, so the first view is drawn before it."""


@dataclass(frozen=True)
class _Drawing:
    """All that the views on the canvas depend on."""

    series: TiltSeries
    prepared: PreparedSeries | None
    alignment: Alignment | None
    binning: int
    crop: Region | None

    @cached_property
    def cut(self) -> Cut:
        raw = self.series.view_shape
        whole = binned_shape(self.alignment.aligned_shape(raw) if self.alignment else raw, self.binning)
        return Cut.of(self.crop, whole, self.binning)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.series), len(self.cut.rows), len(self.cut.columns)

    @property
    def preparation(self) -> object:
        return self.prepared and self.prepared.preparation

    def view(self, index: int) -> Array:
        if self.prepared is None:
            return bin_image(self.series.view(index), self.binning)
        if self.alignment is None:
            return polarity(self.prepared) * self.prepared.view(index, self.binning)
        cut = self.alignment.view(index).from_grid(np.eye(2), self.cut.centre[::-1]).binned(self.binning)
        return polarity(self.prepared) * quick_warp(self.prepared.view(index, self.binning), cut, self.shape[1:])


class Display(QObject):
    """Keeps one image layer showing the workbench's views, in order of angle."""

    changed = Signal()

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._full_resolution = self._uncropped = False
        self._drawn: _Drawing | None = None
        self._plane: Callable[[int], Array] | None = None
        self._scale_bar_timer = QTimer(self)
        self._scale_bar_timer.setSingleShot(True)
        self._scale_bar_timer.timeout.connect(self._check_units)
        bench.closed.connect(self._scale_bar_timer.stop)
        for signal in (bench.series_changed, bench.prepared_changed, bench.alignment_changed, bench.frame_changed):
            signal.connect(self._draw)
        bench.project_changed.connect(self._follow_project)
        bench.view_changed.connect(self._read_ahead)
        bench.viewer.dims.events.range.connect(self._pin_slider)
        bench.viewer.dims.events.units.connect(self._check_units)
        bench.layers_removed.connect(self._publish)
        self._draw()

    def set_full_resolution(self, wanted: bool) -> None:
        self._full_resolution = wanted
        self._draw()

    def set_uncropped(self, wanted: bool) -> None:
        self._uncropped = wanted
        self._draw()

    @property
    def crop(self) -> Region | None:
        """The one in force on the canvas. Raw views are always whole."""
        project = self._bench.project
        return None if project is None or self._bench.frame == "raw" or self._uncropped else project.crop

    def bring_back(self) -> None:
        """Show the views again, after the user hid or deleted their layer."""
        layer = self._bench.layers.get(VIEWS)
        if layer is None:
            self._drawn = None
            self._draw()
        elif not layer.visible:
            layer.visible = True
        self._unroll()

    def follow_layers(self) -> None:
        """Give the slider to the layer that has just come on show."""
        self._pin_slider()
        self.changed.emit()

    def fit(self) -> None:
        layer = self._bench.layers.get(VIEWS)
        if layer is not None:
            self._bench.viewer.fit_to_view(layers=[layer])

    def _draw(self) -> None:
        bench, series, prepared = self._bench, self._bench.series, self._bench.prepared
        if series is None:
            return
        binning = max(max(series.view_shape) // UNREAD_SIDE, 1) if prepared is None else prepared.binning
        alignment = bench.alignment if bench.frame == "aligned" else None
        wanted = _Drawing(series, prepared, alignment, 1 if self._full_resolution else binning, self.crop)
        if wanted == self._drawn:
            return
        before, self._drawn, layer, shown = self._drawn, wanted, bench.layers.get(VIEWS), bench.view
        order, view = bench.order, lru_cache(maxsize=KEPT_VIEWS)(wanted.view)
        self._plane = lambda position: view(int(order[position]))
        fresh = layer is None or before is None or before.series.data is not series.data
        limits = None
        if fresh or before is None or before.preparation is not wanted.preparation:
            slab = prepared is not None and prepared.specimen.fills_view
            limits = contrast_of(replace(wanted, alignment=None).view(central_view(series)), slab=slab)
        is_ours = not fresh and layer.data is layer.metadata.get(SHOWN_KEY)
        if is_ours and layer.visible and layer.data.shape == wanted.shape and before and before.cut == wanted.cut:
            layer.data.plane = self._plane  # half the cost of new data, which matters while a method streams
            layer.refresh(extent=False)
        else:
            style: dict[str, Any] = {"name": series.name, "contrast_limits": limits, "projection_mode": "none"}
            stack = PlaneStack(wanted.shape, self._plane)
            layer = bench.layers.show(VIEWS, "image", stack, binning=wanted.binning, centre=wanted.cut.centre, **style)
            layer.metadata[SHOWN_KEY] = stack
        if limits is not None:
            layer.contrast_limits_range = (2 * limits[0] - limits[1], 2 * limits[1] - limits[0])
            layer.contrast_limits = limits
        if fresh:
            self._introduce(layer, series)
            bench.set_view(shown)
        elif before and before.crop != wanted.crop and bool(before.alignment) == bool(alignment):
            self.fit()  # but not on a flip to the raw views, which must not jump
        elif before and before.series.pixel_size != series.pixel_size:
            self.fit()
        self._publish()

    def _follow_project(self) -> None:
        if self._drawn is not None and self._drawn.crop != self.crop:
            self._draw()
        self._publish()

    def _read_ahead(self) -> None:
        """Make the views on either side while the user looks at this one."""
        bench, plane = self._bench, self._plane
        if plane is not None and self.showing and self._is_slow():
            near = [each for each in bench.positions[bench.view] + (1, -1) if 0 <= each < len(bench.order)]
            # A view that cannot be read is reported when it is asked for.
            bench.jobs.preview("ahead", lambda _: [plane(each) for each in near], _ignore, _ignore)

    def _is_slow(self) -> bool:
        """Whether a view has to be read from the file, or is large and has to be resampled."""
        drawn = self._drawn
        if drawn is None:
            return False
        resampled = drawn.alignment is not None and np.prod(drawn.shape[1:]) > QUICK_PIXELS
        return drawn.prepared is None or drawn.binning < drawn.prepared.binning or bool(resampled)

    def _introduce(self, layer: Any, series: TiltSeries) -> None:
        viewer = self._bench.viewer
        if layer.name != series.name:
            layer.name = series.name
        layer.events.visible.connect(self._visibility_changed)
        self._bench.layers.put_lowest(VIEWS)
        viewer.layers.selection.active = layer
        self._scale_bar_timer.start(SCALE_BAR_MILLISECONDS)
        self._visibility_changed()
        viewer.dims.set_axis_label(self._bench.layers.slider, "")
        self.fit()

    def _visibility_changed(self) -> None:
        """The views and a volume cannot share napari's one slider, so they take turns."""
        bench = self._bench
        if self.showing:
            bench.layers.hide(*[key for key in bench.layers.keys() if key.startswith(VOLUME)])  # noqa: SIM118
            view = bench.view
            bench.viewer.dims.ndisplay = 2
            self._unroll()
            self._pin_slider()
            bench.set_view(view)
        elif len(bench.viewer.layers):
            extent = bench.viewer.layers.extent
            bench.viewer.dims.range = tuple(zip(*extent.world, extent.step, strict=True))
        self._publish()

    def _unroll(self) -> None:
        """With napari's axes rolled for a side view of the volume, the canvas would show a cut through the stack."""
        dims = self._bench.viewer.dims
        if dims.order != tuple(range(dims.ndim)):
            dims.order = tuple(range(dims.ndim))
            self.fit()

    def _check_units(self) -> None:
        """If the user adds a layer in other units, napari's scale bar calls nanometres pixels. None is better."""
        viewer = self._bench.viewer
        if self._bench.layers.get(VIEWS) is not None and not self._scale_bar_timer.isActive():
            viewer.canvas.overlays.scale_bar.visible = viewer.layers.units is not None

    @property
    def showing(self) -> bool:
        layer = self._bench.layers.get(VIEWS)
        return layer is not None and layer.visible

    def _pin_slider(self) -> None:
        """One step of the slider is one view, or one plane of the volume, whatever other layers there are."""
        bench, volume = self._bench, self._bench.layers.get(VOLUME)
        if self.showing:
            first, step, count = 0.0, bench.layers.world_pixel, len(bench.order)
        elif volume is not None and volume.visible:
            to_world = bench.layers.world_pixel / bench.layers.pixel
            first, step, count = volume.translate[0] * to_world, volume.scale[0] * to_world, len(volume.data)
        else:
            return
        wanted = (first, first + (count - 1) * step, step)
        if not np.allclose(bench.viewer.dims.range[bench.layers.slider], wanted, atol=0):
            bench.viewer.dims.set_range(bench.layers.slider, wanted)

    def _publish(self) -> None:
        """Tiltwright's writers find the series and the project in the layer."""
        layer = self._bench.layers.get(VIEWS)
        if layer is not None:
            layer.metadata.update({SERIES_KEY: self._bench.series, PROJECT_KEY: self._bench.project})
        self.changed.emit()


def _ignore(_: object) -> None:
    pass
