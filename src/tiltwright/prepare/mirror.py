"""Views half a turn apart, which are mirror images about the axis."""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage

from tiltwright.model.arrays import Array
from tiltwright.model.turns import difference

LEAST_OVERLAP = 0.06
"""Of a view's width. Narrower strips match by chance."""
LEAST_LIKENESS = 0.4
"""The correlation of fine detail below which two views are not mirror images."""


def opposite_pair(view: Callable[[int], Array], angles: Array, used: Array) -> tuple[Array, Array]:
    """Two images exactly half a turn apart. `used` lists views by angle, which cover a half turn or more."""
    first = angles[used[0]]
    # A half turn often stops a step short, so both ends are continued to meet in the middle of the gap.
    start = first - max(first + 180 - angles[used[-1]], 0) / 2
    return _at_angle(view, angles, used, start), _at_angle(view, angles, used, start + 180)


def _at_angle(view: Callable[[int], Array], angles: Array, used: Array, angle: float) -> Array:
    distinct = used[np.unique(angles[used].round(3), return_index=True)[1]]
    after = int(np.clip(np.searchsorted(angles[distinct], angle), 1, len(distinct) - 1))
    one, other = distinct[after - 1], distinct[after]
    share = np.float32((angle - angles[one]) / (angles[other] - angles[one]))
    return (1 - share) * view(one) + share * view(other)


def opposites(angles: Array, index: int, among: Array) -> list[tuple[int, float]]:
    """The one or two views `among` those of a full turn whose weighted sum is the view opposite to `index`."""
    gaps = difference(angles[among], angles[index] + 180)
    if abs(gaps).min() < 1e-3:
        return [(int(among[abs(gaps).argmin()]), 1.0)]
    ahead, behind = gaps % 360, -gaps % 360
    share = float(behind.min() / (ahead.min() + behind.min()))
    return [(int(among[ahead.argmin()]), share), (int(among[behind.argmin()]), 1 - share)]


def mirror_column(first: Array, second: Array) -> tuple[float, float]:
    """The centred x, to half a pixel, about which two (..., columns) arrays are most alike, and their correlation."""
    width = first.shape[-1]
    first, second = (_detail(each.reshape(-1, width)) for each in (first, second))
    length = fft.next_fast_len(2 * width, real=True)
    # Entry k of a convolution pairs column x with column k - x, its mirror image about k / 2.
    products = fft.irfft((fft.rfft(first, length) * fft.rfft(second, length)).sum(axis=0), length)[: 2 * width - 1]
    energies = [np.convolve(np.sum(each**2, axis=0), np.ones(width)) for each in (first, second)]
    overlap = np.convolve(np.ones(width), np.ones(width)) / width
    # Empty space at the edges has so little energy that anything in it would match.
    likeness = products / (np.sqrt(energies[0] * energies[1]) + 0.02 * overlap * energies[0].max() + 1e-30)
    best = int(np.argmax(np.where(overlap >= LEAST_OVERLAP, likeness * overlap**0.25, -1)))
    return (best - (width - 1)) / 2, float(likeness[best])


def _detail(rows: Array) -> Array:
    fine = max(rows.shape[1] / 200, 1.0)
    rows = rows.astype(float)
    return ndimage.gaussian_filter1d(rows, fine) - ndimage.gaussian_filter1d(rows, 6 * fine)
