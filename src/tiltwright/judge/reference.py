"""The best alignment that can be had from the raw views, and how far it can be trusted.

It never starts from the alignment that is being judged, so a bad one cannot lead its own judge astray.
"""

from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

import numpy as np

from tiltwright.align.auto.method import AutoSettings, outcome_from, unaided_outcome
from tiltwright.align.auto.outcome import Outcome
from tiltwright.align.auto.search import CLEARLY_BETTER, trial_score
from tiltwright.align.consistency.heldout import range_error_of
from tiltwright.align.correlation import CorrelationSettings, align_by_correlation
from tiltwright.align.start import walked_if_deep
from tiltwright.judge.angles import Unlikeness
from tiltwright.judge.doubt import Doubt, doubt_about
from tiltwright.judge.verdict import good_error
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
    doubt: Doubt
    range_error: float
    """The share by which the images would widen the range of tilts; 0 unless clearly."""

    @property
    def alignment(self) -> Alignment:
        return self.outcome.result.alignment

    @property
    def unplaced(self) -> Array:
        """Views that it left out. It cannot say how far off they are in another alignment."""
        return np.flatnonzero(self.alignment.excluded)


@dataclass
class _Known:
    """What has been worked out for one series. All of it follows from the series and the keys."""

    unlikeness: Unlikeness
    usual: Reference | None = None
    others: dict[tuple[int, bytes], Reference] = field(default_factory=dict)


_known: WeakKeyDictionary[PreparedSeries, _Known] = WeakKeyDictionary()


def unlikeness_of(prepared: PreparedSeries) -> Unlikeness:
    return _known_of(prepared).unlikeness


def reference_for(prepared: PreparedSeries, alignment: Alignment, progress: Progress) -> Reference:
    """That of `auto`. If that is in doubt, or lacks views, the `alignment`'s axis and choice of views are tried."""
    if (prepared.preparation.blank & ~alignment.excluded).any():
        return _with(prepared, alignment, progress)
    usual = _usual(prepared, progress)
    fewer_views = (alignment.excluded & ~usual.alignment.excluded).any()
    other_axis = not alignment.is_unaligned and axis_gap(alignment.axis, usual.alignment.axis) > OTHER_AXIS
    if usual.doubt.alignment < good_error(prepared.side) or not (fewer_views or other_axis):
        return usual
    other = _with(prepared, alignment, progress)
    as_consistent = CLEARLY_BETTER * other.outcome.refinement.score < usual.outcome.refinement.score
    return other if as_consistent and other.doubt.alignment < usual.doubt.alignment else usual


def _known_of(prepared: PreparedSeries) -> _Known:
    if prepared not in _known:
        _known[prepared] = _Known(Unlikeness(prepared))
    return _known[prepared]


def _usual(prepared: PreparedSeries, progress: Progress) -> Reference:
    known = _known_of(prepared)
    if known.usual is None:
        outcome = unaided_outcome(prepared, progress)
        if prepared.series.axis is not None and (rival := _rival_axis(prepared, outcome, progress)) is not None:
            outcome = outcome_from(prepared, rival, AutoSettings(), None, progress)
        known.usual = _examined(prepared, outcome, progress)
    return known.usual


def _examined(prepared: PreparedSeries, outcome: Outcome, progress: Progress) -> Reference:
    alignment, range_error = outcome.result.alignment, 0.0
    if outcome.refinement.range_error:  # a refinement that is still far off can blame the angles, so look again
        range_error = range_error_of(prepared, alignment, outcome.refinement, progress)
    return Reference(outcome, doubt_about(outcome, prepared.side), range_error)


def _rival_axis(prepared: PreparedSeries, outcome: Outcome, progress: Progress) -> Alignment | None:
    """A start about another axis than the stated one, if the views suit that clearly better."""
    start, stated = prepared.unaligned(), outcome.result.alignment.axis
    searched = align_by_correlation(prepared, start, CorrelationSettings(find_axis=True), progress).alignment
    if axis_gap(searched.axis, stated) < OTHER_AXIS:
        return None
    searched = walked_if_deep(prepared, searched, progress)
    better = trial_score(prepared, searched, progress) < CLEARLY_BETTER * trial_score(
        prepared, outcome.coarse, progress
    )
    return searched if better else None


def _with(prepared: PreparedSeries, alignment: Alignment, progress: Progress) -> Reference:
    others, axis = _known_of(prepared).others, round(alignment.axis)
    if (key := (axis, alignment.excluded.tobytes())) not in others:
        start = replace(prepared.unaligned().with_axis(axis), excluded=alignment.excluded)
        outcome = outcome_from(prepared, start, AutoSettings(), None, progress)
        others[key] = _examined(prepared, outcome, progress)
    return others[key]
