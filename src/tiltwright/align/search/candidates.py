"""Candidates for the axis and the shifts, and the choice among them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from tiltwright.align.axis import principal_angle, slab_orientation, stretch_axis
from tiltwright.align.chain import chained
from tiltwright.align.features import suit_a_sheet
from tiltwright.align.guards import guard
from tiltwright.align.peaks import vertex
from tiltwright.align.search.axes import DIRECTIONS, best_direction
from tiltwright.align.search.focus import focused, for_all_views
from tiltwright.align.search.measure import CLEARLY, Measure, measure_for
from tiltwright.align.search.prediction import Prediction
from tiltwright.align.thick.walk import walk_through
from tiltwright.model.alignment import Alignment
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.turns import axis_gap
from tiltwright.prepare.prepared import PreparedSeries

AXIS_STEP = 3.0
"""Degrees. The climb to the best axis takes such steps, so proposals within two of them are one candidate."""
MOST_AXIS_STEPS = 5
"""An axis is turned at most so many steps, since a further peak has its own proposal."""
FOCUS_ROUNDS = 3
"""The steps that take the drift out of a chain before it is weighed."""
CLEAR_RATIO = 1.15
"""A smooth rod is predicted about equally well about either axis, and one with features a quarter better or more."""


@dataclass(frozen=True, eq=False)
class Candidate:
    source: str
    """The source of its shifts, in words that fit "It began from ..."."""
    alignment: Alignment
    prediction: Prediction
    evidence: float

    @classmethod
    def weighed(cls, source: str, alignment: Alignment, measure: Measure) -> "Candidate":
        prediction = measure.predict(alignment)
        return cls(source, alignment, prediction, measure.evidence(prediction))

    @property
    def by_volume(self) -> float:
        """The part of the evidence that comes from predicting the views through a volume."""
        return float(self.prediction.correlations.mean())

    @property
    def height(self) -> float:
        """The evidence as it serves to tell axes a few degrees apart.

        The sums across the axis change by chance over such turns, as long edges line up, so the volume counts triple.
        """
        return self.evidence + 2 * self.by_volume

    def clearly_beats(self, other: "Candidate", by_volume: bool) -> bool:
        """Whether it has clearly more evidence; with `by_volume`, also by two standard errors in that term alone.

        The other terms have so few samples that the shifts and axis of a few faint views can be fitted to their noise.
        """
        gains = self.prediction.correlations - other.prediction.correlations
        is_sure = not by_volume or gains.mean() > 2 * gains.std() / len(gains) ** 0.5
        return bool(is_sure and self.evidence > other.evidence + CLEARLY)

    def with_alignment(self, alignment: Alignment) -> "Candidate":
        """Swap in an alignment that differs only in what no image can show."""
        return replace(self, alignment=alignment)

    def focused(self, measure: Measure, rounds: int, progress: Progress) -> "Candidate":
        prediction = focused(self.prediction, rounds, progress)
        return Candidate(
            self.source, for_all_views(self.alignment, prediction), prediction, measure.evidence(prediction)
        )

    def turned(self, axis: float, measure: Measure, rounds: int, progress: Progress) -> "Candidate":
        """About another axis, with shifts that suit that."""
        return Candidate.weighed(self.source, self.alignment.with_axis(axis), measure).focused(
            measure, rounds, progress
        )


def best_of(candidates: list[Candidate]) -> Candidate:
    return max(candidates, key=lambda each: each.evidence)


_best_axes: WeakKeyDictionary[PreparedSeries, dict[Measure, Candidate]] = WeakKeyDictionary()


def about_best_axis(prepared: PreparedSeries, start: Alignment, progress: Progress) -> Candidate:
    """Correlation about the axis that the images alone favour, in (-90, 90]."""
    measure, known = measure_for(prepared, start, progress), _best_axes.setdefault(prepared, {})
    if measure not in known:
        proposed = proposals(measure, progress)
        leading = best_of(proposed).alignment.axis
        near = [each for each in proposed if axis_gap(each.alignment.axis, leading) <= 45]
        best = _climbed(max(near, key=lambda each: each.height), measure, progress)
        # Summed along a round rod, all views are alike, so the common line can favour an axis across it. The volume
        # cannot be fooled so, and overrules the rest where it is clear.
        rival = max(proposed, key=lambda each: each.by_volume)
        if rival.by_volume > best.by_volume and axis_gap(rival.alignment.axis, best.alignment.axis) > 45:
            rival = _climbed(rival, measure, progress)
            overrules = rival.by_volume > CLEAR_RATIO * best.by_volume and rival.evidence < best.evidence
            best = rival if guard("volume overrules the common line", overrules) else best_of([best, rival])
        for axis in _tie_breakers(prepared, best.alignment, progress):
            other = best.turned(axis, measure, 1, progress)
            if guard("tie of axes", other.height > best.height - CLEARLY):
                best = other
                break
        known[measure] = best.with_alignment(best.alignment.with_axis(principal_angle(best.alignment.axis)))
    return known[measure]


_proposals: WeakKeyDictionary[Measure, list[Candidate]] = WeakKeyDictionary()


def proposals(measure: Measure, progress: Progress) -> list[Candidate]:
    """Return the correlation about each axis that a witness proposes."""
    if measure not in _proposals:
        axes = list(_proposed_axes(measure))
        _proposals[measure] = map_threads(lambda axis: about_axis(measure, axis, progress), axes)
    return _proposals[measure]


def about_axis(measure: Measure, axis: float, progress: Progress) -> Candidate:
    chain = Candidate.weighed("cross-correlation", measure.chains[0].with_axis(axis), measure)
    return chain.focused(measure, FOCUS_ROUNDS, progress)


def on_branch(prepared: PreparedSeries, found: Alignment, given: Alignment) -> Alignment:
    """`found`, or its opposite if that is nearer an axis that was stated: the two differ in handedness."""
    is_stated = prepared.series.axis is not None or given.rotations.any()
    return found.with_axis(found.axis + 180 * round((given.axis - found.axis) / 180) * is_stated)


def other_starts(prepared: PreparedSeries, raw: Alignment, measure: Measure, progress: Progress) -> list[Candidate]:
    """Shifts from other sources than a plain chain, about the axis of the unaligned `raw`."""
    chain = measure.chains[0].with_axis(raw.axis)
    starts = {"features followed in depth": lambda: walk_through(prepared, chain, progress)}
    if suit_a_sheet(raw.tilts[raw.included]):
        starts["cross-correlation with a cosine stretch"] = lambda: chained(
            prepared, raw, True, slab_orientation(prepared, raw, False, progress)[1], progress
        )
    return map_threads(
        lambda source: Candidate.weighed(source, starts[source](), measure).focused(measure, 1, progress), list(starts)
    )


def _proposed_axes(measure: Measure) -> Iterator[float]:
    """The peaks of the witnesses, and the best direction across the first, which a rod's outline can mimic."""
    peaks = [best_direction(each) for each in (measure.common_line, *measure.common_lines, measure.parallax)]
    is_across = np.array([axis_gap(each, peaks[0]) > 45 for each in DIRECTIONS])
    peaks.append(float(DIRECTIONS[is_across][np.argmax(measure.common_line[is_across])]))
    kept: list[float] = []
    for axis in peaks:
        if all(axis_gap(axis, other) > 2 * AXIS_STEP for other in kept):
            kept.append(axis)
            yield axis


