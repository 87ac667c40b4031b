"""How far each point of a fit is to be believed, judged from the residuals."""

from dataclasses import dataclass

import numpy as np

from tiltwright.align.landmarks.equations import Observations
from tiltwright.model.arrays import Array, Mask

OUTLIER = 4.0
"""The residual, in standard deviations, at which a point's weight is halved."""
LEAST_NOISE = 0.01
"""Raw pixels."""


@dataclass(frozen=True, eq=False)
class Noise:
    weights: Array
    """(2, observations): inverse variances across and along the axis, lowered for outliers and for rough tracks."""
    outliers: Mask


def measure_noise(seen: Observations, residuals: Array, fitted: float) -> Noise:
    """`fitted` is the number of unknowns that the residuals have been made small with."""
    lengths = np.bincount(seen.track)[seen.track]
    telling = lengths >= min(4, lengths.max())  # a shorter track fits its own orbit too well
    spare = max(1 - fitted / residuals.size, 0.1)
    deviation = np.maximum(
        1.4826 * np.median(abs(residuals[:, telling]), axis=1, keepdims=True) / np.sqrt(spare), LEAST_NOISE
    )
    squares = np.sum((residuals / deviation) ** 2, axis=0)
    # A view that is still far off, or just noisy, must not lose all its points.
    squares /= np.maximum(_medians(squares, seen.view)[seen.view] / np.log(4), 1)
    roughness = (np.bincount(seen.track, np.minimum(squares, 100) / 2) + 3)[seen.track] / (lengths + 3)
    trust = 1 / (1 + (squares / OUTLIER**2) ** 2) / np.maximum(roughness, 1)
    return Noise((trust + 1e-6) / deviation**2, squares > (1.3 * OUTLIER) ** 2)


def _medians(values: Array, groups: Array) -> Array:
    """The median of the values in each group, by the group's number."""
    counts, order = np.bincount(groups), np.argsort(values)
    order = order[np.argsort(groups[order].astype(np.uint16), kind="stable")]  # a radix sort
    return values[order[np.cumsum(counts) - counts // 2 - 1]]
