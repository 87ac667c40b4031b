"""What the markers say about the amount of each shape in each view, and what follows once the prior is added."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from tiltwright.align.local.prior import Prior
from tiltwright.model.arrays import Array

FIRST_SIZE, LEAST_SIZE, MOST_SIZE = 2.0, 1e-6, 1e4
"""The variance of a part of the prior, in square pixels."""
UNSEEN_BELOW = 0.02
"""The ratio of prior variance to noise under which a mode is not worth solving for."""
SCEPTICISM = 0.1
"""A part's size falls until the markers show at least about this many degrees of freedom of it."""


@dataclass(frozen=True, eq=False)
class Equations:
    """The normal equations for one direction, with each marker's own position eliminated."""

    curvature: Array
    """(shapes, views, shapes, views)."""
    gradient: Array
    """(shapes, views), with no deformation."""

    @classmethod
    def of_markers(cls, shapes: Array, curvatures: Array, gradients: Array) -> "Equations":
        """Build the equations from each marker's `shapes` (markers, shapes), and its own equations for its move in each
        view.
        """
        count, views = shapes.shape[1], gradients.shape[1]
        first, second = np.triu_indices(count)
        blocks = ((shapes[:, first] * shapes[:, second]).T @ curvatures.reshape(-1, views**2)).reshape(-1, views, views)
        curvature = np.empty((count, views, count, views))
        curvature[first, :, second] = curvature[second, :, first] = blocks
        return cls(curvature, shapes.T @ gradients)

    def __add__(self, other: "Equations") -> "Equations":
        return Equations(self.curvature + other.curvature, self.gradient + other.gradient)

    def scaled(self, factor: float) -> "Equations":
        return Equations(self.curvature * factor, self.gradient * factor)

    def of_shapes(self, count: int) -> "Equations":
        return Equations(self.curvature[:count, :, :count].copy(), self.gradient[:count])

    def times(self, amounts: Array) -> Array:
        return np.tensordot(self.curvature, amounts, 2)


class Modes:
    """The deformations that the prior allows and the markers can see, each scaled to a prior variance of 1."""

    def __init__(self, covariances: Array, equations: Equations) -> None:
        variances, vectors = np.linalg.eigh(covariances)
        information = np.einsum("svsv->sv", equations.curvature).mean(axis=1, keepdims=True)
        seen = variances * information > UNSEEN_BELOW
        seen[:, -1] = True
        self._roots = [
            each[:, kept] * np.sqrt(abs(sizes[kept]))
            for each, sizes, kept in zip(vectors, variances, seen, strict=True)
        ]

    def into(self, by_shape: Array) -> Array:
        """(modes, ...) from (shapes, views, ...)."""
        return np.concatenate([np.tensordot(root.T, each, 1) for root, each in zip(self._roots, by_shape, strict=True)])

    def count_of(self, shapes: slice) -> int:
        return sum(root.shape[1] for root in self._roots[shapes])

    def curvature(self, equations: Equations) -> Array:
        return self.into(np.moveaxis(self.into(equations.curvature), 0, -1))

    def amounts(self, values: Array) -> Array:
        parts = np.split(values, np.cumsum([root.shape[1] for root in self._roots])[:-1])
        return np.array([root @ part for root, part in zip(self._roots, parts, strict=True)])


class Posterior:
    """The most likely deformation for given sizes of the prior's parts."""

    def __init__(self, equations: Equations, prior: Prior, sizes: Array | None = None) -> None:
        self.sizes = np.full(len(prior.in_space), FIRST_SIZE) if sizes is None else sizes
        self._equations, self._prior = equations, prior
        self.modes = Modes(prior.covariances(self.sizes), equations)
        self._coupling, gradient = self.modes.into(equations.curvature), self.modes.into(equations.gradient)
        normal = self.modes.into(np.moveaxis(self._coupling, 0, -1)) + np.eye(len(gradient))
        self._factor = linalg.cholesky(normal, lower=True, check_finite=False)
        values = linalg.cho_solve((self._factor, True), gradient, check_finite=False)
        self.amounts = self.modes.amounts(values)
        self.evidence = float(values @ gradient / 2 - np.log(np.diag(self._factor)).sum())
        """The logarithm of how much likelier the markers' paths are with the prior than with no deformation."""
        self.pulls = equations.gradient - equations.times(self.amounts)
        """(shapes, views). Times the prior's covariance, they give the amounts in any view, fitted or not."""

    def errors(self, count: int, seed: int) -> Array:
        """(count, shapes, views): errors that the `amounts` may well have."""
        draws = np.random.default_rng(seed).standard_normal((len(self._factor), count))
        return np.array([self.modes.amounts(each) for each in linalg.solve_triangular(self._factor.T, draws).T])

    def relearnt(self, rounds: int) -> "Posterior":
        """Learn the prior's sizes by MacKay's rule: a part grows if the markers show more of it than chance would."""
        if rounds == 0:
            return self
        prior, coupling = self._prior, self._coupling
        explained = linalg.solve_triangular(self._factor, coupling.reshape(len(coupling), -1), lower=True)
        explained = np.moveaxis(explained.reshape(coupling.shape), 0, -1)
        left = np.einsum("svsw->svw", self._equations.curvature) - explained @ explained.swapaxes(1, 2)
        seen, by_chance = (
            np.einsum("ps,ps->p", prior.in_space, np.tensordot(prior.in_views, each, ((1, 2), (1, 2))))
            for each in (self.pulls[:, :, None] * self.pulls[:, None], left)
        )
        growth = np.clip(seen / (by_chance + SCEPTICISM / (self.sizes + FIRST_SIZE)), 0.1, 10)
        sizes = np.clip(self.sizes * growth, LEAST_SIZE, MOST_SIZE)
        return Posterior(self._equations, prior, sizes).relearnt(rounds - 1)
