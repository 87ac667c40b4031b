"""Blurring, and measures of an image's noise."""

import cv2
import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.prepare.ranks import quantile


def band_passed(image: Array, fine: float = 1.0, coarse: float = 6.0) -> Array:
    """Detail between two sizes in pixels. Interpolating unsmoothed noise would draw every shift to a half pixel."""
    return blurred(image, fine) - blurred(image, coarse)


def blurred(image: Array, sigma: float) -> Array:
    """A Gaussian blur that passes over NaN and keeps it."""
    image = np.ascontiguousarray(image, np.float32)
    missing = np.isnan(image)
    if not missing.any():
        return cv2.GaussianBlur(image, (0, 0), sigma)
    weights = blurred(~missing, sigma)
    weights[missing] = np.nan
    return blurred(np.where(missing, 0, image), sigma) / weights


def filled_in(image: Array, kept: Array) -> Array:
    """The image where `kept` is 1, and a smooth continuation of that part where it is 0, with no edge between them."""
    if not kept.any():
        return np.full_like(image, image.mean())
    sums, weights = [image * kept], [kept]
    while max(sums[-1].shape) > 1:
        sums.append(cv2.pyrDown(sums[-1]))
        weights.append(cv2.pyrDown(weights[-1]))
    fill = sums[-1] / np.maximum(weights[-1], 1e-20)
    for level in range(len(sums) - 2, -1, -1):
        fill = cv2.pyrUp(fill, dstsize=sums[level].shape[::-1])
        # The two finest levels would carry single features into the fill.
        if level not in (1, 2):
            fill = sums[level] + (1 - weights[level]) * fill
    return fill


def tukey(length: int, share: float) -> Array:
    """A window from zero to zero, whose two cosine flanks take up `share` of it. scipy.signal is slow to import."""
    from_end = (1 - abs(np.linspace(-1, 1, length))) / share
    return np.sin(np.pi / 2 * np.minimum(from_end, 1)) ** 2


def checker_differences(images: Array) -> Array:
    """One value for each 2 x 2 block, blind to any plane. White noise keeps its standard deviation."""
    if images.shape[-2] == 1:
        return np.diff(images, 2) / np.sqrt(6)
    top, bottom = images[..., :-1:2, :], images[..., 1::2, :]
    return (top[..., :-1:2] - bottom[..., :-1:2] - top[..., 1::2] + bottom[..., 1::2]) / 2


def clipped_rms(values: Array, share: float) -> float:
    """Return the RMS, with all beyond the quantile `share` cut down to it. A median would be zero in sparse counts."""
    sizes = abs(values)
    return float(np.sqrt(np.mean(np.minimum(sizes, float(quantile(sizes, share))) ** 2, dtype=float)))
