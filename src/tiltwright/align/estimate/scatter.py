"""The prior on how far a stage and its lenses let rotation, magnification and tilt differ from view to view."""

import numpy as np

from tiltwright.align.estimate.solver import Belief, Posterior
from tiltwright.align.estimate.unknowns import waves
from tiltwright.model.arrays import Array

TIED, TRIAL, FREE = 1e-6, 3e-3, 0.04
"""Standard deviations, in radians or shares: as good as none, a usual one, and more than any stage has."""
SLOW_TILT_WAVES = 10
"""A goniometer errs little in waves slower than this one, where the images are least to be trusted."""
CLEAR_SCATTER = 4.0
"""The gain in log likelihood that frees a parameter."""


def scatter_belief(name: str, at: slice, size: int) -> Belief:
    """Believe that a parameter differs between the views by a variance that is the prior's `size`. Its mean is free."""
    views = at.stop - at.start
    stiffness = 1 + (name == "tilt") * (SLOW_TILT_WAVES / np.arange(1, views)) ** 2
    return Belief(at, 1 / stiffness[None], np.array([size]), modes=waves(views)[:, 1:] / np.sqrt(views))


def likeliest_scatter(posterior: Posterior, belief: Belief, values: Array) -> float:
    """Return the standard deviation that suits the solved `values` best, or `TIED` if that is not clearly better.

    This finds in one search what MacKay's rule would need many solutions for.
    """
    assert belief.modes is not None
    basis = belief.modes / np.sqrt(belief.parts[0])  # in which the prior has the same variance everywhere
    variances, modes = np.linalg.eigh(posterior.covariance_of(belief.at, basis))
    variances = np.maximum(variances, 1e-30)
    # Take the present prior out again, to leave what the data alone says of each mode.
    information = 1 / variances - 1 / posterior.sizes[belief.sized_by]
    pulls = modes.T @ basis.T @ values[belief.at] / variances
    # Smooth modes are where a wrong model of the specimen would show, so they do not vote.
    firm = information >= max(np.quantile(information, 0.25), 1e-9)
    trials = np.geomspace(TIED, FREE, 80)[:, None] ** 2
    growth = 1 + trials * information[firm]
    evidence = 0.5 * np.sum(trials * pulls[firm] ** 2 / growth - np.log(growth), axis=1)
    return float(np.sqrt(trials[evidence.argmax(), 0])) if evidence.max() > CLEAR_SCATTER else TIED
