"""The `matching` method."""

from dataclasses import dataclass, field

import numpy as np

from tiltwright.align.centring import without_slow_drift
from tiltwright.align.matching.box import ReprojectionBox, find_box
from tiltwright.align.matching.reprojection import Reconstruction, Reprojector
from tiltwright.align.pairwise.registration import ALONG, SCALE
from tiltwright.align.pairwise.views import corrected, free_motions, pyramid
from tiltwright.align.start import coarse_start
from tiltwright.model.alignment import Alignment, fit_orbits, orbit_basis
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.model.result import Curve, Result
from tiltwright.model.settings import Settings, setting
from tiltwright.prepare.prepared import PreparedSeries

FINEST_SIDE = 256
"""The binned side of the last level, unless a binning is given."""
FIRST_PASSES = 12
"""The passes that build a level's volume from nothing."""
LATER_PASSES = 2
"""The passes that update it after each move of the views."""
JUDGING_PASSES = 6
"""The passes after which the misfits of two alignments are compared."""
MOMENTUM = 0.8
"""The share of its last move that a view repeats."""
SLAB_LEASH = 0.03
"""The share of its travel that a view is pulled back each round, since noise would make a slab drift."""
JITTER = 0.004
"""The standard deviation of a view's rotation (in radians) and magnification about those of the start."""
CLEAR_GAIN = 0.8
"""A misfit below this share of the first is better alignment, and not only a better volume."""


@dataclass(frozen=True)
class MatchingSettings(Settings):
    reconstruction: Reconstruction = setting(
        "wbp", "Reconstruction", "wbp is the fastest. tv, the slowest, suits specimens of a few even phases."
    )
    rotation: bool = setting(True, "Rotation", "Find each view's rotation.")
    magnification: bool = setting(True, "Magnification", "Find each view's magnification.")
    rounds: int = setting(30, "Rounds", "The most at each binning.", low=1, high=1000, advanced=True)
    tolerance: float = setting(
        0.01,
        "Tolerance",
        "A binning is done when two rounds running move the views by less than this, in binned pixels (RMS).",
        unit="px",
        low=0,
        advanced=True,
    )
    binning: int | None = setting(
        None, "Binning", "The finest binning at which to match.", unit="x", low=1, high=64, advanced=True
    )
    thickness: int | None = setting(
        None, "Thickness", "Of a slab. Automatic: found from the volume.", unit="px", low=1, high=65536, advanced=True
    )


def align_by_matching(
    prepared: PreparedSeries, start: Alignment, settings: MatchingSettings, progress: Progress
) -> Result:
    """Reconstruct, register each view to its reprojection, and repeat (Tran et al. 2014, section 2)."""
    binnings = pyramid(prepared, settings.binning or prepared.binning_for(FINEST_SIDE))
    best = found = start = coarse_start(prepared, start, progress.part(0, 0.1))
    box = find_box(prepared, start, settings.thickness, progress)
    history = _History()
    ends = 0.1 + 0.9 * np.cumsum([0, *3.0 ** np.arange(len(binnings))]) / np.sum(3.0 ** np.arange(len(binnings)))

    for place, binning in enumerate(binnings):
        if box.is_guess and place:
            box = find_box(prepared, found, settings.thickness, progress)
        reprojector = Reprojector(prepared, start.included, box, binning, settings.reconstruction, progress)
        level = _Level(reprojector, box, binning, settings, start, history)
        # A coarse binning can fit its own noise, so the next one judges what it found.
        if place and level.fits_better(found, best):
            best = found
        # The volume soaks up most of a slow drift, but the centre of mass shows it.
        begin = without_slow_drift(prepared, start) if best is start else best
        found = level.converge(begin, progress.part(*ends[place : place + 2]))
    if level.fits_better(found, best):
        best = found

    progress.report(1, "Matched", best)
    correlations = np.full(len(start), np.nan)
    correlations[start.included] = level.correlations
    curves = {
        "Change": Curve(np.array(history.changes), "px", "iteration"),
        "Misfit": Curve(np.array(history.misfits), "", "iteration"),
        "Correlation with the reprojection": Curve(correlations),
    }
    notes = (
        f"Matched to {settings.reconstruction.upper()} reprojections for {len(history.changes)} rounds, "
        f"down to binning {binnings[-1]}.",
        *["Found no faces of the slab, and assumed a thick one."] * (box.is_guess and not settings.thickness),
        *[f"The views were still moving after {settings.rounds} rounds; allow more."] * (not level.converged),
        *["The result fitted no better than the start, so the start was kept."] * (best is start),
    )
    return Result(best, notes, curves)


