"""The series on napari's canvas, raw or aligned, with a caption and a scale bar."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from tiltwright.gui.images import contrast_of
from tiltwright.gui.lazy import LazyStack
from tiltwright.gui.workbench import Workbench, central_view
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import bin_image, binned_shape

VIEWS = "views"
UNREAD_SIDE = 1024
SERIES_KEY, PROJECT_KEY = "tiltwright_series", "tiltwright_project"


class Display(QObject):
    """Keeps one image layer showing the workbench's views, in order of angle."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._full_resolution = False
        self._drawn: tuple[Any, ...] = (None,) * 4
        for signal in (bench.series_changed, bench.prepared_changed, bench.alignment_changed, bench.frame_changed):
            signal.connect(self._draw)
        for signal in (bench.view_changed, bench.project_changed, bench.alignment_changed, bench.frame_changed):
            signal.connect(self._describe)
        bench.viewer.dims.events.range.connect(self._pin_slider)
        bench.viewer.dims.events.units.connect(self._check_units)
        bench.viewer.layers.events.removed.connect(self._describe)
        self._draw()

    def set_full_resolution(self, wanted: bool) -> None:
        self._full_resolution = wanted
        self._draw()

    def bring_back(self) -> None:
        """Show the views again, after the user hid or deleted their layer."""
        layer = self._bench.layers.get(VIEWS)
        if layer is None:
            self._drawn = (None,) * 4
            self._draw()
        else:
            layer.visible = True

    def fit(self) -> None:
        layer = self._bench.layers.get(VIEWS)
        if layer is not None:
            self._bench.viewer.fit_to_view(layers=[layer])

    def _draw(self) -> None:
        bench, series, prepared = self._bench, self._bench.series, self._bench.prepared
        if series is None:
            return
        alignment = bench.alignment if bench.frame == "aligned" else None
        binning = max(max(series.view_shape) // UNREAD_SIDE, 1) if prepared is None else prepared.binning
        binning = 1 if self._full_resolution else binning
        before, self._drawn = self._drawn, (series, prepared, alignment, binning)
        if all(old is new for old, new in zip(before, self._drawn, strict=True)):
            return
        order, view = bench.order, _view_maker(series, prepared, alignment, binning)
        shape = binned_shape(
            series.view_shape if alignment is None else alignment.aligned_shape(series.view_shape), binning
        )
        stack = LazyStack((len(series), *shape), lambda position: view(int(order[position])))

        layer = bench.layers.get(VIEWS)
        fresh = layer is None or before[0] is None or before[0].data is not series.data
        limits = None
        if fresh or _levels(before[1]) is not _levels(prepared):
            limits = contrast_of(_view_maker(series, prepared, None, binning)(central_view(series)))
        shown = bench.view
        layer = bench.layers.show(VIEWS, "image", stack, binning=binning, name=series.name, contrast_limits=limits)
        if limits is not None:
            span = limits[1] - limits[0]
            layer.contrast_limits_range = (limits[0] - span, limits[1] + span)
            layer.contrast_limits = limits
        if fresh:
            self._introduce(layer, series)
            bench.set_view(shown)
        self._describe()

    def _introduce(self, layer: Any, series: TiltSeries) -> None:
        viewer = self._bench.viewer
        if layer.name != series.name:
            layer.name = series.name
        layer.events.visible.connect(self._visibility_changed)
        viewer.layers.selection.active = layer
        self._check_units()
        self._visibility_changed()
        viewer.dims.set_axis_label(self._bench.layers.slider, "by tilt")
        self.fit()

    def _visibility_changed(self) -> None:
        """The views and a volume cannot share napari's one slider, so they take turns."""
        bench = self._bench
        if self._showing():
            bench.layers.hide(*[key for key in bench.layers.keys() if key.startswith("volume")])  # noqa: SIM118
            bench.viewer.dims.ndisplay = 2
            self._pin_slider()
        elif len(bench.viewer.layers):
            extent = bench.viewer.layers.extent
            bench.viewer.dims.range = tuple(zip(*extent.world, extent.step, strict=True))
        self._describe()

    def _check_units(self) -> None:
        """If the user adds a layer in other units, napari's scale bar calls nanometres pixels. None is better."""
        viewer = self._bench.viewer
        if self._bench.layers.get(VIEWS) is not None:
            viewer.canvas.overlays.scale_bar.visible = viewer.layers.units is not None

    def _showing(self) -> bool:
        layer = self._bench.layers.get(VIEWS)
        return layer is not None and layer.visible

    def _pin_slider(self) -> None:
        """One step of the slider is one view, whatever other layers there are."""
        bench = self._bench
        step = bench.layers.world_pixel
        wanted = (0, (len(bench.order) - 1) * step, step)
        if self._showing() and not np.allclose(bench.viewer.dims.range[bench.layers.slider], wanted, atol=0):
            bench.viewer.dims.set_range(bench.layers.slider, wanted)

    def _describe(self) -> None:
        bench, caption = self._bench, self._bench.viewer.canvas.overlays.text
        caption.visible = self._showing()
        if caption.visible:
            caption.text, caption.position, caption.box = view_caption(bench), "top_left", True
        layer = bench.layers.get(VIEWS)
        if layer is not None:
            layer.metadata.update({SERIES_KEY: bench.series, PROJECT_KEY: bench.project})


def view_caption(bench: Workbench) -> str:
    """Views are counted from 1, in file order, as IMOD counts them."""
    view, alignment = bench.view, bench.alignment
    parts = [bench.frame.capitalize(), f"view {view + 1} of {len(bench.order)}"]
    if alignment is not None and bench.project is not None:
        parts.append(f"{alignment.tilts[view]:+.1f}°")
        assessment = bench.project.step.assessment
        if alignment.excluded[view]:
            parts.append("EXCLUDED")
        elif assessment is not None and alignment is bench.project.alignment and bench.frame == "aligned":
            parts.append(f"error {assessment.view_errors[view]:.2f} px")
    return "  |  ".join(parts)


def polarity(prepared: PreparedSeries) -> np.float32:
    """Times density, it gives the contrast that the microscope showed."""
    return np.float32(-1 if prepared.preparation.contrast == "dark" else 1)


def _levels(prepared: PreparedSeries | None) -> object:
    return None if prepared is None else prepared.preparation


def _view_maker(
    series: TiltSeries, prepared: PreparedSeries | None, alignment: Alignment | None, binning: int
) -> Callable[[int], Array]:
    @lru_cache(maxsize=1)  # napari asks for the same plane several times when a layer changes
    def view(index: int) -> Array:
        if prepared is None:
            return bin_image(series.view(index), binning)
        if alignment is None:
            return polarity(prepared) * prepared.view(index, binning)
        return polarity(prepared) * prepared.aligned_view(alignment, index, binning)

    return view
