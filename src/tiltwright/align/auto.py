"""One click: choose and chain methods, and keep each step only if a held-out score improves."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tiltwright.align.assess import CLEARLY_BETTER, QUICK, assess, remember
from tiltwright.align.consistency.heldout import held_out_misfit
from tiltwright.align.consistency.method import as_result
from tiltwright.align.consistency.refine import Refinement, refine
from tiltwright.align.consistency.settings import ConsistencySettings
from tiltwright.align.correlation import CorrelationSettings, align_by_correlation
from tiltwright.align.landmarks.beads import BeadSettings, fit_to_gold
from tiltwright.align.landmarks.gold import Gold, gold_to_align_on
from tiltwright.align.landmarks.sift import SiftSettings, align_by_sift
from tiltwright.align.mass.method import align_by_mass
from tiltwright.align.mass.settings import MassSettings
from tiltwright.io.reading import USER
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import TiltwrightError, UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.model.settings import Settings, setting
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.beads import new_bead_distance

AXIS_DISAGREEMENT = 8.0
"""Degrees between the stated axis and the one found, beyond which both are tried."""
SCORE_NOISE = 1.03
PLENTY_OF_GOLD = 15
"""With this many beads their fit will win, so the refinement need only find bad views and check it."""


@dataclass(frozen=True)
class AutoSettings(Settings):
    gold: bool = setting(True, "Use gold", "Track gold beads where there are any.", advanced=True)
    exclude: bool = setting(
        ConsistencySettings.exclude,
        "Exclude bad views",
        "Leave out views that the others cannot predict.",
        advanced=True,
    )


def align_automatically(
    prepared: PreparedSeries, start: Alignment, settings: AutoSettings, progress: Progress
) -> Result:
    """Correlate, refine by consistency, try another start if that fails, and finish on gold if there is any."""
    search = _Search(prepared, ConsistencySettings(exclude=settings.exclude), progress)
    coarse = search.correlate(start, progress.part(0, 0.12))
    gold = gold_to_align_on(prepared, coarse, progress) if settings.gold else None
    gold_decides = gold is not None and gold.count >= PLENTY_OF_GOLD
    if gold_decides:
        search.settings = replace(search.settings, effort=QUICK.effort)
    try:
        search.refine_from(coarse, start, progress.part(0.12, 0.8))
    except UnsuitableMethodError as error:
        return Result(coarse, (*search.notes, f"Kept the cross-correlation. {error}"))
    in_doubt = assess(prepared, search.best.alignment, progress.part(0.8, 0.8)).verdict != "good"
    if in_doubt and not gold_decides and not search.best.range_error:
        search.try_another_start(start, progress.part(0.8, 0.9))

    refined = as_result(search.best)
    result = replace(refined, notes=(*search.notes, *refined.notes))
    if gold is not None:
        result = search.finish_on_gold(result, gold, progress.part(0.9, 1))
    return result


class _Search:
    """The best refinement so far, and the account of how it was reached."""

    best: Refinement
    score: float

    def __init__(self, prepared: PreparedSeries, settings: ConsistencySettings, progress: Progress) -> None:
        self.prepared, self.settings, self.quiet = prepared, settings, progress.silent()
        self.notes: list[str] = []

    def correlate(self, start: Alignment, progress: Progress) -> Alignment:
        """Coarse shifts. An axis from a file is checked against the images, since its sign is often wrong."""
        prepared, series = self.prepared, self.prepared.series
        result = align_by_correlation(prepared, start, CorrelationSettings(), progress)
        self.notes += result.notes
        if series.axis is None or not start.is_unaligned or series.sources.get("axis", USER) == USER:
            return result.alignment
        searched = align_by_correlation(prepared, start, CorrelationSettings(find_axis=True), self.quiet).alignment
        if abs(searched.axis - series.axis) < AXIS_DISAGREEMENT:
            return result.alignment
        stated, found = (self._trial(each) for each in (result.alignment, searched))
        if found >= CLEARLY_BETTER * stated:
            return result.alignment
        self.notes.append(
            f"The file puts the tilt axis at {series.axis:z.1f}°, but the images put it near {searched.axis:z.1f}° "
            f"(held-out score {found:.3f} against {stated:.3f}), so that was used. Check the handedness."
        )
        return searched

    def refine_from(self, coarse: Alignment, start: Alignment, progress: Progress) -> None:
        self._adopt(refine(self.prepared, coarse, self.settings, progress))
        if not start.is_unaligned and self._score(start) < CLEARLY_BETTER * self.score:
            self.notes.append("The alignment so far was a better start than cross-correlation.")
            coarse = start
            self._adopt(refine(self.prepared, start, self.settings, progress.part(1, 1)))
        before, after = self._score(coarse), self.score
        model = "slab" if self.best.pretilt is not None else "cylinder"
        if after <= SCORE_NOISE * before:
            self.notes.append(
                f"Consistency refinement, in a {model}, took the held-out score from {before:.3f} to {after:.3f}."
            )
        else:
            raise UnsuitableMethodError(f"Refining made the held-out score worse: {after:.3f} against {before:.3f}.")

    def try_another_start(self, start: Alignment, progress: Progress) -> None:
        name, method = self._other_method()
        progress.report(0, f"Trying {name}")
        try:
            other = refine(self.prepared, method(start).alignment.replace(tilts=start.tilts), self.settings, self.quiet)
        except TiltwrightError:
            self.notes.append(f"The result was in doubt, but {name} could not give another start.")
            return
        score = self._score(other.alignment)
        better = score < CLEARLY_BETTER * self.score and len(other.rejected) <= len(self.best.rejected)
        self.notes.append(
            f"The result was in doubt, so {name} was tried as the start and {'kept' if better else 'dropped'} "
            f"(held-out score {score:.3f} against {self.score:.3f})."
        )
        if better:
            self._adopt(other)

    def finish_on_gold(self, result: Result, gold: Gold, progress: Progress) -> Result:
        """The beads' fit, if it explains the beads better and the images hardly worse."""
        progress.report(0, "Tracking gold")
        try:
            fit = fit_to_gold(self.prepared, gold, result.alignment, BeadSettings(), self.quiet)
        except TiltwrightError as error:
            return replace(result, notes=(*result.notes, f"The gold could not be used. {error}"))
        assert fit.tracks is not None
        before = new_bead_distance(result.alignment, fit.tracks, fitted=False)
        after = new_bead_distance(fit.alignment, fit.tracks, fitted=True)
        figures = f"beads left out lie {after:.2f} px off, against {before:.2f} px"
        if after < before and self._score(fit.alignment) < SCORE_NOISE * self.score:
            notes = (*result.notes, *fit.notes, f"Kept the fit to the gold: {figures}.")
            return replace(fit, notes=notes, curves={**result.curves, **fit.curves})
        return replace(result, notes=(*result.notes, f"Dropped the fit to the gold, as no better: {figures}."))

    def _adopt(self, refinement: Refinement) -> None:
        self.best = refinement
        self.score = remember(self.prepared, refinement, self.quiet)

    def _other_method(self) -> tuple[str, Callable[[Alignment], Result]]:
        if self.prepared.kind == "compact":
            return "the centre of mass", lambda start: align_by_mass(self.prepared, start, MassSettings(), self.quiet)
        return "SIFT", lambda start: align_by_sift(self.prepared, start, SiftSettings(), self.quiet)

    def _score(self, alignment: Alignment) -> float:
        alike = alignment.replace(excluded=self.best.alignment.excluded)
        return held_out_misfit(self.prepared, alike, self.best, self.quiet)[1].score

    def _trial(self, start: Alignment) -> float:
        try:
            return refine(self.prepared, start, replace(QUICK, effort=0.05, exclude=False), self.quiet).score
        except UnsuitableMethodError:
            return np.inf
