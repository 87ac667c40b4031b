"""What opposite and neighbouring views have shown about a scan."""

from dataclasses import dataclass

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array

LEAST_OPPOSITE, LEAST_NEIGHBOUR = 0.5, 0.25
"""The correlations that opposite views, and neighbours, must reach for the fit to be believed."""
MOST_MISFIT, ALWAYS_ALIKE = 3.0, 0.97
"""Opposite views may be this many times as unlike as neighbours. A pillar's outline alone matches at any angle."""
STRAY_LIKENESS = 0.5
"""A view with less than this share of the usual likeness to a neighbour shows something else."""


@dataclass(frozen=True, eq=False)
class ScanFit:
    """Lengths are in raw pixels."""

    alignment: Alignment
    likeness: float
    """The correlation of opposite views."""
    view_likeness: Array
    """The correlation of each raw view to the better of its neighbours; NaN for an excluded one."""
    jitter: float
    error: float
    """The jitter and drift that `alignment` leaves, and the uncertainty of its centre."""
    is_steady: bool
    is_shifted: bool
    """Whether each view has a shift of its own."""

    @property
    def is_sound(self) -> bool:
        neighbours = float(np.nanmedian(self.view_likeness))
        expected = min(1 - MOST_MISFIT * (1 - neighbours), ALWAYS_ALIKE)
        return neighbours > LEAST_NEIGHBOUR and self.likeness > max(LEAST_OPPOSITE, expected)

    @property
    def strays(self) -> Array:
        return np.flatnonzero(self.view_likeness < STRAY_LIKENESS * np.nanmedian(self.view_likeness))
