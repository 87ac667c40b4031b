"""The map from the witnesses to the estimated error and its interval. benchmarks/calibrate.py fits its numbers.

estimate² = sum of (weight * witness)²,    log(error / estimate) ~ Normal(0, SCATTER²)
"""

from typing import NamedTuple

import numpy as np


class Witnesses(NamedTuple):
    """Each is a distance in RMS raw pixels. The last four count only as far as the markers leave them unchecked."""

    spread: float
    """The spread of the alignments that the strips of the specimen and its markers allow."""
    unsettled: float
    """The way that the markers' fit may still have had to go."""
    bending: float
    """The residual that neighbouring markers have in common."""
    axis: float
    """What is left open of the axis of solid bodies."""
    travelled: float
    """The way from the start to the result."""
    motion: float
    """The spread of the local motions that the markers allow, if one was kept."""
    overruled: float
    """The distance to the joint fit, if the input or the gold alone was preferred to it."""
    sure_pull: float
    """The move that would make distant views predict each other clearly better."""
    pull: float
    """The move that distant views ask for, whether or not it would help."""
    halves: float
    """The disagreement between the two halves of the specimen."""
    rival: float
    """The distance to another alignment that is not clearly worse."""
    noise: float
    """The share of the views' detail that nothing predicts, times the pixel at which they were compared."""


WEIGHTS = Witnesses(
    spread=0.5,
    unsettled=0.32,
    bending=0.31,
    axis=0.3,
    travelled=0.1,
    motion=0.31,
    overruled=0.25,
    sure_pull=0.26,
    pull=0.28,
    halves=0.15,
    rival=0.3,  # the fit gives 0.2, but a rival 2 px away is often the only sign of a wrong result
    noise=0.25,
)
SCATTER = 0.59
INTERVAL = float(np.exp(1.645 * SCATTER))
"""Nine errors in ten lie within this factor of their estimate."""
PROBES = 0.25
"""Even an exact distance between two alignments changes by this share with where in the specimen it is measured."""


def estimated_error(witnesses: Witnesses) -> float:
    """Return the estimate, which is never below the bending, since no alignment of whole views removes that."""
    return max(float(np.linalg.norm(np.multiply(WEIGHTS, witnesses))), witnesses.bending)


def error_interval(error: float, uncertainty: float) -> tuple[float, float]:
    """Return the range about an estimated `error`, of which only the reference's `uncertainty` is in question."""
    uncertainty = min(uncertainty, error)
    low = max(error - uncertainty * INTERVAL, error / INTERVAL)
    high = float(np.hypot(error, uncertainty * np.sqrt(INTERVAL**2 - 1)))
    return min(low, error * (1 - PROBES)), max(high, error * (1 + PROBES))
