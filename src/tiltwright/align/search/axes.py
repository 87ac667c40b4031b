"""Witnesses of the tilt axis's direction that need no alignment and no model of the specimen.

All rest on one fact: between two views, nothing moves along the axis but the view as a whole.
"""

import cv2
import numpy as np
from scipy import fft, ndimage

from tiltwright.align.consistency.field import geometric_edges
from tiltwright.align.consistency.grid import soft_edge
from tiltwright.align.peaks import correlation_map, correlation_peak, vertex
from tiltwright.align.search.detail import Detail, blur
from tiltwright.model.alignment import Alignment, rotation_matrices
from tiltwright.model.arrays import Array, evenly
from tiltwright.model.parallel import map_threads
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import quick_warp, warp

DIRECTIONS = np.arange(-90, 90, 1.0)
"""Degrees. Each witness gives one value for each."""
PAIRS = 30
"""The pairs of views that each witness uses."""
COMMON_LINE_GAPS, PARALLAX_GAP = (20.0, 45.0), 3.0
"""Degrees between the views of a pair. Parallax is measured as a flow, so it must stay within a pixel or two."""
TOP_FREQUENCY = 0.35
"""Cycles a binned pixel. Finer detail is aliased."""


def fine_common_line(detail: Detail, start: Alignment) -> Array:
    """How alike the detail of distant views is once it is summed across each direction, at the best offset.

    Those sums are the central lines of the views' spectra, and all views share the line along the axis.
    """
    pairs = _pairs(start, COMMON_LINE_GAPS[0], PAIRS)
    views, places = np.unique(pairs, return_inverse=True)
    lines = whitened(np.array(map_threads(_central_lines, detail.images[views])))
    first, second = lines[places.reshape(pairs.shape).T]
    length = 6 * lines.shape[2]
    return _fisher(length / 2 * fft.irfft(first * second.conj(), length).max(axis=2)).mean(axis=0)


