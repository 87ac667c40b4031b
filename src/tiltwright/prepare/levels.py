"""Grey levels for showing an image."""

import numpy as np

from tiltwright.model.arrays import Array

CONTRAST_SAMPLES = 100_000
_BULK = (0.03, 0.97)


def contrast_of(image: Array, clipped: float = 0.001, *, slab: bool = False) -> tuple[float, float]:
    """Black and white levels that leave out the most extreme pixels.

    A `slab` fills the image, so what lies far outside the bulk of its values is gold or dirt, and would wash it out.
    """
    values = image.ravel()[:: image.size // CONTRAST_SAMPLES | 1]
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [clipped, 1 - clipped]) if values.size else (0.0, 1.0)
    if slab and values.size:
        least, most = np.quantile(values, _BULK)
        if spare := (most - least) / 2:
            low, high = max(low, least - spare), min(high, most + spare)
    return float(low), float(high if high > low else low + max(1.0, abs(low)))


def as_bytes(image: Array, levels: tuple[float, float] | None = None) -> Array:
    """An 8-bit picture, between the black and white `levels`. NaN is black."""
    low, high = levels or contrast_of(image)
    return np.rint(255 * np.clip(np.nan_to_num((image - low) / (high - low)), 0, 1)).astype(np.uint8)
