"""Damping the detail that radiation has destroyed (Grant and Grigorieff 2015)."""

import numpy as np
from scipy import fft

from tiltwright.model.arrays import Array

_CRITICAL_FIT = (0.245, -1.665, 2.81)
"""The critical exposure at 300 kV is a k^b + c in e/Å², at k cycles an ångström."""
_TOLERANCE_BY_VOLTAGE = ((100.0, 200.0, 300.0), (0.64, 0.8, 1.0))
"""Slower electrons do more damage."""


def dose_weighted(view: Array, dose: float, pixel_size: float, voltage: float) -> Array:
    """The view with each frequency times exp(-dose / 2 critical exposure). In e/Å², Å and kV."""
    # A cosine transform mirrors the view at its edges, so that opposite edges do not bleed into each other.
    down, across = (np.arange(length, dtype=np.float32) / np.float32(2 * length * pixel_size) for length in view.shape)
    scale, power, least = _CRITICAL_FIT
    with np.errstate(divide="ignore"):  # the mean is never damaged
        critical = scale * np.hypot(down[:, None], across) ** power + least
    critical *= np.interp(voltage, *_TOLERANCE_BY_VOLTAGE)
    spectrum = fft.dctn(view)
    spectrum *= np.exp(-float(dose) / 2 / critical)
    return fft.idctn(spectrum, overwrite_x=True)
