"""The one solver: the most likely values, given Gaussian evidence and priors whose sizes are learnt from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from tiltwright.model.arrays import Array

MOST_GROWTH = 10.0
"""The factor by which a size may change in one round. MacKay's rule overshoots from far away."""


@dataclass(frozen=True, eq=False)
class Equations:
    """What some evidence says of the values: its log likelihood is `gradient @ v - v @ curvature @ v / 2`."""

    curvature: Array
    gradient: Array

    def __add__(self, other: "Equations") -> "Equations":
        return Equations(self.curvature + other.curvature, self.gradient + other.gradient)

    def scaled(self, weight: float) -> "Equations":
        return Equations(self.curvature * weight, self.gradient * weight)


@dataclass(frozen=True, eq=False)
class Belief:
    """That some of the values lie near a `centre`, with a covariance that is a sum of parts."""

    at: slice
    parts: Array
    """Each part's covariance at a size of 1, (parts, values, values), or its variance in each mode, (parts, modes)."""
    sized_by: Array
    """The place of each part's size among the prior's."""
    centre: Array | float = 0.0
    modes: Array | None = None
    """(values, modes), orthonormal. What they do not span is left free. By default, each value is a mode."""

    def precision(self, sizes: Array) -> tuple[Array, float]:
        """Return the inverse covariance of the values, and the logarithm of its determinant over the modes."""
        covariance = np.tensordot(sizes[self.sized_by], self.parts, 1)
        if covariance.ndim == 1:
            inverse = np.diag(1 / covariance) if self.modes is None else self.modes / covariance @ self.modes.T
            return inverse, -float(np.log(covariance).sum())
        factor = linalg.cholesky(covariance + 1e-10 * np.trace(covariance) * np.eye(len(covariance)), lower=True)
        return _inverse(factor), -2 * float(np.log(factor.diagonal()).sum())

    def shown(self, precision: Array, values: Array, covariance: Array) -> tuple[Array, Array]:
        """Return how much of each part the solved `values` show, and how much chance would."""
        pull = precision @ (values - self.centre)
        if self.parts.ndim == 3:
            return self.parts @ pull @ pull, np.tensordot(self.parts, precision - precision @ covariance @ precision, 2)
        if self.modes is None:
            own = precision.diagonal()
            return self.parts @ pull**2, self.parts @ (own - own**2 * covariance.diagonal())
        pulled = precision @ self.modes
        left = np.sum(pulled * (self.modes - covariance @ pulled), axis=0)
        return self.parts @ (pull @ self.modes) ** 2, self.parts @ left


@dataclass(frozen=True, eq=False)
class Prior:
    """All that is believed apart from the evidence. Values that no belief covers are free."""

    beliefs: Sequence[Belief]
    usual: Array
    """The size that each part is expected to have."""
    scepticism: Array | float = 0.0
    """How hard it is to believe in a larger size: the power with which that size's own probability falls."""
    limits: tuple[Array | float, Array | float] = (1e-8, 1e4)


class Posterior:
    """The solution for given `sizes` of the prior's parts. Raises `LinAlgError` if it has no peak."""

    def __init__(self, equations: Equations, prior: Prior, sizes: Array | None = None) -> None:
        self.equations, self.prior = equations, prior
        self.sizes = prior.usual if sizes is None else sizes
        inverses = [belief.precision(self.sizes) for belief in prior.beliefs]
        self._precisions, self._determinant = [each for each, _ in inverses], sum(each for _, each in inverses)
        normal = equations.curvature.copy()
        for belief, precision in zip(prior.beliefs, self._precisions, strict=True):
            normal[belief.at, belief.at] += precision
        # Transposed, it is in LAPACK's order and needs no further copy.
        self._factor = linalg.cholesky(normal.T, lower=True, overwrite_a=True, check_finite=False)

    @cached_property
    def values(self) -> Array:
        return self.step(self.equations.gradient, np.zeros(len(self._factor)))

    def step(self, gradient: Array, values: Array) -> Array:
        """Return Newton's step from `values`, at which the evidence has this `gradient` and the same curvature."""
        pull = gradient.copy()
        for belief, precision in zip(self.prior.beliefs, self._precisions, strict=True):
            pull[belief.at] += precision @ (belief.centre - values[belief.at])
        return self.responses(pull)

    def responses(self, gradients: Array) -> Array:
        """Return how far the solution moves if the gradient changes by each column of `gradients`."""
        return linalg.cho_solve((self._factor, True), gradients, check_finite=False)

    @cached_property
    def covariance(self) -> Array:
        return _inverse(self._factor)

    def covariance_of(self, at: slice, directions: Array) -> Array:
        """Return the covariance of some values' products with the columns of `directions`, without inverting all."""
        columns = np.zeros((len(self._factor) - at.start, directions.shape[1]))
        columns[: len(directions)] = directions
        half = linalg.solve_triangular(self._factor[at.start :, at.start :], columns, lower=True, check_finite=False)
        return half.T @ half

    def errors(self, count: int, seed: int = 0) -> Array:
        """(count, values): errors that the `values` may well have."""
        draws = np.random.default_rng(seed).standard_normal((len(self._factor), count))
        return linalg.solve_triangular(self._factor.T, draws, check_finite=False).T

    @property
    def determined(self) -> float:
        """The number of values that the evidence fixes, and not the prior."""
        pairs = zip(self.prior.beliefs, self._precisions, strict=True)
        return len(self._factor) - sum(float(np.vdot(each, self.covariance[b.at, b.at])) for b, each in pairs)

    @property
    def log_evidence(self) -> float:
        """The logarithm of the probability of these sizes, up to a constant."""
        values, equations, prior = self.values, self.equations, self.prior
        misfit = values @ (equations.curvature @ values - 2 * equations.gradient)
        for belief, precision in zip(prior.beliefs, self._precisions, strict=True):
            misfit += (values[belief.at] - belief.centre) @ precision @ (values[belief.at] - belief.centre)
        surprise = np.sum(prior.scepticism * np.log1p(self.sizes / prior.usual))
        return float((self._determinant - misfit) / 2 - np.log(self._factor.diagonal()).sum() - surprise)

    def likelier_sizes(self) -> Array:
        """Apply MacKay's rule: a part grows if the evidence shows more of it than chance would."""
        prior, shown = self.prior, np.zeros((2, len(self.sizes)))
        for each, precision in zip(prior.beliefs, self._precisions, strict=True):
            shown[:, each.sized_by] += each.shown(precision, self.values[each.at], self.covariance[each.at, each.at])
        seen, by_chance = shown
        growth = seen / (np.maximum(by_chance, 1e-30) + 2 * prior.scepticism / (prior.usual + self.sizes))
        return np.clip(self.sizes * np.clip(growth, 1 / MOST_GROWTH, MOST_GROWTH), *prior.limits)

    def relearnt(self, rounds: int) -> "Posterior":
        posterior = self
        for _ in range(rounds):
            posterior = Posterior(self.equations, self.prior, posterior.likelier_sizes())
        return posterior


def _inverse(factor: Array) -> Array:
    """Invert a matrix, given its lower Cholesky factor."""
    half = linalg.lapack.dpotri(factor, lower=True)[0]
    whole = half + half.T
    np.fill_diagonal(whole, half.diagonal())
    return whole
