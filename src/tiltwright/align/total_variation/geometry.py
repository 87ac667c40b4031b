"""What the fit may change in each view, and how firmly each value is held."""

import numpy as np

from tiltwright.align.estimate.scatter import likeliest_scatter, scatter_belief
from tiltwright.align.estimate.solver import Equations, Posterior, Prior
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parameters import MOVES, SHIFTS, stepped, values_of

HELD = ("rotation", "magnification", "stretch", "skew")
"""These scatter from view to view only as far as the data shows. A specimen that drifts during a scan needs all."""
NAMES = (*SHIFTS, "gain", *HELD)
FIRST_SCATTER, LEAST_SCATTER = 1.5e-3, 2e-4
"""How much the views may differ in those, in radians or shares. They move slowly, so they are never tied."""
RUNAWAY = 0.9
"""A scale, stretch or skew this large is about to collapse its view."""


class Geometry:
    """An alignment with each view's gain. Steps and gradients are (views, `NAMES`)."""

    def __init__(self, start: Alignment) -> None:
        self.alignment, self.gains, views = start, np.zeros(len(start)), len(start)
        places = {name: slice(at * views, (at + 1) * views) for at, name in enumerate(NAMES)}
        self._beliefs = [scatter_belief(name, places[name], size) for size, name in enumerate(HELD)]
        self._scatters = np.maximum(self._deviations()[:, -len(HELD) :].std(axis=0), FIRST_SCATTER)

    def mixing(self, binning: int) -> Array:
        """(names, 7): each parameter as a mix of the image's slopes in x and y, each times (1, x, y), and itself."""
        moves = [MOVES.get(name, np.zeros((2, 4)))[:, :3] / [binning, 1, 1] for name in NAMES]
        return np.column_stack([np.reshape(moves, (-1, 6)), np.equal(NAMES, "gain")])

    def solver(self, curvatures: Array) -> Posterior:
        """Return the solver for views that each have their own curvature (views, names, names)."""
        views, whole = np.arange(len(curvatures)), np.zeros((len(NAMES), len(curvatures)) * 2)
        whole[:, views, :, views] = curvatures
        flat = whole.reshape(len(NAMES) * len(views), -1)
        return Posterior(Equations(flat, np.zeros(len(flat))), Prior(self._beliefs, self._scatters**2))

    def further(self, solver: Posterior, gradient: Array, taken: Array) -> Array:
        """Return the step beyond that already `taken`, less what all views share and the volume could take up."""
        step = solver.step(gradient.T.ravel(), (self._deviations() + taken).T.ravel()).reshape(len(NAMES), -1).T
        return step - step.mean(axis=0) * ~np.isin(NAMES, (*SHIFTS, "rotation"))

    def move(self, step: Array) -> None:
        if not (abs(self._deviations() + step)[:, NAMES.index("magnification") :] < RUNAWAY).all():
            raise UnsuitableMethodError("The fit of solid bodies ran away.")
        self.alignment = stepped(self.alignment, dict(zip(NAMES, step.T, strict=True)))
        self.gains = self.gains + step[:, NAMES.index("gain")]

    def learn_scatters(self, curvatures: Array) -> None:
        solver, values = self.solver(curvatures), self._deviations().T.ravel()
        self._scatters = np.maximum([likeliest_scatter(solver, each, values) for each in self._beliefs], LEAST_SCATTER)

    def _deviations(self) -> Array:
        values, deviations = values_of(self.alignment), np.zeros((len(self.gains), len(NAMES)))
        deviations[:, -len(HELD) :] = np.column_stack([values[name] for name in HELD])
        return deviations - deviations.mean(axis=0)
