"""The quick routes through the linear algebra, against the plain ones."""

import numpy as np
import pytest

from tiltwright.align.consistency.cylinder import cylinder_grid
from tiltwright.align.consistency.field import Modes, fit_field
from tiltwright.align.consistency.grid import Profile
from tiltwright.align.consistency.hessian import gauss_newton
from tiltwright.align.consistency.state import State
from tiltwright.model.alignment import Alignment
from tiltwright.model.progress import Progress

ORDERS = np.array([0, 1, 6, 17])
PROFILE = Profile(np.linspace(2, 0.1, 10) / 10.5)


def cylinder(degrees):
    state = State.of(Alignment.unaligned(degrees), np.arange(len(degrees)))
    trust = np.random.default_rng(0).uniform(0.3, 1.5, (len(ORDERS), len(degrees))).astype(np.float32)
    return cylinder_grid(state, np.ones((20, 41)), 0.0, 1), state.tilts, trust


def fitted(views):
    grid, tilts, trust = cylinder(np.linspace(-70, 70, views))
    modes = Modes.of(grid, ORDERS, tilts, PROFILE, trust, Progress())
    rng = np.random.default_rng(1)
    signal = modes.vectors @ (np.sqrt(modes.values)[..., None] * rng.normal(size=(len(ORDERS), views, 13)))
    coefficients = (signal + rng.normal(size=signal.shape)).astype(np.float32)
    return fit_field(modes, coefficients, lambda _: np.float32(1), Progress())


def precision(field, order, frequency):
    band = np.searchsorted(field.bands.edges, frequency, "right") - 1
    vectors = field.modes.vectors[order].astype(float)
    return (vectors * field.precisions[order, :, band]) @ vectors.T


@pytest.mark.parametrize(
    "degrees", [np.arange(180.0), np.linspace(-20, 20, 60), np.arange(0, 720, 9.0)], ids=["half", "narrow", "repeated"]
)
def test_the_modes_of_many_views_are_those_of_the_whole_covariance(degrees):
    grid, tilts, trust = cylinder(degrees)
    values, vectors = grid.modes(ORDERS, tilts, PROFILE, trust)
    whole = grid.covariances(ORDERS, tilts, PROFILE) * trust[:, :, None] * trust[:, None, :]
    np.testing.assert_allclose(values, np.linalg.eigvalsh(whole), atol=2e-6 * values.max())
    np.testing.assert_allclose(whole @ vectors, vectors * values[:, None], atol=2e-6 * values.max())
    assert abs(vectors.swapaxes(1, 2) @ vectors - np.eye(len(tilts))).max() < 1e-5


def test_a_view_is_predicted_from_the_others_alone():
    field, others = fitted(21), np.arange(21) != 4
    covariance = np.linalg.inv(precision(field, 2, 7))
    weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, 4])
    assert field.predicted[2, 4, 7] == pytest.approx(weights @ field.coefficients[2, others, 7], abs=1e-4)


@pytest.mark.parametrize("views", [9, 64, 70])
def test_gauss_newtons_matrix_is_the_plain_sum(views):
    field, orders, counts = fitted(views), np.array([0, 2, 3]), np.array([2, 1, 3])
    changes = np.random.default_rng(2).normal(size=(views, 3, len(orders), 13)).astype(np.float32)
    expected = sum(
        count * np.einsum("vp,vw,wq->pvqw", changes[:, :, row, k], precision(field, order, k), changes[:, :, row, k])
        for row, (order, count) in enumerate(zip(orders, counts, strict=True))
        for k in range(13)
    ).reshape(3 * views, -1)
    found = gauss_newton(field, changes, orders, counts, Progress())
    np.testing.assert_allclose(found, expected, atol=1e-5 * abs(expected).max())
