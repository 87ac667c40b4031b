"""Candidates for the axis and the shifts, and the choice among them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from tiltwright.align.axis import principal_angle, slab_orientation
from tiltwright.align.chain import chained
from tiltwright.align.deep.walk import walk_through
from tiltwright.align.features import may_be_sheet
from tiltwright.align.peaks import vertex
from tiltwright.align.search.axes import best_direction, parallax
from tiltwright.align.search.focus import focused, for_all_views
from tiltwright.align.search.measure import Measure, measure_for
from tiltwright.align.search.prediction import Prediction
from tiltwright.model.alignment import Alignment
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.turns import axis_gap
from tiltwright.prepare.prepared import PreparedSeries

AXIS_STEP = 3.0
"""Degrees. Proposals nearer each other than this are one candidate, and the climb to the best takes such steps."""
MOST_AXIS_STEPS = 5
FOCUS_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Candidate:
    source: str
    """Where its shifts come from, in words that fit "It began from ..."."""
    alignment: Alignment
    prediction: Prediction
    evidence: float

    @classmethod
    def weighed(cls, source: str, alignment: Alignment, measure: Measure) -> "Candidate":
        prediction = measure.predict(alignment)
        return cls(source, alignment, prediction, measure.evidence(prediction))

    def with_alignment(self, alignment: Alignment) -> "Candidate":
        """For one that differs only in what no image can show."""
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
        axes = list(_proposed_axes(measure))
        best = _climbed(best_of(map_threads(lambda axis: about_axis(measure, axis, progress), axes)), measure, progress)
        known[measure] = best.with_alignment(best.alignment.with_axis(principal_angle(best.alignment.axis)))
    return known[measure]


def about_axis(measure: Measure, axis: float, progress: Progress) -> Candidate:
    chain = Candidate.weighed("cross-correlation", measure.chains[0].with_axis(axis), measure)
    return chain.focused(measure, FOCUS_ROUNDS, progress)


def on_branch(prepared: PreparedSeries, found: Alignment, given: Alignment) -> Alignment:
    """`found`, or its opposite if that is nearer an axis that was stated: the two differ in handedness."""
    is_stated = prepared.series.axis is not None or given.rotations.any()
    return found.with_axis(found.axis + 180 * round((given.axis - found.axis) / 180) * is_stated)


def other_starts(prepared: PreparedSeries, raw: Alignment, measure: Measure, progress: Progress) -> list[Candidate]:
    """Shifts from other sources than a plain chain, about the axis of the unaligned `raw`."""
    starts = {}
    # An outline is followed well by the chain, so the rest would only cost time.
    if prepared.specimen.fills_view:
        starts["features followed in depth"] = lambda: walk_through(
            prepared, measure.chains[0].with_axis(raw.axis), progress
        )
    if may_be_sheet(prepared, raw.tilts[raw.included]):
        starts["cross-correlation with a cosine stretch"] = lambda: chained(
            prepared, raw, True, slab_orientation(prepared, raw, False, progress)[1], progress
        )
    return map_threads(lambda source: Candidate.weighed(source, starts[source](), measure), list(starts))


def _proposed_axes(measure: Measure) -> Iterator[float]:
    """The peaks of the witnesses, and the side of the image that is nearest the first, as at most beamlines."""
    flow = parallax(measure.fine, measure.chains[0])
    peaks = [best_direction(each) for each in (measure.common_line, *measure.common_lines, flow)]
    kept: list[float] = []
    for axis in (*peaks, 90.0 * round(peaks[0] / 90)):
        if all(axis_gap(axis, other) > AXIS_STEP for other in kept):
            kept.append(axis)
            yield axis


def _climbed(middle: Candidate, measure: Measure, progress: Progress) -> Candidate:
    """At the nearest axis at which the evidence peaks."""

    def turned(start: Candidate, degrees: float) -> Candidate:
        return start.turned(start.alignment.axis + degrees, measure, 1, progress)

    below, above = map_threads(lambda step: turned(middle, step), (-AXIS_STEP, AXIS_STEP))
    for _ in range(MOST_AXIS_STEPS):
        if middle.evidence >= max(below.evidence, above.evidence):
            break
        if below.evidence > above.evidence:
            below, middle, above = turned(below, -AXIS_STEP), below, middle
        else:
            below, middle, above = middle, above, turned(above, AXIS_STEP)
    return best_of([middle, turned(middle, AXIS_STEP * vertex(below.evidence, middle.evidence, above.evidence))])
