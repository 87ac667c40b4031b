"""What the fit may change in each view, and how firmly each value is held."""

from collections.abc import Sequence

import numpy as np

from tiltwright.align.estimate.scatter import likeliest_scatter, scatter_belief
from tiltwright.align.estimate.solver import Belief, Equations, Posterior, Prior
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parameters import MOVES, SHIFTS, stepped, values_of

FREE = (*SHIFTS, "gain")
HELD = ("rotation", "magnification", "stretch", "skew")
"""These scatter from view to view only as far as the data shows. A specimen that drifts during a scan needs all."""
FIRST_SCATTER, LEAST_SCATTER = 1.5e-3, 2e-4
"""How much the views may differ in those, in radians or shares. They move slowly, so they are never tied."""
RUNAWAY = 0.9
"""A scale, stretch or skew this large is about to collapse its view."""
MOST_IN_A_GROUP = 200
"""The solver's cost is cubic in the views, so a longer series is solved as several interleaved ones."""


class Geometry:
    """An alignment with each view's gain. Steps and gradients are (views, `names`)."""

    def __init__(self, start: Alignment, held: Sequence[str] = HELD) -> None:
        self.alignment, self.gains, self.held, self.names = start, np.zeros(len(start)), held, (*FREE, *held)
        groups = -(-len(start) // MOST_IN_A_GROUP)
        self._groups = [slice(first, None, groups) for first in range(groups)]
        self._scatters = np.maximum(self._deviations()[:, len(FREE) :].std(axis=0), FIRST_SCATTER)

    def mixing(self, binning: int) -> Array:
        """(names, 7): each parameter as a mix of the image's slopes in x and y, each times (1, x, y), and itself."""
        moves = [MOVES.get(name, np.zeros((2, 4)))[:, :3] / [binning, 1, 1] for name in self.names]
        return np.column_stack([np.reshape(moves, (-1, 6)), np.equal(self.names, "gain")])

    def solvers(self, curvatures: Array) -> list[Posterior]:
        """Return each group's solver, for views that each have their own curvature (views, names, names)."""
        return [self._solver(curvatures[group]) for group in self._groups]

    def further(self, solvers: list[Posterior], gradient: Array, taken: Array) -> Array:
        """Return the step beyond that already `taken`, less what all views share and the volume could take up."""
        step, values, shared = np.empty_like(taken), self._deviations() + taken, np.zeros(len(self.names))
        for group, solver in zip(self._groups, solvers, strict=True):
            step[group] = solver.step(gradient[group].T.ravel(), values[group].T.ravel()).reshape(len(shared), -1).T
            mean = step[group].mean(axis=0) * ~np.isin(self.names, SHIFTS)
            step[group], shared = step[group] - mean, shared + mean / len(solvers)
        return step + shared * np.equal(self.names, "rotation")

    def move(self, step: Array) -> None:
        if not (abs(self._deviations() + step)[:, np.isin(self.names, HELD[1:])] < RUNAWAY).all():
            raise UnsuitableMethodError("The views ran away from their reprojections.")
        self.alignment = stepped(self.alignment, dict(zip(self.names, step.T, strict=True)))
        self.gains = self.gains + step[:, FREE.index("gain")]

    def learn_scatters(self, curvatures: Array) -> None:
        values = self._deviations()[self._groups[0]]
        solver = self._solver(curvatures[self._groups[0]])
        scatters = [likeliest_scatter(solver, each, values.T.ravel()) for each in self._beliefs(len(values))]
        self._scatters = np.maximum(scatters, LEAST_SCATTER)

    def variances(self, curvatures: Array) -> Array:
        variances = np.empty(curvatures.shape[:2])
        for group, solver in zip(self._groups, self.solvers(curvatures), strict=True):
            variances[group] = solver.covariance.diagonal().reshape(len(self.names), -1).T
        return variances

    def _solver(self, curvatures: Array) -> Posterior:
        views, whole = np.arange(len(curvatures)), np.zeros((len(self.names), len(curvatures)) * 2)
        whole[:, views, :, views] = curvatures
        flat = whole.reshape(len(self.names) * len(views), -1)
        return Posterior(Equations(flat, np.zeros(len(flat))), Prior(self._beliefs(len(views)), self._scatters**2))

    def _beliefs(self, views: int) -> list[Belief]:
        firsts = views * np.arange(len(FREE), len(self.names))
        return [scatter_belief(self.held[at], slice(first, first + views), at) for at, first in enumerate(firsts)]

    def _deviations(self) -> Array:
        values, zeros = values_of(self.alignment), np.zeros(len(self.gains))
        deviations = np.column_stack([values.get(name, zeros) for name in self.names])
        return deviations - deviations.mean(axis=0)
