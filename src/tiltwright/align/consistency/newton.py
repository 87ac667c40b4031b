"""The field's curvature made fit for the solver, and Newton's steps with it."""

from dataclasses import replace

import numpy as np

from tiltwright.align.consistency.derivatives import Linearisation
from tiltwright.align.consistency.priors import Priors
from tiltwright.align.consistency.state import State
from tiltwright.align.estimate.scatter import likeliest_scatter, scatter_belief
from tiltwright.align.estimate.solver import Equations, Posterior, Prior
from tiltwright.model.arrays import Array
from tiltwright.model.parameters import Step, values_of

OVERCOUNT = 2.0
"""Windows and oversampling correlate the coefficients, so the likelihood overstates its evidence by about this."""
LEAST_DAMPING = 5e-5
"""So much of the false curvature is always kept, since the rest is known only from a sample."""


class NewtonSystem:
    """One Hessian, with the priors and what no data can fix added to it."""

    def __init__(self, near: Linearisation, gradient: Array, priors: Priors) -> None:
        hessian, excess = near.curvature()
        self._priors, self._names, self._views = priors, near.parameters, len(priors.held)
        self._scatter = {name: value for name, value in priors.scatter.items() if name in self._names}
        for name in set(priors.learnt) & set(self._scatter):
            self._scatter[name] = max(self._scatter[name], 1e-4)  # a tight prior would hide what the data says
        blocks = abs(np.diag(hessian)).reshape(len(self._names), -1)
        own = np.maximum(blocks, 0.05 * np.median(blocks, axis=1, keepdims=True) + 1e-12).ravel() / OVERCOUNT
        self._units = 1 / np.sqrt(own)
        self._hessian, self._excess = hessian / OVERCOUNT, excess / OVERCOUNT
        self._calibrate(near, gradient)
        still = near.level.grid.unknowable(near.state)
        if priors.held.any():
            still = [(name, change) for name, change in still if name in ("gain", "offset")]
            pinned = np.concatenate([priors.held & (name not in ("gain", "offset")) for name in self._names])
            self._hessian[np.diag_indices(len(own))] += 1e6 * own * pinned
        for name, change in [*still, *[("rotation", np.ones(self._views))] * (not priors.axis_free)]:
            if name in self._names:
                block = self._block(name)
                self._hessian[block, block] += 100 * own[block].mean() * np.outer(change, change) / (change @ change)
        if "pitch" in self._names:
            block = self._block("pitch")
            self._hessian[block, block] += 1e4 * own[block].mean() * self._centring()
        self._damping = LEAST_DAMPING
        """The share of the false curvature that is kept: at 1, the step is Gauss-Newton's."""
        self._past: list[tuple[Array, Array]] = []
        """Recent Newton steps, each with the step that was then taken."""
        self._beliefs = [scatter_belief(name, self._block(name), at) for at, name in enumerate(self._scatter)]
        self._factorise()

    def step(self, gradient: Array, state: State) -> Step:
        """Newton's step, corrected by how the last few turned out (Anderson acceleration)."""
        newton = self._newton(gradient, state) / self._units
        taken = newton
        if self._past:
            changes = np.diff([*(each for each, _ in self._past), newton], axis=0)
            moves = np.array([move for _, move in self._past])
            sizes = np.linalg.norm(changes, axis=1, keepdims=True) + 1e-30
            changes, moves = changes / sizes, moves / sizes
            mix = np.linalg.solve(changes @ changes.T + 1e-2 * np.eye(len(changes)), changes @ newton)
            taken = newton - mix @ (moves + changes)
            taken *= min(1.0, 3 * np.linalg.norm(newton) / max(np.linalg.norm(taken), 1e-30))
        self._past = [*self._past[-3:], (newton, taken)]
        return self._named(taken * self._units)

    def damp(self, damping: float) -> None:
        """Keep at least this share of the false curvature."""
        damping = float(np.clip(damping, LEAST_DAMPING, 1))
        if damping != self._damping:
            self._damping = damping
            self._factorise()

    def forget(self) -> None:
        """The model changed, or a step was not taken in full, so past steps say nothing about the next."""
        self._past = []

    def _newton(self, gradient: Array, state: State) -> Array:
        return self._posterior.step(-gradient.ravel() / OVERCOUNT, self._deviations(state))

    def responses(self, gradients: Array) -> list[Step]:
        """How far the solution moves for each of some changes of the gradient."""
        moves = self._posterior.responses(-gradients.reshape(len(gradients), -1).T / OVERCOUNT)
        return [self._named(each) for each in moves.T]

    def learn_scatter(self, gradient: Array, state: State) -> Priors:
        """Set each scatter to its most likely value, or tie the views together if that is no better."""
        solved = self._deviations(state) + self._newton(gradient, state)
        for name, belief in zip(list(self._scatter), self._beliefs, strict=True):
            if name in self._priors.learnt:
                self._scatter[name] = likeliest_scatter(self._posterior, belief, solved)
        self._factorise()
        return replace(self._priors, scatter={**self._priors.scatter, **self._scatter})

    def _calibrate(self, near: Linearisation, gradient: Array) -> None:
        """Measure the curvature in the axis's angle and a common tilt, which is less than the Hessian's own error."""
        unknowable = [name for name, _ in near.level.grid.unknowable(near.state)]
        for name in sorted({"rotation", "tilt"} & set(self._names)):  # a set's own order differs from run to run
            at, block = self._names.index(name), self._block(name)
            own = np.diag(self._hessian[block, block])
            curvature = self._hessian[block, block].sum() - self._excess[:, at, at].sum()
            if name in unknowable:
                self._excess[:, at, at] += 0.98 * curvature * own / own.sum()
            elif curvature > 0 and (name == "tilt" or curvature < 0.01 * own.sum()):
                turn, still = np.clip(2 / np.sqrt(curvature), 0.003, 0.01), np.zeros(self._views)
                turned = near.state.stepped({"x": still, "y": still, name: still + turn})
                change = Linearisation(near.level, turned, near.parameters).slopes().sum(axis=0) - gradient
                measured = np.clip(change[at].sum() / turn / OVERCOUNT, 0.2 * curvature, 10 * curvature)
                self._excess[:, at, at] += (curvature - measured) * own / own.sum()

    def _deviations(self, state: State) -> Array:
        """Return the values, measured from the centres of their priors."""
        deviations, values = np.zeros(len(self._units)), values_of(state.alignment)
        for name in self._scatter:
            away = values[name] - self._priors.centres[name]
            deviations[self._block(name)] = away - away.mean()
        return deviations

    def _factorise(self) -> None:
        self.forget()
        views, needed = np.arange(self._views), False
        prior = Prior(self._beliefs, np.square(list(self._scatter.values())))
        while True:
            damped = self._hessian.copy()
            blocks = damped.reshape(len(self._names), self._views, -1, self._views)
            blocks[:, views, :, views] -= max(1 - self._damping, 0) * self._excess
            damped[np.diag_indices_from(damped)] += 1e-6 * max(self._damping, 1) ** 4 / self._units**2
            try:
                self._posterior = Posterior(Equations(damped, np.zeros(len(damped))), prior)
            except np.linalg.LinAlgError:
                self._damping, needed = 2.5 * self._damping, True
                continue
            if not needed:
                return
            # Damping that only just suffices would leave one direction nearly flat.
            self._damping, needed = 1.6 * self._damping, False

    def _block(self, name: str) -> slice:
        start = self._names.index(name) * self._views
        return slice(start, start + self._views)

    def _centring(self) -> Array:
        return np.eye(self._views) - 1 / self._views

    def _named(self, flat: Array) -> Step:
        return dict(zip(self._names, flat.reshape(-1, self._views), strict=True))
