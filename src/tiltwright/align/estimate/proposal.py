"""What evidence that is solved by itself hands to the joint fit: an alignment, and how it may be wrong."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tiltwright.align.estimate.unknowns import Unknowns, waves
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parameters import PARAMETERS, SHIFTS, Step, placed_like, step_between, stepped
from tiltwright.quality.markers import view_spreads

ROUGH, SMOOTH, SLOW, COMMON = range(4)
"""The parts of an error: from view to view, two kinds of drift, and what all views share, such as the axis's angle."""
SLOW_WAVES = 8
"""Waves up to this one are a drift, and faster ones are jitter."""
PRECISE_ENOUGH = 0.025
"""Raw pixels. Evidence that is this sure is not followed to a finer binning, which costs the most."""
DRAWS = 16
"""So many random alignments give the spread of those that are allowed to within a fifth."""


@dataclass(frozen=True, eq=False)
class Basis:
    """The unknowns of a rigid alignment: waves through some of its views, each scaled to move a feature by a pixel."""

    views: Array
    """By ascending tilt."""
    reach: float
    """The usual distance of a feature from the centre, in pixels."""

    def unknowns(self, names: Sequence[str] = PARAMETERS, most: int | None = None) -> Unknowns[str]:
        """Return the `most` slowest waves of each parameter, but all of the shift across the axis."""
        every = waves(len(self.views))
        return Unknowns({name: every[:, : None if name == "x" else most] / self._lever(name) for name in names})

    def amounts(self, step: Step) -> Array:
        """(`PARAMETERS`, waves): the waves in a step, which may be one of other views than ours."""
        views = len(next(iter(step.values())))
        pixels = np.array([step.get(name, np.zeros(views)) * self._lever(name) for name in PARAMETERS])
        return pixels @ waves(views) / views

    def between(self, start: Alignment, end: Alignment) -> Array:
        return self.amounts(step_between(start.of_views(self.views), placed_like(end, start).of_views(self.views)))

    def stepped(self, alignment: Alignment, amounts: Array) -> Alignment:
        """Return our views of `alignment`, changed by these amounts of each wave."""
        return stepped(alignment.of_views(self.views), self.unknowns().in_views(amounts.ravel()))

    @property
    def spectra(self) -> Array:
        """(parts, waves): how each part of an error spreads its variance over the waves."""
        ranks = np.arange(len(self.views))
        shapes = np.array([1 + 0 * ranks, 1 / (1 + (ranks / 2) ** 2), 1 / (1 + (ranks / 2.5) ** 4), ranks == 0])
        return shapes / shapes.sum(axis=1, keepdims=True)

    def errors_like(self, amounts: Sequence[Array]) -> Array:
        """Return the smooth spectrum of errors that has the summed power of some `amounts`, such as strips' pulls."""
        power, parts = np.sum(np.square(amounts), axis=0), np.zeros((len(PARAMETERS), len(self.spectra)))
        parts[:, ROUGH] = power.shape[1] * power[:, min(SLOW_WAVES, power.shape[1] // 2) :].mean(axis=1)
        # Twice, since about half of a drift's variance falls on waves that only move the volume.
        parts[:, SMOOTH] = parts[:, SLOW] = power[:, 1:SLOW_WAVES].sum(axis=1)
        parts[:, COMMON] = power[:, 0]
        return parts @ self.spectra

    def _lever(self, name: str) -> float:
        return 1.0 if name in SHIFTS else self.reach


@dataclass(frozen=True, eq=False)
class Proposal:
    alignment: Alignment
    basis: Basis
    errors: Array
    """(`PARAMETERS`, waves): the variance of its error in each wave, in square pixels."""

    def doubted(self, errors: Array) -> "Proposal":
        return replace(self, errors=self.errors + errors)

    def uncertainty(self, probes: Array) -> float:
        """Return the RMS raw pixels by which it may misplace these points."""
        draws = np.sqrt(self.errors) * np.random.default_rng(0).standard_normal((DRAWS, *self.errors.shape))
        others = [self.basis.stepped(self.alignment, each) for each in draws]
        return float(np.sqrt(np.mean(view_spreads(others, self.alignment.of_views(self.basis.views), probes) ** 2)))

    def combined(self, other: "Proposal") -> "Proposal":
        """Weigh the two wave by wave, each by the inverse of its variance. The volume stays where this one has it."""
        apart, share = self.basis.between(self.alignment, other.alignment), self.errors / (self.errors + other.errors)
        # Views that are not among the basis's keep the jitter of the nearer one.
        is_nearer = np.sum((share * apart) ** 2) <= np.sum(((1 - share) * apart) ** 2)
        nearer = self.alignment if is_nearer else placed_like(other.alignment, self.alignment)
        alignment = nearer.corrected_like(self.basis.views, self.basis.stepped(self.alignment, share * apart))
        return Proposal(alignment, self.basis, share * other.errors + 1e-12)