def _tie_breakers(prepared: PreparedSeries, best: Alignment, progress: Progress) -> Iterator[float]:
    """Axes near the best that know something which the measure does not, and so win where that is indifferent.

    A thin sheet shows its axis mainly by its foreshortening. At beamlines the axis runs along a side of the image.
    """
    if suit_a_sheet(best.tilts[best.included]):
        yield stretch_axis(prepared, best, progress)
    if AXIS_STEP / 2 < axis_gap(side := 90.0 * round(best.axis / 90), best.axis) < 3 * AXIS_STEP:
        yield side


def _climbed(middle: Candidate, measure: Measure, progress: Progress) -> Candidate:
    """Return the candidate at the nearest axis at which the evidence peaks."""

    def turned(start: Candidate, degrees: float) -> Candidate:
        return start.turned(start.alignment.axis + degrees, measure, 1, progress)

    below, above = map_threads(lambda step: turned(middle, step), (-AXIS_STEP, AXIS_STEP))
    for _ in range(MOST_AXIS_STEPS):
        if middle.height >= max(below.height, above.height):
            break
        if below.height > above.height:
            below, middle, above = turned(below, -AXIS_STEP), below, middle
        else:
            below, middle, above = middle, above, turned(above, AXIS_STEP)
    between = turned(middle, AXIS_STEP * vertex(below.height, middle.height, above.height))
    return max(middle, between, key=lambda each: each.height)
