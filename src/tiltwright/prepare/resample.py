"""Binning and cubic B-spline interpolation. Both keep the image's centre exactly.

OpenCV's cubic interpolation moves a feature by up to 0.05 px, as much as the errors that we measure.
"""

import cv2
import numpy as np

from tiltwright.model.arrays import Array, centred
from tiltwright.model.motion import node_weights
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.spline_kernel import SPLINE_PAD, sample_grid

_POLE = np.sqrt(3.0) - 2
_TAPS = _POLE ** np.abs(np.arange(-7, 8))
_PREFILTER = (_TAPS / _TAPS.sum()).astype(np.float32)
_BEND_NODES = 21
_NO_BENDS = np.zeros((2, 0, 0), np.float32)


def binned_shape(shape: tuple[int, ...], binning: int) -> tuple[int, int]:
    return max(shape[-2] // binning, 1), max(shape[-1] // binning, 1)


def bin_image(image: Array, binning: int) -> Array:
    """Mean of each block of pixels, as float32. A centred coordinate becomes itself over `binning`."""
    image = np.asarray(image, np.float32)
    if binning == 1:
        return image
    rows, columns = binned_shape(image.shape, binning)
    image = _central_rows(_central_rows(image, rows * binning).T, columns * binning).T
    return cv2.resize(np.ascontiguousarray(image), (columns, rows), interpolation=cv2.INTER_AREA)


def _central_rows(image: Array, count: int) -> Array:
    start, odd = divmod(max(len(image) - count, 0), 2)
    kept = image[start : start + count]
    return (kept + image[start + 1 : start + 1 + count]) / 2 if odd else kept


def spline_coefficients(image: Array) -> Array:
    """The image as cubic B-spline coefficients, padded for `sample_spline`."""
    source = np.ascontiguousarray(image, np.float32)
    filtered = cv2.sepFilter2D(source, -1, _PREFILTER, _PREFILTER, borderType=cv2.BORDER_REFLECT_101)
    return cv2.copyMakeBorder(filtered, SPLINE_PAD, SPLINE_PAD, SPLINE_PAD, SPLINE_PAD, cv2.BORDER_REFLECT_101)


def sample_spline(coefficients: Array, view: ViewMap, xs: Array, ys: Array, fill: float = np.nan) -> Array:
    """The image at `view.to_raw((x, y))`, in its centred pixels, for every y (row) and x (column)."""
    samples = np.empty((len(ys), len(xs)), np.float32)
    matrix, offset, xs, ys = (np.ascontiguousarray(each, np.float64) for each in (view.matrix, view.shift, xs, ys))
    bends = _NO_BENDS if view.bend is None else _raw_bends(view, xs, ys)
    sample_grid(coefficients, matrix, offset, bends, xs, ys, np.float32(fill), samples)
    return samples


def warp(image: Array, view: ViewMap, shape: tuple[int, int], fill: float = np.nan) -> Array:
    """An image of `shape` whose centred point p shows `image` at `view.to_raw(p)`."""
    return sample_spline(spline_coefficients(image), view, centred(shape[1]), centred(shape[0]), fill)


def quick_warp(image: Array, view: ViewMap, shape: tuple[int, int]) -> Array:
    """`warp` with a fill of zero, several times as fast, and good enough to look at but not to measure on."""
    corner = view.shift + (np.array(image.shape[::-1]) - 1) / 2 - view.step_to_raw((np.array(shape[::-1]) - 1) / 2)
    affine = np.column_stack([view.matrix, corner])
    if view.bend is None:
        return cv2.warpAffine(image, affine, shape[::-1], flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP)
    x, y = _raw_bends(view, centred(shape[1]), centred(shape[0]))
    rows, columns = np.arange(shape[0], dtype=np.float32)[:, None], np.arange(shape[1], dtype=np.float32)
    for places, (by_column, by_row, start) in zip((x, y), affine.astype(np.float32), strict=True):
        places += by_column * columns
        places += by_row * rows + start
    return cv2.remap(image, x, y, cv2.INTER_CUBIC)


def _raw_bends(view: ViewMap, xs: Array, ys: Array) -> Array:
    """(2, rows, columns): the bend's raw x and y at each point. It is smooth, so a few of them stand for the rest."""
    assert view.bend is not None
    nodes, weights = [], []
    for places in (xs, ys):
        middle, half = (places.max() + places.min()) / 2, np.ptp(places) / 2 + 1
        nodes.append(middle + half * np.linspace(-1, 1, _BEND_NODES))
        weights.append(node_weights((places - middle) / half, _BEND_NODES).astype(np.float32))
    bends = view.step_to_raw(view.bend(np.stack(np.meshgrid(*nodes), axis=-1))).astype(np.float32)
    return weights[1] @ np.moveaxis(bends, 2, 0) @ weights[0].T
