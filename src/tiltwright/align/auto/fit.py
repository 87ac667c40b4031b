"""The second half of `auto`: the joint fit of the images' proposal to every term of evidence, and then local motion."""

from dataclasses import replace

import numpy as np

from tiltwright.align.auto.model import Model
from tiltwright.align.auto.outcome import Outcome, UserMarkers
from tiltwright.align.auto.search import Start
from tiltwright.align.consistency.method import as_result
from tiltwright.align.consistency.refine import Refinement
from tiltwright.align.estimate.joint import JointFit, Term
from tiltwright.align.guards import guard
from tiltwright.align.landmarks.beads import BeadSettings, fit_to_gold
from tiltwright.align.landmarks.bundle import adjust_bundle
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.align.landmarks.gold import Gold
from tiltwright.align.local.refine import LEAST_MOTION, hints_at_motion, refine_locally
from tiltwright.align.markers.neighbours import shared_residual
from tiltwright.align.markers.refine import MarkerFit, refine_on_markers
from tiltwright.align.markers.search import Given
from tiltwright.align.markers.shown import best_tracks
from tiltwright.align.search.closure import closure_of
from tiltwright.align.search.measure import CLEARLY
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import TiltwrightError
from tiltwright.model.messages import Message
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.model.tracks import Tracks
from tiltwright.model.turns import list_tilts
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error

PLENTY_OF_GOLD, PLENTY_IN_A_VIEW = 15, 10
"""With so many beads, and so many of them in most views, the gold alone can place every view."""
SAME_FIT = 0.5
"""Pixels. Two fits of the same gold agree if they are nearer each other than this."""
MOST_LOST = 0.1
"""If a larger share of the views shows no markers, it is the alignment that is at fault."""
SAME_TRACK = 2.0
"""Pixels between two tracks of one feature."""
MANY_MARKERS = 100
"""Fewer natural markers are mostly the outlines of bodies, which slide as they turn and so mimic a local motion."""


def fitted(
    prepared: PreparedSeries,
    start: Start,
    refinement: Refinement,
    model: Model,
    gold: Gold | None,
    users: UserMarkers,
    exclude: bool,
    progress: Progress,
) -> Outcome:
    refined = as_result(refinement)
    beads, about_gold = _tracked_gold(prepared, gold, model.alignment, users.deleted, progress.part(0, 0.2))
    given = Given((users.seeds.positions, beads.positions), users.deleted.positions)
    fit = JointFit(model.proposal, model.uncertainty)
    markers = refine_on_markers(
        prepared, fit, model.box, given, lambda: _other_terms(start, fit), progress.part(0.2, 1)
    )

    if start.forbids(markers.alignment):
        result = replace(refined, alignment=model.alignment, notes=(*start.notes, *refined.notes, model.note))
        return Outcome(replace(result, tracks=users.seeds or None), start, refinement, model, markers, given)
    notes = (*start.notes, *refined.notes, model.note, *about_gold, _describe(markers, model, beads, users.seeds))
    # Tracks with a diameter are all taken for gold, and may be erased from the volume.
    found = beads if len(beads) else Tracks.found(best_tracks(markers, prepared.side))
    tracks = users.seeds.joined(found.apart_from(users.seeds, SAME_TRACK))
    result = replace(refined, alignment=markers.alignment, notes=notes, tracks=tracks or None)
    result = _without_lost_views(result, markers) if exclude else result
    result = _on_gold_alone(prepared, result, beads, model, progress.silent())
    return Outcome(_no_worse_than_input(result, start, model), start, refinement, model, markers, given)


def without_markers(prepared: PreparedSeries, start: Start, refinement: Refinement, model: Model) -> Outcome:
    """Return the outcome from the images alone, as if the specimen had no markers."""
    markers, none = MarkerFit.none(model.proposal, model.uncertainty), Tracks.empty(len(prepared)).positions
    result = Result(_closed(start, markers.fit))
    return Outcome(result, start, refinement, model, markers, Given((none,), none))