@dataclass(frozen=True)
class _History:
    changes: list[float] = field(default_factory=list)
    misfits: list[float] = field(default_factory=list)


class _Level:
    """The rounds at one binning."""

    def __init__(
        self,
        reprojector: Reprojector,
        box: ReprojectionBox,
        binning: int,
        settings: MatchingSettings,
        first: Alignment,
        history: _History,
    ) -> None:
        self.reprojector, self.box, self.binning, self.settings = reprojector, box, binning, settings
        self.first, self.history = first, history
        self.motions = free_motions(settings.rotation, settings.magnification)
        self.correlations = np.zeros(len(box.tilts))
        self.converged = False

    def converge(self, start: Alignment, progress: Progress) -> Alignment:
        """The volume soaks up most of a slow drift, so that plain rounds crawl. Momentum carries them along."""
        alignment, velocity, calm = start, np.zeros((len(self.box.tilts), len(self.motions))), 0
        travel, leash = np.zeros_like(velocity), SLAB_LEASH * self.box.overflows
        levers = np.array([1, 1, *[np.hypot(*self.box.size[1:]) / np.sqrt(12)] * (len(self.motions) - 2)])
        first_misfit = self.reprojector.restart(alignment, FIRST_PASSES)
        for done in range(1, self.settings.rounds + 1):
            steps, variances, self.correlations = self.reprojector.mismatches(alignment, self.motions)
            steps = self._without_gauge(self._with_prior(steps, variances, alignment))
            velocity = steps - leash * travel + MOMENTUM * velocity
            travel += velocity
            alignment = corrected(alignment, velocity, self.motions, self.box.path)
            change = float(np.sqrt(np.mean(np.sum((velocity * levers) ** 2, axis=1))))
            misfit = self.reprojector.update(alignment, LATER_PASSES)
            self.history.changes.append(change)
            self.history.misfits.append(misfit)
            shown = alignment if misfit < CLEAR_GAIN * first_misfit else start
            progress.report(done / self.settings.rounds, f"Matching at binning {self.binning}, round {done}", shown)
            calm = calm + 1 if change < self.settings.tolerance * self.binning else 0
            self.converged = calm == 2
            if self.converged:
                break
        return alignment

    def fits_better(self, found: Alignment, start: Alignment) -> bool:
        """Whether `found` fits better by more than its free parameters would gain from noise alone (Akaike's
        criterion).
        """
        before, after = (self.reprojector.restart(each, JUDGING_PASSES) for each in (start, found))
        return after * (1 + 2 * len(self.box.tilts) * len(self.motions) / self.reprojector.samples) < before

    def _with_prior(self, steps: Array, variances: Array, alignment: Alignment) -> Array:
        """Where the images say little about rotation or magnification, hold them near the start."""
        views = alignment.included
        turns = np.radians(alignment.rotations - self.first.rotations)[views]
        scales = np.log(alignment.magnifications / self.first.magnifications)[views]
        for place, motion in list(enumerate(self.motions))[2:]:
            departures = scales if motion is SCALE else turns - turns.mean()
            uncertainty = variances[:, place] / JITTER**2
            steps[:, place] = (steps[:, place] - uncertainty * departures) / (1 + uncertainty)
        return steps

    def _without_gauge(self, steps: Array) -> Array:
        """Take out what only moves or scales the volume. A common rotation stays: it turns the tilt axis."""
        steps[:, 0] -= orbit_basis(self.box.tilts) @ fit_orbits(steps[:, 0], self.box.tilts)
        for place, motion in enumerate(self.motions):
            if motion is ALONG or motion is SCALE:
                steps[:, place] -= steps[:, place].mean()
        return steps
