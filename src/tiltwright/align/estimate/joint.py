"""One fit of every view to a proposal and to all the terms of evidence at once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from tiltwright.align.estimate.proposal import COMMON, DRAWS, ROUGH, SLOW_WAVES, SMOOTH, Proposal
from tiltwright.align.estimate.solver import Belief, Equations, Posterior, Prior
from tiltwright.align.estimate.unknowns import Unknowns
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parameters import PARAMETERS, RIGID, Step, stepped

MOST_WAVES = 64
"""Faster changes are left as proposed, except in the shift across the axis. The solver's cost is cubic in the waves."""
SCEPTICISM = 2.0
"""How hard it is to believe that the proposal is further off than it says. See `Prior`."""
LEARNING_ROUNDS = 7
"""Each round can change a size tenfold, so this many reach any that matters."""
FAULT_SHARES = np.array([0.8, 0.1, 0.03, 0.03, 0.01])
"""How a fault that close views cannot see usually divides among the `RIGID` parameters."""
LEAST_SHARES = (0.4, 1.0)
"""The shares of their variance to which a proposal's own drift and jitter may fall, if the terms find it that good."""
FEW_FEATURES, MANY_FEATURES = 20, 60
"""A few features may all be out of round in the same way, which their strips would not show. So they move a proposal
only where they clearly refute it, and not, as many do, by their mere weight."""


class Term(Protocol):
    """Evidence that was measured under the fit's present alignment."""

    @property
    def features(self) -> float:
        """How many independent things it rests on, if all counted alike."""

    def curvature(self, unknowns: Unknowns[str]) -> Array:
        """Return the second derivatives of its negative log likelihood."""

    def pulls(self, step: Step) -> Array:
        """(parameters, views, strips): each strip's gradient of the log likelihood, once the views take a `step`."""


class JointFit:
    """The correction to a proposal. Its prior is the proposal's own errors, and as much more as the terms show."""

    def __init__(self, proposal: Proposal, uncertainty: float) -> None:
        """`uncertainty` is the proposal's, in pixels."""
        self.proposal, self.uncertainty, self.views = proposal, uncertainty, proposal.basis.views
        self._origin, self._spectra = proposal.alignment.of_views(self.views), proposal.basis.spectra
        names = PARAMETERS if np.ptp(self._origin.stretches) or np.ptp(self._origin.skews) else RIGID
        self._unknowns = proposal.basis.unknowns(names, MOST_WAVES)
        # Each parameter has a size for each part of a further error, and then for its own drift and its own jitter.
        further, is_slow = np.ones((len(names), len(self._spectra))), np.arange(len(self.views)) < SLOW_WAVES
        usual = np.pad(further * max(uncertainty / 2, 1e-3) ** 2, ((0, 0), (0, 2)), constant_values=1)
        self._sizes = np.pad(further * 1e-8, ((0, 0), (0, 2)), constant_values=1)
        self._least = (self._sizes * [*further[0], *LEAST_SHARES]).ravel()
        index, places = np.arange(usual.size).reshape(usual.shape), self._unknowns.places.values()
        beliefs = [
            Belief(at, np.vstack([self._spectra, own * is_slow, own * ~is_slow])[:, : at.stop - at.start], sizes)
            for at, own, sizes in zip(places, proposal.errors, index, strict=False)
        ]
        self._prior = Prior(beliefs, usual.ravel(), SCEPTICISM)
        self._values = np.zeros(self._unknowns.count)
        self._equations = Equations(np.outer(self._values, self._values), self._values)

    @property
    def alignment(self) -> Alignment:
        """The geometry of the `views` alone."""
        return self._corrected(self._values)

    @property
    def whole(self) -> Alignment:
        """The geometry of all views. Those that are not fitted change as their neighbours do."""
        return self.proposal.alignment.corrected_like(self.views, self.alignment)

    def solve(self, terms: Sequence[Term]) -> None:
        self._equations = sum(map(self._weighted, terms), self._equations.scaled(0))
        share = np.interp(sum(each.features for each in terms), (FEW_FEATURES, MANY_FEATURES), (0, 1))
        prior = replace(self._prior, limits=(np.maximum(share * self._least, 1e-8), 1e4))
        # The evidence can have two peaks: that the proposal is as good as it says, and that it is far worse.
        guesses = np.maximum(prior.usual / 10, self._least), np.maximum(self._sizes.ravel(), 0.05)
        solutions = (Posterior(self._equations, prior, each).relearnt(LEARNING_ROUNDS) for each in guesses)
        best = max(solutions, key=lambda each: each.log_evidence)
        self._sizes, self._values = best.sizes.reshape(self._sizes.shape), best.values

    def move_views(self, shifts: Array) -> None:
        """Add raw `shifts` to the views, and to what is proposed for them."""
        self._origin = self._origin.replace(shifts=self._origin.shifts + shifts)

    def alternatives(self, trust: float, fault: float = 0.0, turn: float = 0.0) -> list[Alignment]:
        """Return alignments that the evidence allows as well, if the terms get only the share `trust` of their weight.

        The proposal is taken to be `fault` pixels further off than it says, and its axis `turn` degrees. The result is
        always the same.
        """
        sizes = self._sizes.copy()
        sizes[: len(RIGID), SMOOTH] += 3.5 * fault**2 * FAULT_SHARES
        sizes[: len(RIGID), ROUGH] += 0.02 * fault**2 * FAULT_SHARES
        sizes[RIGID.index("rotation"), COMMON] += 0.3 * fault**2 + (np.radians(turn) * self.proposal.basis.reach) ** 2
        posterior = Posterior(self._equations.scaled(trust), self._prior, sizes.ravel())
        return [self._corrected(posterior.values + each) for each in posterior.errors(DRAWS)]

    def _corrected(self, values: Array) -> Alignment:
        return stepped(self._origin, self._unknowns.in_views(values))

    def _weighted(self, term: Term) -> Equations:
        """Return a term's equations, weakened by how many times too sure its strips show it to be."""
        unknowns, curvature = self._unknowns, term.curvature(self._unknowns)

        def strips_at(values: Array) -> Array:
            return unknowns.gathered(term.pulls(unknowns.in_views(values - self._values))).T

        equations, overcount = Equations(curvature, strips_at(self._values).sum(axis=0) + curvature @ self._values), 1.0
        for spectrum in self._spectra[[ROUGH, SMOOTH]] * [[1], [3.5]]:
            loose = [
                Belief(at, spectrum[None, : at.stop - at.start], np.zeros(1, int)) for at in unknowns.places.values()
            ]
            alone = Posterior(equations, Prior(loose, np.ones(1)))
            strips = strips_at(alone.values)
            strips = (strips - strips.mean(axis=0)) * np.sqrt(len(strips) / max(len(strips) - 1, 1))
            for directions in (alone.covariance, alone.values):
                expected = np.sum((curvature @ directions) * directions) + 1e-30
                overcount = max(overcount, np.sum((strips @ directions) ** 2) / expected)
        return equations.scaled(1 / overcount)
