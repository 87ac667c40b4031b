"""Proposals and terms of evidence, weighed against each other where the truth is known."""

from dataclasses import dataclass

import numpy as np
import pytest

from tiltwright.align.estimate.joint import JointFit
from tiltwright.align.estimate.proposal import ROUGH, SMOOTH, Basis, Proposal
from tiltwright.model.parameters import PARAMETERS, step_between, stepped
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage

TRUTH = Stage(axis=20, shift=6).geometry(np.arange(-60, 61, 2))
BASIS, PROBES = Basis(TRUTH.included, 100.0), box_of_points((100, 100, 30))
DRIFT = 2 * np.cos(np.linspace(0, 3 * np.pi, len(TRUTH)))


def error(alignment):
    return alignment_error(alignment, TRUTH, PROBES)


def proposal(along, part, variance):
    errors = np.full((len(PARAMETERS), len(TRUTH)), 1e-8)
    errors[1] += variance * BASIS.spectra[part]
    return Proposal(stepped(TRUTH, {"y": along}), BASIS, errors)


@dataclass
class Heights:
    """A term that measures the shift along the axis in each strip, and claims a noise of 0.1 px for that."""

    offsets: np.ndarray
    features = 100.0

    def curvature(self, unknowns):
        slopes = unknowns.gathered(np.array([np.eye(len(TRUTH)) * (name == "y") for name in unknowns.bases]))
        return self.offsets.shape[1] * slopes @ slopes.T / 0.1**2

    def pulls(self, step):
        return np.array([(self.offsets - step["y"][:, None]) * (name == "y") for name in step]) / 0.1**2


def fitted(begun, uncertainty, *noises):
    fit, rng = JointFit(begun, uncertainty), np.random.default_rng(0)
    wanted = step_between(fit.alignment, TRUTH)["y"][:, None]
    fit.solve([Heights(wanted + rng.normal(0, noise, (len(TRUTH), 10))) for noise in noises])
    return fit.whole


def test_two_proposals_each_give_the_waves_that_they_know():
    drifting = proposal(DRIFT, SMOOTH, 4.0).doubted(proposal(DRIFT, ROUGH, 1e-3).errors)
    jittering = proposal(np.random.default_rng(0).normal(0, 1, len(TRUTH)), ROUGH, 1.0)
    both = drifting.combined(jittering)
    assert error(both.alignment) < 0.7 * min(error(drifting.alignment), error(jittering.alignment))
    assert both.uncertainty(PROBES) == pytest.approx(error(both.alignment), rel=0.4)


def test_a_term_overrules_a_proposal_that_is_sure_and_wrong():
    assert error(fitted(proposal(DRIFT, ROUGH, 1e-4), 0.01, 0.1)) < 0.05


def test_a_term_whose_strips_disagree_counts_for_less_than_it_claims():
    assert error(fitted(proposal(DRIFT, SMOOTH, 4.0), 2.0, 0.1, 5.0)) < 0.05
    assert error(fitted(proposal(0 * DRIFT, ROUGH, 1e-4), 0.01, 5.0)) < 0.05
