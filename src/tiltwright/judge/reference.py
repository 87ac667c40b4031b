"""The best alignment that the evidence gives, and how far it can be trusted.

It is what `auto` finds from the raw views, unless the evidence clearly prefers another axis than the stated one, or
the alignment that is being judged. A bad alignment thus cannot lead its own judge astray. One that is far off is judged
against an earlier stage of `auto`, since the later ones would hardly change its estimate.
"""

from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from tiltwright.align.auto.method import AutoSettings, early_outcomes, outcome_from, unaided_outcome
from tiltwright.align.auto.outcome import Outcome
from tiltwright.align.consistency.heldout import range_error_of
from tiltwright.align.search.candidates import about_best_axis, on_branch
from tiltwright.align.search.measure import CLEARLY, Measure
from tiltwright.judge.angles import Unlikeness
from tiltwright.judge.uncertainty import Uncertainty, uncertainty_of
from tiltwright.judge.verdict import good_error
from tiltwright.judge.witness import confirms_range
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.model.turns import axis_gap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error

OTHER_AXIS = 4.0
"""Degrees. The refinement reaches an axis that is nearer than this by itself."""
FAR_OFF = 3.0
"""An early stage settles the matter at so many times its own uncertainty, and so many times the limit of "good"."""


@dataclass(frozen=True, eq=False)
class Reference:
    outcome: Outcome
    uncertainty: Uncertainty
    range_error: float
    """The share by which the images would widen the range of tilts; 0 unless clearly."""

    @property
    def alignment(self) -> Alignment:
        return self.outcome.result.alignment

    @property
    def measure(self) -> Measure:
        return self.outcome.start.measure

    @property
    def unplaced(self) -> Array:
        """The views that it left out, or that show none of its markers. It cannot say how far off they are."""
        return np.union1d(np.flatnonzero(self.alignment.excluded), self.outcome.markers.lost)


@dataclass
class _Known:
    """What has been worked out for one series. All of it follows from the series and the keys."""

    unlikeness: Unlikeness
    usual: Reference | None = None
    early: dict[int, Reference] = field(default_factory=dict)
    others: dict[bytes, Reference] = field(default_factory=dict)


_known: WeakKeyDictionary[PreparedSeries, _Known] = WeakKeyDictionary()


def unlikeness_of(prepared: PreparedSeries) -> Unlikeness:
    return _known_of(prepared).unlikeness


def reference_for(prepared: PreparedSeries, alignment: Alignment, progress: Progress) -> Reference:
    """Return `auto`'s, or one that begins from what `alignment` has and `auto` lacks: its shifts, or its views."""
    raw = replace(prepared.unaligned(), excluded=alignment.excluded)
    if (prepared.preparation.blank & ~alignment.excluded).any():
        return _from(prepared, raw, progress)
    if early := _early(prepared, alignment, progress):
        return early
    usual = _usual(prepared, progress)
    if alignment.rigid != usual.alignment.rigid and _gain(usual.measure, usual.alignment, alignment) > 2 * CLEARLY:
        other = _from(prepared, alignment.rigid, progress)
    elif (
        usual.uncertainty.alignment > good_error(prepared.side)
        and (alignment.excluded & ~usual.alignment.excluded).any()
    ):
        other = _from(prepared, raw, progress)
    else:
        return usual
    gain = _gain(usual.measure, usual.alignment, other.alignment)
    return (
        other
        if gain > CLEARLY or (gain > -CLEARLY and other.uncertainty.alignment < usual.uncertainty.alignment)
        else usual
    )


def _gain(measure: Measure, first: Alignment, second: Alignment) -> float:
    before, after = map(measure.evidence, measure.compare(first, second))
    return after - before


def _known_of(prepared: PreparedSeries) -> _Known:
    if prepared not in _known:
        _known[prepared] = _Known(Unlikeness(prepared))
    return _known[prepared]


def _early(prepared: PreparedSeries, alignment: Alignment, progress: Progress) -> Reference | None:
    """Return the first stage of `auto` that is sure that `alignment` is far off, if there is one."""
    known = _known_of(prepared).early
    for stage, outcome in enumerate(() if alignment.motion else early_outcomes(prepared, progress)):
        found = outcome.result.alignment
        distance = alignment_error(alignment.excluding(found.excluded), found, outcome.model.probes) / FAR_OFF
        if not distance > good_error(prepared.side) or _gain(outcome.start.measure, alignment, found) < CLEARLY / 4:
            continue
        if _better_axis(prepared, outcome, progress) is not None:
            return None
        known[stage] = known.get(stage) or _examined(prepared, outcome, progress)
        if distance > known[stage].uncertainty.alignment:
            return known[stage]
    return None


def _usual(prepared: PreparedSeries, progress: Progress) -> Reference:
    known = _known_of(prepared)
    if known.usual is None:
        outcome = unaided_outcome(prepared, progress)
        if (axis := _better_axis(prepared, outcome, progress)) is not None:
            outcome = outcome_from(prepared, prepared.unaligned().with_axis(axis), AutoSettings(), None, progress)
        known.usual = _examined(prepared, outcome, progress)
    return known.usual


def _better_axis(prepared: PreparedSeries, outcome: Outcome, progress: Progress) -> float | None:
    """Return an axis that the images clearly prefer to a stated one, which `auto` keeps if the user typed it."""
    if prepared.series.axis is None:
        return None
    raw, stated = prepared.unaligned(), outcome.result.alignment
    found = on_branch(prepared, about_best_axis(prepared, raw, progress).alignment, raw)
    is_other = axis_gap(found.axis, stated.axis) > OTHER_AXIS
    return found.axis if is_other and _gain(outcome.start.measure, stated, found) > CLEARLY else None


def _from(prepared: PreparedSeries, start: Alignment, progress: Progress) -> Reference:
    others, key = _known_of(prepared).others, start.xf.tobytes() + start.tilts.tobytes() + start.excluded.tobytes()
    if key not in others:
        if len(others) > 1:  # each holds a fitted model of the views
            del others[next(iter(others))]
        others[key] = _examined(prepared, outcome_from(prepared, start, AutoSettings(), None, progress), progress)
    return others[key]


def _examined(prepared: PreparedSeries, outcome: Outcome, progress: Progress) -> Reference:
    alignment, range_error = outcome.result.alignment, 0.0
    if outcome.refinement.range_error:  # a refinement that is still far off can blame the angles, so look again
        range_error = range_error_of(prepared, alignment, outcome.refinement, progress)
    # That test takes a slab to foreshorten like a sheet, which a grain on a film does not.
    if range_error and outcome.refinement.pretilt is not None:
        range_error *= confirms_range(outcome.start.measure, alignment, range_error, progress)
    return Reference(outcome, uncertainty_of(outcome, prepared.side, progress), range_error)
