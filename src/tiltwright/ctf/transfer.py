"""The contrast transfer function, sin(chi). Lengths are in Å and frequencies in cycles an Å."""

import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.model.ctf import Optics


def wavelength(voltage: float) -> float:
    """Return the wavelength in ångströms of electrons that have been accelerated through `voltage` kV."""
    volts = 1e3 * voltage
    return float(12.2643 / np.sqrt(volts * (1 + 0.978476e-6 * volts)))


def defocus_phase(optics: Optics, squared: Array) -> Array:
    """What each Å of underfocus adds to chi at the `squared` frequencies, in radians."""
    return np.pi * wavelength(optics.voltage) * squared


def chi(optics: Optics, squared: Array, defocus: Array | float, phase: float = 0.0) -> Array:
    """The aberration at the `squared` frequencies, with a phase plate's `phase`. Both are in radians."""
    spherical = 0.5e7 * optics.cs * wavelength(optics.voltage) ** 2 * squared
    return defocus_phase(optics, squared) * (defocus - spherical) + float(np.arcsin(optics.amplitude_contrast)) + phase
