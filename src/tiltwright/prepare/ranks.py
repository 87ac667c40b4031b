"""Medians and quantiles, several times as fast as the general ones where those are taken for every view or pixel."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from tiltwright.model.arrays import Array


def quantile(values: Array, shares: ArrayLike) -> Array:
    """`np.quantile` of some thousands of finite numbers. NumPy sorts so many faster than it selects among them."""
    ranked = np.sort(values, axis=None)
    places = np.multiply(shares, len(ranked) - 1)
    below = places.astype(int)
    return ranked[below] + (places - below) * (ranked[np.minimum(below + 1, len(ranked) - 1)] - ranked[below])


def median_image(images: Iterable[Array]) -> Array:
    """The median of a dozen images or so at each pixel. They are sorted as wholes, by exchanging neighbours."""
    ranked = [np.array(image) for image in images]
    spare = np.empty_like(ranked[0])
    for turn in range(len(ranked)):
        for at in range(turn % 2, len(ranked) - 1, 2):
            np.minimum(ranked[at], ranked[at + 1], out=spare)
            np.maximum(ranked[at], ranked[at + 1], out=ranked[at + 1])
            ranked[at], spare = spare, ranked[at]
    return (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2


def median_along_rows(image: Array, width: int) -> Array:
    """A median filter of an odd `width`, with the rows mirrored at their ends."""
    padded = np.pad(image, ((0, 0), (width // 2, width // 2)), "symmetric")
    return median_image(padded[:, start : start + image.shape[1]] for start in range(width))
