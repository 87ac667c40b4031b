"""The first step of `auto`: the candidate that the evidence favours."""

from dataclasses import dataclass, replace

import numpy as np

from tiltwright.align.axis import slab_orientation
from tiltwright.align.centring import with_volume_centred
from tiltwright.align.correlation import needs_axis, require_views
from tiltwright.align.features import suit_a_sheet
from tiltwright.align.search.candidates import Candidate, about_axis, about_best_axis, best_of, on_branch, other_starts
from tiltwright.align.search.measure import CLEARLY, Measure, measure_for
from tiltwright.align.thick.depth import stretch_gain
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, rms
from tiltwright.model.messages import Message
from tiltwright.model.progress import Progress
from tiltwright.model.turns import axis_gap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import view_errors

AXIS_DISAGREEMENT = 8.0
"""Degrees. A stated axis that is nearer than this to the one found is the same axis, and the refinement corrects it."""
SHEET_GAIN = 1.06
"""The `stretch_gain` of a sheet is mostly over 1.1, and that of a particle or a rod is under 1.04."""
REFINEMENT_REACH = 1.2
"""Pixels of the measure's detail. Starts that are nearer each other than this are refined to the same place."""


@dataclass(frozen=True, eq=False)
class Start:
    alignment: Alignment
    chosen: Candidate
    rivals: tuple[Candidate, ...]
    """The other starts that were found about the same axis."""
    measure: Measure
    is_input: bool
    """Whether no candidate beat the alignment that `auto` was given."""
    is_typed: bool
    """Whether the user chose the axis."""
    foreshortens: bool
    """Whether steep views clearly show the specimen narrowed, as they do a sheet."""
    notes: tuple[str, ...]

    def forbids(self, found: Alignment) -> bool:
        """Whether `found` has another axis than the user's, which it is for the verdict to suggest."""
        return self.is_typed and axis_gap(found.axis, self.alignment.axis) > AXIS_DISAGREEMENT

    @property
    def is_given(self) -> bool:
        """Whether it is an alignment that someone else made."""
        return self.is_input and not self.chosen.alignment.is_unaligned

    def ties(self, probes: Array) -> list[Candidate]:
        """Return the rivals that are not clearly worse, and too far from the others to be refined to the same place."""
        kept, reach = [self.chosen], REFINEMENT_REACH * self.measure.detail.binning
        for rival in () if self.is_given else self.rivals:
            is_apart = all(distance_between(rival.alignment, each.alignment, probes) > reach for each in kept)
            kept += [rival] * (is_apart and rival.evidence > self.chosen.evidence - 2 * CLEARLY)
        return kept[1:]

    def instead(self, prepared: PreparedSeries, rival: Candidate) -> "Start":
        rivals = tuple(each for each in (self.chosen, *self.rivals) if each is not rival)
        notes = (*self.notes[:-1], _began(rival, "which refined best among starts that predicted the views alike"))
        alignment = with_volume_centred(prepared, rival.alignment)
        return replace(self, alignment=alignment, chosen=rival, rivals=rivals, is_input=False, notes=notes)


def distance_between(first: Alignment, second: Alignment, probes: Array) -> float:
    """Return the RMS pixels between two solutions. A start that has lost a view or two is not another solution."""
    distances = view_errors(first, second, probes)
    return rms(np.minimum(distances, 3 * np.nanmedian(distances)))


def choose_start(prepared: PreparedSeries, given: Alignment, progress: Progress) -> Start:
    """Weigh several axes and several sets of shifts. The `given` alignment is kept unless one is clearly better."""
    require_views(given)
    progress.report(0, "Searching for the tilt axis")
    measure = measure_for(prepared, given, progress)
    correlated, notes = _about_the_axis(prepared, given, measure, progress)
    progress.report(0.6, "Weighing the starts", correlated.alignment)
    raw = Alignment.unaligned(given.tilts, correlated.alignment.axis).replace(excluded=given.excluded)
    # Someone may have aligned the series already, and would then have turned its axis to a side of the image.
    axes = {raw.axis, *((0.0, 90.0) if needs_axis(prepared, given) else ())}
    inputs = [Candidate.weighed("the series as it came", raw.with_axis(axis), measure) for axis in sorted(axes)]
    if not given.is_unaligned:
        inputs.append(Candidate.weighed("the alignment so far", given, measure))
    starts = [correlated, *other_starts(prepared, raw, measure, progress)]
    # The correlation has been fitted to the measure for longest, and so has gained most from its noise.
    found, kept = max(starts, key=lambda each: each.evidence - CLEARLY * (each is correlated)), best_of(inputs)
    is_input = not found.clearly_beats(kept, by_volume=kept.alignment.is_unaligned)
    chosen = kept if is_input else found
    how = "which no other start clearly beat" if is_input else "which predicted the views best"
    notes.append(_began(chosen, how))
    alignment = chosen.alignment if chosen.alignment is given else with_volume_centred(prepared, chosen.alignment)
    rivals = tuple(each for each in starts if each is not chosen)
    is_typed, foreshortens = _is_typed(prepared, given), _foreshortens(prepared, alignment, progress)
    return Start(alignment, chosen, rivals, measure, is_input, is_typed, foreshortens, tuple(notes))


def _foreshortens(prepared: PreparedSeries, start: Alignment, progress: Progress) -> bool:
    if not suit_a_sheet(start.tilts[start.included]):
        return False
    return stretch_gain(prepared, start, start.axis, slab_orientation(prepared, start, False, progress)[1]) > SHEET_GAIN


def _began(start: Candidate, why: str) -> str:
    return f"Began from {start.source}, with the axis at {start.alignment.axis:z.1f}°, {why}."


def _is_typed(prepared: PreparedSeries, given: Alignment) -> bool:
    series = prepared.series
    if series.axis is None:  # but the user may have turned the views by hand
        return given.is_unaligned and not needs_axis(prepared, given)
    return "axis" not in series.sources or series.is_given("axis")


def _about_the_axis(
    prepared: PreparedSeries, given: Alignment, measure: Measure, progress: Progress
) -> tuple[Candidate, list[str]]:
    """Correlation about the axis to use. One from a file is checked, since its sign is often wrong."""
    series = prepared.series
    if _is_typed(prepared, given):
        return about_axis(measure, given.axis, progress), []
    found = about_best_axis(prepared, given, progress)
    found = found.with_alignment(on_branch(prepared, found.alignment, given))
    axis = found.alignment.axis
    if series.axis is None:
        return found, []
    stated = about_axis(measure, given.axis if given.is_unaligned else series.axis, progress)
    if axis_gap(axis, stated.alignment.axis) < AXIS_DISAGREEMENT:
        return (found if found.evidence > stated.evidence + CLEARLY else stated), []
    if found.evidence < stated.evidence + CLEARLY:
        return stated, []
    note = f"The file puts the tilt axis at {series.axis:z.1f}°, but the images put it near {axis:z.1f}°"
    return found, [Message(f"{note}, so that was used. Check the handedness.", kind="doubt")]
