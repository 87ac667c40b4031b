"""A napari Labels layer as the segmentation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Labels

from tiltwright.align.contour.method import Segmentation
from tiltwright.gui.canvas.drawings import KEYS
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.resample import binned_shape

LABELS = KEYS["segmentation"]


@dataclass(frozen=True, eq=False)
class LabelMasks:
    """A layer's planes, looked up by a view's index in the file. It holds no layer, so a thread may read it."""

    data: Any
    planes: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.data.dtype)

    def __getitem__(self, view: int) -> Array:
        return np.asarray(self.data[int(self.planes[view])])


def label_layers(bench: Workbench) -> list[Labels]:
    return [layer for layer in bench.viewer.layers if isinstance(layer, Labels) and layer.ndim == 3]


def masks_of(bench: Workbench, layer: Labels) -> LabelMasks:
    """Read the masks from a layer whose planes are the raw views by ascending angle, as the slider shows them."""
    data = layer.data[0] if layer.multiscale else layer.data
    if data.shape[0] != len(bench.order):
        raise InputError(f"{layer.name} has {data.shape[0]} planes, but the series has {len(bench.order)} views.")
    return LabelMasks(data, bench.positions)


def label_stack(segmentation: Segmentation, series: TiltSeries, order: Array) -> Array:
    """The outlines, filled, with a plane for each position of the slider."""
    binning = int(segmentation.spacing)
    shape = binned_shape(series.view_shape, binning)
    labels = np.zeros((len(order), *shape), np.uint8)
    for position, view in enumerate(order):
        if view in segmentation.outlines:
            labels[position] = segmentation.outlines[view].mask(shape, binning)
    return labels
