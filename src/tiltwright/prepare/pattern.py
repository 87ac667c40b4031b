"""Patterns that are fixed on the detector: a stale gain reference, or the pixels and columns that cause rings.

They are the same in every raw view, so they pull each shift towards zero.
"""

import cv2
import numpy as np
from scipy import fft, ndimage

from tiltwright.model.arrays import Array

FINE = 0.2
"""Cycles a pixel. Above this, views far apart in tilt have next to nothing of the specimen in common."""
LEAST_SHARE = 0.1
"""A pattern must hold this share of the fine detail in the mean view.

A weaker pattern is lost in that mean's noise, and pulls nothing.
"""
FEWEST_VIEWS = 8


def fixed_pattern(views: Array, order: Array) -> Array | None:
    """The pattern in the raw `views`, of which `order` lists those in use by tilt; None if there is none.

    It is the mean view, Wiener-filtered. The pattern is taken to be equally strong at all scales, so its strength
    can be read from the finest, and whatever is stronger than that in the mean is left to the specimen.
    """
    if len(order) < FEWEST_VIEWS or min(views.shape[1:]) < 16:
        return None
    first, second = (_spectrum(_mean(views, half)) for half in np.array_split(order, 2))
    mean, shared = (first + second) / 2, first * second
    down, across = (np.arange(side) / (2 * side) for side in mean.shape)
    fine = np.minimum(down[:, None], across) > FINE / 2
    gains = np.zeros(mean.shape, np.float32)
    if (power := _strength(shared[fine], mean[fine])) > 0:
        gains[:] = power / np.maximum(cv2.GaussianBlur(mean**2, (0, 0), 3), power)
    # Whole columns and rows have gains of their own.
    for line, frequencies in ((np.s_[0, :], across), (np.s_[:, 0], down)):
        if (power := _strength(shared[line][frequencies > FINE], mean[line][frequencies > FINE])) > 0:
            gains[line] = power / np.maximum(ndimage.gaussian_filter1d(mean[line] ** 2, 6), power)
    gains[0, 0] = 0
    return fft.idctn(gains * mean, norm="ortho") if gains.any() else None


def _mean(views: Array, chosen: Array) -> Array:
    """Average the chosen views without a copy of them all."""
    total = np.zeros(views.shape[1:], np.float32)
    for view in chosen:
        total += views[view]
    return total / len(chosen)


def _spectrum(image: Array) -> Array:
    return fft.dctn(image, norm="ortho")


def _strength(shared: Array, mean: Array) -> float:
    """The power that both halves of the series share, or 0 if it may be chance."""
    power, uncertainty = float(shared.mean(dtype=float)), float(shared.std(dtype=float)) / np.sqrt(len(shared))
    return power if power > max(4 * uncertainty, LEAST_SHARE * float(np.mean(mean**2, dtype=float))) else 0.0
