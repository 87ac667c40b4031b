"""Newton steps under priors that free a parameter only as far as the data supports it."""

from dataclasses import replace

import numpy as np
from scipy import fft, linalg

from tiltwright.align.consistency.derivatives import Linearisation
from tiltwright.align.consistency.priors import FREE, TIED, Priors, scattered
from tiltwright.align.consistency.state import State, Step
from tiltwright.model.arrays import Array

OVERCOUNT = 2.0
"""Windows and oversampling correlate the coefficients, so the likelihood overstates its evidence by about this."""
LEAST_DAMPING = 5e-5
SLOW_TILT_WAVES = 10
EVIDENCE = 4.0
"""The gain in log likelihood that frees a parameter."""


class NewtonSystem:
    """One Hessian, with the priors and what no data can fix added to it."""

    def __init__(self, near: Linearisation, gradient: Array, priors: Priors) -> None:
        hessian, excess = near.curvature()
        self._priors, self._names, self._views = priors, near.parameters, len(priors.held)
        self._waves = fft.dct(np.eye(self._views), axis=0, norm="ortho")[1:]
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
        self._factor = np.empty(hessian.shape)
        """Cholesky's, in the upper triangle."""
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
        pull = gradient.ravel() / OVERCOUNT
        for name, deviation in self._deviations(state).items():
            pull[self._block(name)] += self._prior_precision(name) @ deviation
        return -self._solve(pull)

    def responses(self, gradients: Array) -> list[Step]:
        """How far the solution moves for each of some changes of the gradient."""
        return [self._named(-each) for each in self._solve(gradients.reshape(len(gradients), -1).T / OVERCOUNT).T]

    def learn_scatter(self, gradient: Array, state: State) -> Priors:
        """Set each scatter to its most likely value, or tie the views together if that is no better."""
        step, deviations = self._named(self._newton(gradient, state)), self._deviations(state)
        for name in sorted(set(self._priors.learnt) & set(self._scatter)):
            # In these modes the prior has the same variance everywhere.
            basis = self._waves.T * np.sqrt(self._stiffness(name))
            variances, modes = np.linalg.eigh(self._covariance(name, basis))
            variances = np.maximum(variances, 1e-30)
            # Take the present prior out again, to leave what the data alone says of each mode.
            information = 1 / variances - 1 / self._scatter[name] ** 2
            pulls = modes.T @ basis.T @ (deviations[name] + step[name]) / variances
            # Smooth modes are where a wrong model of the specimen would show, so they do not vote.
            firm = information >= max(np.quantile(information, 0.25), 1e-9)
            trials = np.geomspace(TIED, FREE, 80)[:, None] ** 2
            growth = 1 + trials * information[firm]
            evidence = 0.5 * np.sum(trials * pulls[firm] ** 2 / growth - np.log(growth), axis=1)
            self._scatter[name] = float(np.sqrt(trials[evidence.argmax(), 0])) if evidence.max() > EVIDENCE else TIED
        self._factorise()
        return replace(self._priors, scatter={**self._priors.scatter, **self._scatter})

    def _stiffness(self, name: str) -> Array:
        """Return the relative stiffness of each wave's prior.

        A goniometer errs little in slow ones, where the images are least to be trusted.
        """
        return 1 + (name == "tilt") * (SLOW_TILT_WAVES / np.arange(1, self._views)) ** 2

    def _prior_precision(self, name: str) -> Array:
        return (self._waves.T * self._stiffness(name)) @ self._waves / self._scatter[name] ** 2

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

    def _deviations(self, state: State) -> dict[str, Array]:
        values = {name: scattered(state.alignment)[name] - self._priors.centres[name] for name in self._scatter}
        return {name: value - value.mean() for name, value in values.items()}

    def _factorise(self) -> None:
        self.forget()
        views, needed = np.arange(self._views), False
        priors = {name: self._prior_precision(name) for name in self._scatter}
        while True:
            damped = self._factor
            damped[:] = self._hessian
            for name, precision in priors.items():
                damped[self._block(name), self._block(name)] += precision
            blocks = damped.reshape(len(self._names), self._views, -1, self._views)
            blocks[:, views, :, views] -= max(1 - self._damping, 0) * self._excess
            damped[np.diag_indices_from(damped)] += 1e-6 * max(self._damping, 1) ** 4 / self._units**2
            try:
                # Transposed, it is in LAPACK's order and needs no copy.
                self._factor = linalg.cho_factor(damped.T, lower=True, overwrite_a=True)[0].T
            except linalg.LinAlgError:
                self._damping, needed = 2.5 * self._damping, True
                continue
            if not needed:
                return
            # Damping that only just suffices would leave one direction nearly flat.
            self._damping, needed = 1.6 * self._damping, False

    def _solve(self, right: Array) -> Array:
        return linalg.cho_solve((self._factor.T, True), right, check_finite=False)

    def _covariance(self, name: str, basis: Array) -> Array:
        """Return the covariance of one parameter's projections on the columns of `basis`."""
        first = self._block(name).start
        columns = np.zeros((len(self._units) - first, basis.shape[1]))
        columns[: self._views] = basis
        half = linalg.solve_triangular(self._factor.T[first:, first:], columns, lower=True, check_finite=False)
        return half.T @ half

    def _block(self, name: str) -> slice:
        start = self._names.index(name) * self._views
        return slice(start, start + self._views)

    def _centring(self) -> Array:
        return np.eye(self._views) - 1 / self._views

    def _named(self, flat: Array) -> Step:
        return dict(zip(self._names, flat.reshape(-1, self._views), strict=True))
