"""Views half a turn apart, which are mirror images about the axis."""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.turns import covers_full_turn, difference

LEAST_OVERLAP, LEAST_OF_HALF_TURN = 0.06, 0.45
"""The least overlaps, as shares of a view's width.

Narrower strips match by chance, and only a full turn is taken with its axis near an edge.
"""
LEAST_LIKENESS = 0.4
"""The correlation of fine detail below which two views are not mirror images."""


def opposite_pair(view: Callable[[int], Array], angles: Array, used: Array, count: int = 2) -> tuple[Array, Array]:
    """Two images exactly half a turn apart, each from `count` views. `used` lists a half turn or more, by angle."""
    first = angles[used[0]]
    # A half turn often stops a step short, so both ends are continued to meet in the middle of the gap.
    start = first - max(first + 180 - angles[used[-1]], 0) / 2
    distinct = used[np.unique(angles[used].round(3), return_index=True)[1]]

    def at_angle(angle: float) -> Array:
        nearest = distinct[np.argsort(abs(angles[distinct] - angle))[:count]]
        line = np.column_stack([np.ones(len(nearest)), angles[nearest] - angle])
        shares = np.linalg.pinv(line)[0].astype(np.float32)
        return np.sum([share * view(index) for share, index in zip(shares, nearest, strict=True)], axis=0)

    return at_angle(start), at_angle(start + 180)


def opposites(angles: Array, index: int, among: Array) -> list[tuple[int, float]]:
    """The one or two views `among` those of a full turn whose weighted sum is the view opposite to `index`."""
    gaps = difference(angles[among], angles[index] + 180)
    if abs(gaps).min() < 1e-3:
        return [(int(among[abs(gaps).argmin()]), 1.0)]
    ahead, behind = gaps % 360, -gaps % 360
    share = float(behind.min() / (ahead.min() + behind.min()))
    return [(int(among[ahead.argmin()]), share), (int(among[behind.argmin()]), 1 - share)]


def mirror_column(first: Array, second: Array, angles: Array) -> tuple[float, float]:
    """The centred x, to half a pixel, about which two (..., columns) arrays are most alike, and their correlation."""
    width = first.shape[-1]
    first, second = map_threads(lambda each: _detail(each.reshape(-1, width)), (first, second))
    length = fft.next_fast_len(2 * width, real=True)
    # Entry k of a convolution pairs column x with column k - x, its mirror image about k / 2.
    products = fft.irfft((fft.rfft(first, length) * fft.rfft(second, length)).sum(axis=0), length)[: 2 * width - 1]
    energies = [np.convolve(np.sum(each**2, axis=0), np.ones(width)) for each in (first, second)]
    overlap = np.convolve(np.ones(width), np.ones(width)) / width
    # Empty space at the edges has so little energy that anything in it would match.
    likeness = products / (np.sqrt(energies[0] * energies[1]) + 0.02 * overlap * energies[0].max() + 1e-30)
    least = LEAST_OVERLAP if covers_full_turn(angles) else LEAST_OF_HALF_TURN
    best = int(np.argmax(np.where(overlap >= least, likeness * overlap**0.25, -1)))
    return (best - (width - 1)) / 2, float(likeness[best])


def _detail(rows: Array) -> Array:
    fine = max(rows.shape[1] / 200, 1.0)
    rows = rows.astype(float)
    return ndimage.gaussian_filter1d(rows, fine) - ndimage.gaussian_filter1d(rows, 6 * fine)
