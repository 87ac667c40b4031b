"""The second step of `auto`: the refinement, run again where distant views refute it or leave the start open."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from tiltwright.align.auto.fit import PLENTY_OF_GOLD
from tiltwright.align.auto.search import Start
from tiltwright.align.consistency.heldout import held_out_misfit
from tiltwright.align.consistency.refine import Refinement, refine
from tiltwright.align.consistency.settings import ConsistencySettings
from tiltwright.align.consistency.supports import Cylinder, Slab, Support
from tiltwright.align.features import suit_a_sheet
from tiltwright.align.guards import guard
from tiltwright.align.landmarks.gold import Gold
from tiltwright.align.markers.plenty import has_plenty_of_markers
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

SURE_TILTS = 1.0
"""RMS degrees. A goniometer seldom errs by more, so larger corrections need a second witness."""
LESS_EFFORT = 0.2
"""With plenty of markers, those decide, and the refinement need only find bad views and bring the rest near."""
CLEAR_GAIN = 1.15
"""Both supports fit a few crystals to within this factor of the correlation with distant views."""
CLEARLY_LOWER = 0.99
"""Two refinements of one series differ in their held-out scores by less than this factor even if both are right."""


def best_refinement(
    prepared: PreparedSeries, start: Start, gold: Gold | None, exclude: bool, progress: Progress
) -> tuple[Start, Refinement]:
    """Return the refinement, and the start that it came from. Close views decide among starts that tie."""
    has_plenty = (gold and gold.count >= PLENTY_OF_GOLD) or has_plenty_of_markers(prepared, start.alignment, progress)
    settings = ConsistencySettings(exclude=exclude, effort=LESS_EFFORT if has_plenty else 1.0)
    refiner = _Refiner(prepared, start, settings, progress)
    first = refiner.in_better_support()
    if not guard("tie of starts", ties := start.ties(first.markers)):
        return start, first
    pairs = [(start, first)]
    for other in (start.instead(prepared, each) for each in ties):
        with suppress(UnsuitableMethodError):
            pairs.append((other, refiner.run(other.alignment, first.support)))
    scores = np.array([held_out_misfit(prepared, each.alignment, first, progress)[1].score for _, each in pairs])
    scores[0] *= CLEARLY_LOWER
    return pairs[scores.argmin()]


@dataclass
class _Refiner:
    prepared: PreparedSeries
    start: Start
    settings: ConsistencySettings
    progress: Progress

    def in_better_support(self) -> Refinement:
        begun = self.start.alignment
        if self.start.foreshortens:
            return self.run(begun, Slab)
        cylinder = self.run(begun, Cylinder)
        # Depth, ice or the holder can hide a slab's foreshortening.
        is_refuted = suit_a_sheet(begun.tilts[begun.included]) and self._gain(cylinder.alignment, begun) > CLEAR_GAIN
        if guard("slab after all", is_refuted):
            with suppress(UnsuitableMethodError):
                slab = self.run(begun, Slab)
                return slab if self._gain(cylinder.alignment, slab.alignment) > CLEAR_GAIN else cylinder
        return cylinder

    def run(self, begun: Alignment, support: type[Support]) -> Refinement:
        """Close views also predict each other better if their tilts merely bunch up, so distant ones confirm those."""
        refinement = self._refine(begun, support, self.settings)
        found = refinement.alignment
        if np.std((found.tilts - begun.tilts)[found.included]) < SURE_TILTS:
            return refinement
        if not guard("unconfirmed tilts", self._gain(found.replace(tilts=begun.tilts), found) <= 1):
            return refinement
        return self._refine(begun, support, replace(self.settings, tilt="fixed"))

    def _refine(self, begun: Alignment, support: type[Support], settings: ConsistencySettings) -> Refinement:
        progress, self.progress = self.progress, self.progress.part(1, 1)  # the bar must not run back
        return refine(self.prepared, begun, settings, progress, support)

    def _gain(self, before: Alignment, after: Alignment) -> float:
        """Return the views' correlation with distant ones `after` a change, over that `before` it."""
        predictions = self.start.measure.compare(before, after)
        first, second = (max(float(each.correlations.mean()), 1e-3) for each in predictions)
        return second / first
