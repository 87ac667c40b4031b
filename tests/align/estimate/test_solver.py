"""The solver, against plain linear algebra and against sizes that are known."""

import numpy as np
import pytest
from scipy import stats

from tiltwright.align.estimate.scatter import TIED, likeliest_scatter, scatter_belief
from tiltwright.align.estimate.solver import Belief, Equations, Posterior, Prior

COUNT = 200
SMOOTH = np.exp(-abs(np.subtract.outer(*[np.arange(COUNT)] * 2)) / 15)


def observed(values, noise):
    return Equations(np.eye(COUNT) / noise**2, values / noise**2)


def rough_and_smooth():
    return Prior([Belief(slice(0, COUNT), np.array([np.eye(COUNT), SMOOTH]), np.arange(2))], np.ones(2))


def test_the_solution_and_its_evidence_are_those_of_the_plain_gaussian():
    data, prior = np.random.default_rng(0).normal(size=COUNT), rough_and_smooth()
    gaps = []
    for sizes in ([0.3, 2.0], [1.5, 0.01]):
        posterior = Posterior(observed(data, 0.5), prior, np.array(sizes))
        covariance = sizes[0] * np.eye(COUNT) + sizes[1] * SMOOTH
        total = covariance + 0.25 * np.eye(COUNT)
        np.testing.assert_allclose(posterior.values, covariance @ np.linalg.solve(total, data), atol=1e-6)
        assert posterior.determined == pytest.approx(np.trace(covariance @ np.linalg.inv(total)))
        gaps.append(posterior.log_evidence - stats.multivariate_normal.logpdf(data, cov=total))
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-4)


@pytest.mark.parametrize("sizes", [(4.0, 0.0), (0.0, 4.0), (0.5, 9.0)])
def test_the_size_of_each_part_is_learnt(sizes):
    rng = np.random.default_rng(1)
    values = rng.multivariate_normal(np.zeros(COUNT), sizes[0] * np.eye(COUNT) + sizes[1] * SMOOTH)
    posterior = Posterior(observed(values + rng.normal(0, 0.2, COUNT), 0.2), rough_and_smooth()).relearnt(30)
    assert posterior.sizes == pytest.approx(sizes, rel=0.5, abs=0.2)


def test_the_errors_that_it_draws_have_its_covariance():
    posterior = Posterior(observed(np.zeros(COUNT), 2.0), rough_and_smooth())
    np.testing.assert_allclose(np.cov(posterior.errors(20_000).T), posterior.covariance, atol=0.06)


@pytest.mark.parametrize("scatter", [0.0, 0.01])
def test_scatter_is_freed_only_if_the_data_shows_it_and_the_mean_is_always_free(scatter):
    rng, belief = np.random.default_rng(2), scatter_belief("rotation", slice(0, COUNT), 0)
    data = 0.3 + rng.normal(0, np.hypot(scatter, 0.003), COUNT)
    posterior = Posterior(observed(data, 0.003), Prior([belief], np.array([1e-5])))
    assert posterior.values.mean() == pytest.approx(data.mean())
    assert likeliest_scatter(posterior, belief, posterior.values) == pytest.approx(max(scatter, TIED), rel=0.15)
