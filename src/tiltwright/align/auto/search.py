"""The first half of `auto`: a start, and its refinement by consistency."""

import numpy as np

from tiltwright.align.consistency.heldout import held_out_misfit
from tiltwright.align.consistency.refine import Refinement, refine
from tiltwright.align.consistency.settings import ConsistencySettings
from tiltwright.align.correlation import CorrelationSettings, align_by_correlation
from tiltwright.align.start import coarse_result, walked_if_deep
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

AXIS_DISAGREEMENT = 8.0
"""Degrees between the stated axis and the one found, beyond which both are tried."""
CLEARLY_BETTER, SCORE_NOISE = 0.98, 1.03
"""Ratios of held-out scores."""


def trial_score(prepared: PreparedSeries, start: Alignment, progress: Progress) -> float:
    """The held-out score after the roughest refinement, by which two starts can be compared."""
    try:
        return refine(prepared, start, ConsistencySettings(effort=0.05, exclude=False), progress).score
    except UnsuitableMethodError:
        return np.inf


class Search:
    """The best refinement so far, and the account of how it was reached."""

    best: Refinement
    improved: bool
    """Whether refining did the held-out score no harm."""

    def __init__(self, prepared: PreparedSeries, settings: ConsistencySettings, progress: Progress) -> None:
        self.prepared, self.settings, self.quiet = prepared, settings, progress.silent()
        self.notes: list[str] = []

    def correlate(self, start: Alignment, progress: Progress) -> Alignment:
        """Coarse shifts. An axis from a file is checked against the images, since its sign is often wrong."""
        prepared, series = self.prepared, self.prepared.series
        result = coarse_result(prepared, start, progress)
        self.notes += result.notes
        if series.axis is None or not start.is_unaligned or "axis" not in series.sources or series.is_given("axis"):
            return result.alignment
        searched = align_by_correlation(prepared, start, CorrelationSettings(find_axis=True), self.quiet).alignment
        if abs(searched.axis - series.axis) < AXIS_DISAGREEMENT:
            return result.alignment
        searched = walked_if_deep(prepared, searched, self.quiet)
        stated, found = (trial_score(prepared, each, self.quiet) for each in (result.alignment, searched))
        if found >= CLEARLY_BETTER * stated:
            return result.alignment
        self.notes.append(
            f"The file puts the tilt axis at {series.axis:z.1f}°, but the images put it near {searched.axis:z.1f}° "
            f"(held-out score {found:.3f} against {stated:.3f}), so that was used. Check the handedness."
        )
        return searched

    def refine_from(self, coarse: Alignment, start: Alignment, progress: Progress) -> None:
        before, after = self._refine(coarse, progress)
        if not start.is_unaligned and self.score_of(start) < CLEARLY_BETTER * after:
            self.notes.append("The alignment so far was a better start than cross-correlation.")
            before, after = self._refine(start, progress.part(1, 1))
        model = "slab" if self.best.pretilt is not None else "cylinder"
        self.improved = after <= SCORE_NOISE * before
        self.notes.append(
            f"Consistency refinement, in a {model}, took the held-out score from {before:.3f} to {after:.3f}."
        )

    def _refine(self, start: Alignment, progress: Progress) -> list[float]:
        """Returns the held-out scores before and after."""
        self.best = refine(self.prepared, start, self.settings, progress)
        return map_threads(self.score_of, (start, self.best.alignment))

    def score_of(self, alignment: Alignment) -> float:
        alike = alignment.replace(excluded=self.best.alignment.excluded)
        return held_out_misfit(self.prepared, alike, self.best, self.quiet)[1].score
