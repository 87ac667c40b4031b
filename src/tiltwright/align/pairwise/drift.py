"""From the differences between neighbours to a correction of each view, without the drift of a plain sum."""

import numpy as np
import scipy  # which loads a slow subpackage only when it is used
from scipy import fft

from tiltwright.model.arrays import Array

MAX_BIAS = 5.0
"""The largest steady error of the pairs, in their standard deviations. Drift beyond that is real."""
JUMP = 6.0
"""A difference this many standard deviations from the rest is a misplaced view or run of views."""


def summed(differences: Array) -> Array:
    """The values, with mean zero, that have these differences."""
    values = np.concatenate([[0.0], np.cumsum(differences)])
    return values - values.mean()


def credible_part(differences: Array, variances: Array, may_wander: bool, may_drift: bool) -> Array:
    """The part of `differences` that comes from misalignment. `variances` are theirs, NaN for a pair that failed."""
    if np.isnan(variances).all():
        return np.zeros_like(differences)
    usual, variance = np.median(differences), float(np.nanmean(variances))
    spread = max(scipy.stats.median_abs_deviation(differences, scale="normal"), np.sqrt(variance))
    is_jump = abs(differences - usual) > JUMP * np.maximum(spread, np.sqrt(variances))
    jumps = np.where(is_jump, differences - usual, 0)
    return jumps + _wiener_filtered(differences - jumps, variance, may_wander, may_drift)


def _wiener_filtered(differences: Array, variance: float, may_wander: bool, may_drift: bool) -> Array:
    """Jitter of single views, a random walk and a steady drift each have their own slope in the sine spectrum, so
    maximum likelihood tells them apart. Against them stand the noise, and the drift that parallax feigns."""
    power, count = float(np.mean(differences**2)), len(differences)
    if power == 0:
        return differences
    spectrum = fft.dst(differences, 1, norm="ortho")
    rising = 4 * np.sin(np.pi / 2 * np.arange(1, count + 1) / (count + 1)) ** 2
    most_bias = 4 * MAX_BIAS**2 * variance / count if may_drift else np.inf

    def signal_and_total(logarithms: Array) -> tuple[Array, Array]:
        jitter, walk, drift = power * np.exp(logarithms)
        random = jitter * rising + may_wander * walk
        return random + max(drift - most_bias, 0) / rising, random + drift / rising + variance

    def cost(logarithms: Array) -> float:
        total = signal_and_total(logarithms)[1]
        return float(np.sum(np.log(total / power) + spectrum**2 / total))

    signal, total = signal_and_total(scipy.optimize.minimize(cost, [-1.0, -3.0, -4.0], bounds=[(-20, 3)] * 3).x)
    return fft.idst(spectrum * signal / total, 1, norm="ortho")