def broad_common_line(prepared: PreparedSeries, overlapping: Alignment) -> Array:
    """The same for the density itself, with every band of frequencies counting alike. Smooth specimens need this.

    Each pair is cut to the area that both views show, so `overlapping` must have rough shifts.
    """
    binning = prepared.binning_for(128)

    def lines_of(pair: Array) -> list[Array]:
        apart = np.diff(overlapping.shifts[pair], axis=0)[0] / binning
        views = [prepared.view(view, binning) / np.float32(prepared.scale) for view in pair]
        first, second = (
            warp(view - blur(view, np.sqrt(view.size) / 10), ViewMap(shift=half * apart), view.shape)
            for view, half in zip(views, (-0.5, 0.5), strict=True)
        )
        depth = ndimage.distance_transform_cdt(np.pad(np.isfinite(first + second), 1), "taxicab")[1:-1, 1:-1]
        window = soft_edge(depth, max(0.08 * min(first.shape), 3)).astype(np.float32)
        return [_central_lines(np.nan_to_num(each) * window) for each in (first, second)]

    pairs = np.vstack([_pairs(overlapping, gap, PAIRS // 3) for gap in COMMON_LINE_GAPS])
    lines = np.array(map_threads(lines_of, pairs))
    first, second = whitened(lines.reshape(-1, *lines.shape[2:])).reshape(lines.shape).swapaxes(0, 1)
    length = 12 * lines.shape[3]
    overlaps = fft.irfft(first * second.conj(), length)
    top = overlaps.argmax(axis=2, keepdims=True)
    before, at, after = (np.take_along_axis(overlaps, (top + step) % length, 2) for step in (-1, 0, 1))
    offsets = top + 0.5 * (before - after) / (before + after - 2 * at - 1e-20)
    second = second * np.exp(-2j * np.pi * offsets * np.arange(lines.shape[3]) / length)
    bands = geometric_edges(lines.shape[3], 1.5, 4)[:-1]
    products = ((first * second.conj()).real, abs(first) ** 2, abs(second) ** 2)
    shared, one, other = (np.add.reduceat(each, bands, axis=2) for each in products)
    return _fisher(shared / np.sqrt(one * other + 1e-30)).mean(axis=(0, 2))


def _central_lines(image: Array) -> Array:
    """(directions, frequencies) of the image's spectrum."""
    side = fft.next_fast_len(int(1.5 * max(image.shape)), real=True)
    radii, turns = np.arange(int(TOP_FREQUENCY * side)), np.radians(DIRECTIONS)
    x, y = (
        np.float32(side // 2) + np.outer(each, radii).astype(np.float32) for each in (-np.sin(turns), np.cos(turns))
    )
    padded = np.pad(image, [(0, side - length) for length in image.shape])
    spectrum = fft.fftshift(fft.fft2(np.roll(padded, [-(length // 2) for length in image.shape], (0, 1))))
    parts = spectrum.view(np.float32).reshape(side, side, 2)
    return cv2.remap(parts, x, y, cv2.INTER_LANCZOS4).view(np.complex64)[..., 0]


def _fisher(correlations: Array) -> Array:
    """Return Fisher's z = artanh(r), on which 0.99 is as far above 0.9 as that is above 0.3."""
    return np.arctanh(np.clip(correlations, -0.99999, 0.99999))


def whitened(spectra: Array) -> Array:
    """(views, ..., frequencies), nearly flattened and of unit length, or the coarsest structure alone would count."""
    power = ndimage.gaussian_filter1d(np.mean(abs(spectra) ** 2, axis=0), spectra.shape[-1] / 20)
    flat = spectra / (power + 0.01 * power.mean(axis=-1, keepdims=True) + 1e-30) ** 0.4
    return flat / (np.linalg.norm(flat, axis=-1, keepdims=True) + 1e-20)


def parallax(detail: Detail, start: Alignment) -> Array:
    """How much of the difference between close views a flow across each direction explains.

    In a window with the structure tensor J and the sum b of the difference times the gradient, a movement in the
    direction d explains (d.b)^2 / (d.J d). The views' common movement along the axis is fitted too.
    """
    cos, sin = np.cos(np.radians(DIRECTIONS)).astype(np.float32), np.sin(np.radians(DIRECTIONS)).astype(np.float32)

    def explained(pair: Array) -> Array:
        xx, xy, yy, by_x, by_y = _window_sums(*detail.images[pair])
        # The damping keeps a straight edge from explaining everything by a long slide along itself.
        damping = 0.02 * (xx + yy) + 1e-3 * np.mean(xx + yy) + 1e-12
        across = np.outer(cos**2, xx) + np.outer(2 * cos * sin, xy) + np.outer(sin**2, yy) + damping
        mixed = np.outer(cos * sin, yy - xx) + np.outer(cos**2 - sin**2, xy)
        pull, pull_along = np.outer(cos, by_x) + np.outer(sin, by_y), np.outer(-sin, by_x) + np.outer(cos, by_y)
        along = xx + yy + 2 * damping - across - mixed**2 / across
        total = np.sum(pull**2 / across, axis=1)
        total += np.sum(pull_along - mixed * pull / across, axis=1) ** 2 / (along.sum(axis=1) + 1e-12)
        return total / (total.mean() + 1e-12)

    return np.mean(map_threads(explained, _pairs(start, PARALLAX_GAP, PAIRS)), axis=0)


def best_direction(values: Array) -> float:
    top = int(np.argmax(values))
    return float(DIRECTIONS[top] + vertex(*values.take([top - 1, top, top + 1], mode="wrap")))


def _window_sums(first: Array, second: Array) -> list[Array]:
    """The structure tensor's xx, xy and yy, and the difference times each gradient, after the common shift."""
    shape = tuple(fft.next_fast_len(int(1.4 * length), real=True) for length in first.shape)
    spectra = fft.rfft2(first, shape), fft.rfft2(second, shape)
    shift, _ = correlation_peak(correlation_map(*spectra, (shape[0], shape[1])))
    second = quick_warp(second, ViewMap(rotation_matrices(0), shift), (first.shape[0], first.shape[1]))
    difference = (first - second) * (second != 0)
    by_y, by_x = np.gradient((first + second) / 2) * (second != 0)
    products = (by_x**2, by_x * by_y, by_y**2, by_x * difference, by_y * difference)
    return [blur(each, 3.0)[::5, ::5].ravel() for each in products]


def _pairs(start: Alignment, degrees: float, count: int) -> Array:
    order = start.included
    step = max(float(np.ptp(start.tilts[order])) / (len(order) - 1), 1e-6)
    gap = int(np.clip(round(degrees / step), 1, max(len(order) // 2, 1)))
    firsts = evenly(np.arange(len(order) - gap), count)
    return order[np.column_stack([firsts, firsts + gap])]