def with_local_motion(prepared: PreparedSeries, outcome: Outcome, progress: Progress) -> Outcome:
    markers, rigid, box = outcome.markers, outcome.rigid.alignment, outcome.model.box
    # A rigid fit loses faint markers where they move, so only many clear ones can show that nothing does.
    are_witnesses = markers.are_clear(prepared.side) and markers.clear_count(prepared.side) >= MANY_MARKERS
    if are_witnesses and shared_residual(markers.marker_sets, prepared.side) < LEAST_MOTION * prepared.binning:
        return outcome
    has_tracks = any(map(len, outcome.given.tracks))
    if guard("no motion from few markers", not has_tracks and markers.natural_count < MANY_MARKERS):
        return outcome
    if outcome.start.forbids(markers.alignment) or not hints_at_motion(prepared, markers, box):
        return outcome
    faint = not markers.are_clear(prepared.side)
    local = refine_locally(prepared, rigid, box, outcome.given, outcome.refinement, progress, faint=faint)
    return replace(outcome, local=local)


def _other_terms(start: Start, fit: JointFit) -> list[Term]:
    """Measure every term other than the markers, under the fit's present alignment."""
    closure = closure_of(start.measure.fine, fit.alignment, fit.views)
    return [closure] if closure and guard("opposite views", True) else []


def _closed(start: Start, fit: JointFit) -> Alignment:
    if terms := _other_terms(start, fit):
        fit.solve(terms)
    return fit.whole


def _without_lost_views(result: Result, markers: MarkerFit) -> Result:
    if not guard("lost views", 0 < len(markers.lost) <= MOST_LOST * len(markers.views)):
        return result
    note = f"Excluded the views at {list_tilts(result.alignment.tilts[markers.lost])}, which show no markers."
    return replace(result, alignment=result.alignment.excluding(markers.lost), notes=(*result.notes, note))


def _on_gold_alone(prepared: PreparedSeries, result: Result, beads: Tracks, model: Model, progress: Progress) -> Result:
    # Faint beads give many short tracks, which cannot place a view by themselves.
    in_views = np.quantile(beads.seen[:, result.alignment.included].sum(axis=0), 0.25)
    if not result.tracks or not guard("gold alone", len(beads) >= PLENTY_OF_GOLD and in_views >= PLENTY_IN_A_VIEW):
        return result
    fit = adjust_bundle(result.tracks, result.alignment, prepared.series.angles, FitSettings(), progress)
    # The joint fit held this gold too. Tracks that lead far from it followed noise.
    if alignment_error(fit.alignment, result.alignment, model.probes) > max(model.uncertainty, SAME_FIT):
        return result
    last = fit.result("There is gold enough to place every view, so the last fit was to the tracks alone.")
    return replace(last, notes=(*result.notes, *last.notes), curves={**result.curves, **last.curves})


def _no_worse_than_input(result: Result, start: Start, model: Model) -> Result:
    if not start.is_input:
        return result
    before, after = start.measure.compare(start.alignment, result.alignment)
    # Neither was fitted to the measure, so half of its usual margin will do.
    if not guard("input kept", after.agreement < before.agreement - CLEARLY / 2):
        return result
    begun = replace(model.begun, alignment=start.alignment.replace(excluded=result.alignment.excluded))
    kept = begun.alignment if start.is_given else _closed(start, JointFit(begun, 0.0))
    note = f"No refinement predicted the views as well as {start.chosen.source}, so that was kept."
    return Result(kept, (*start.notes, Message(note, kind="doubt")), tracks=result.tracks)


def _tracked_gold(
    prepared: PreparedSeries, gold: Gold | None, geometry: Alignment, deleted: Tracks, progress: Progress
) -> tuple[Tracks, list[str]]:
    """Return the beads' tracks, and a note about them."""
    if gold is None:
        return Tracks.empty(len(geometry)), []
    progress.report(0, "Tracking gold")
    try:
        result = fit_to_gold(prepared, gold, geometry, BeadSettings(), progress.silent())
    except TiltwrightError as error:
        return Tracks.empty(len(geometry)), [f"The gold could not be used. {error}"]
    assert result.tracks is not None
    return result.tracks.apart_from(deleted, gold.diameter / 2), [result.notes[0]]


def _describe(markers: MarkerFit, model: Model, beads: Tracks, seeds: Tracks) -> str:
    counts = {"natural markers": markers.natural_count, "gold beads": len(beads), "of your tracks": len(seeds)}
    if not (used := [f"{count} {name}" for name, count in counts.items() if count]):
        return "The specimen has no compact features that could serve as markers."
    moved = alignment_error(markers.alignment, model.alignment, model.probes)
    return f"One fit with {' and '.join(used)} moved the views by {moved:.2f} px."
