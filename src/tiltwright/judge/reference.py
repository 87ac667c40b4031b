"""The best alignment that the evidence gives, and how far it can be trusted.

It is what `auto` finds from the raw views, unless the evidence clearly prefers another axis than the stated one, or
the alignment that is being judged. A bad alignment thus cannot lead its own judge astray.
"""

from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from tiltwright.align.auto.method import AutoSettings, outcome_from, unaided_outcome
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

OTHER_AXIS = 4.0
"""Degrees. The refinement reaches an axis that is nearer than this by itself."""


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
        """Views that it left out. It cannot say how far off they are in another alignment."""
        return np.flatnonzero(self.alignment.excluded)


@dataclass
class _Known:
    """What has been worked out for one series. All of it follows from the series and the keys."""

    unlikeness: Unlikeness
    usual: Reference | None = None
    others: dict[bytes, Reference] = field(default_factory=dict)


_known: WeakKeyDictionary[PreparedSeries, _Known] = WeakKeyDictionary()


def unlikeness_of(prepared: PreparedSeries) -> Unlikeness:
    return _known_of(prepared).unlikeness


def reference_for(prepared: PreparedSeries, alignment: Alignment, progress: Progress) -> Reference:
    """That of `auto`, or one that begins from what `alignment` has and `auto` lacks: its shifts, or its views."""
    raw = replace(prepared.unaligned(), excluded=alignment.excluded)
    if (prepared.preparation.blank & ~alignment.excluded).any():
        return _from(prepared, raw, progress)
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


def _usual(prepared: PreparedSeries, progress: Progress) -> Reference:
    known = _known_of(prepared)
    if known.usual is None:
        outcome, raw = unaided_outcome(prepared, progress), prepared.unaligned()
        if prepared.series.axis is not None:  # which `auto` keeps if the user typed it
            found = on_branch(prepared, about_best_axis(prepared, raw, progress).alignment, raw)
            is_other = axis_gap(found.axis, outcome.result.alignment.axis) > OTHER_AXIS
            if is_other and _gain(outcome.start.measure, outcome.result.alignment, found) > CLEARLY:
                outcome = outcome_from(prepared, raw.with_axis(found.axis), AutoSettings(), None, progress)
        known.usual = _examined(prepared, outcome, progress)
    return known.usual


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
