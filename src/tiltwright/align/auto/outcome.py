"""The second half of `auto`: from the best model of the images to one fit with every marker."""

from dataclasses import dataclass, replace

import numpy as np

from tiltwright.align.auto.search import AXIS_DISAGREEMENT, Start
from tiltwright.align.consistency.method import as_result
from tiltwright.align.consistency.refine import Refinement
from tiltwright.align.landmarks.beads import BeadSettings, fit_to_gold
from tiltwright.align.landmarks.bundle import adjust_bundle
from tiltwright.align.landmarks.gold import Gold
from tiltwright.align.landmarks.unknowns import FitSettings
from tiltwright.align.local.refine import HINT, LEAST_MOTION, LocalFit, refine_locally
from tiltwright.align.markers.neighbours import shared_residual
from tiltwright.align.markers.refine import MarkerFit, refine_on_markers
from tiltwright.align.markers.search import Given
from tiltwright.align.markers.shown import best_tracks
from tiltwright.align.search.closure import closure_of
from tiltwright.align.search.focus import disagreement
from tiltwright.align.search.measure import CLEARLY
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.align.thick.depth import is_thick
from tiltwright.align.total_variation.background import has_solid_bodies
from tiltwright.align.total_variation.refine import refine_by_total_variation
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, rms
from tiltwright.model.errors import TiltwrightError, UnsuitableMethodError
from tiltwright.model.messages import Message
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.model.tracks import Tracks
from tiltwright.model.turns import axis_gap, list_tilts
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points

PLENTY_OF_GOLD, PLENTY_IN_A_VIEW = 15, 10
SAME_FIT = 0.5
"""Pixels. Two fits of the same gold agree if they are nearer each other than this."""
MOST_LOST = 0.1
"""If a larger share of the views shows no markers, it is the alignment that is at fault."""
SAME_TRACK = 2.0
"""Pixels between two tracks of one feature."""
CLEAR_SCORE = 0.45
"""In a slab with a lower held-out score, any local motion shows as neighbouring markers that stray together."""
THICKEST_SLAB = 0.6
"""The greatest thickness of a slab, as a share of the view's width.

The faces of anything thicker are seldom in view, and do not hold the refinement.
"""
TOTAL_VARIATION_REACH = 0.35
"""Binned pixels. The fit of solid bodies is often this far off, so it is not tried against a surer refinement."""
OVERCONFIDENCE = 2.0
"""On solid bodies, the consistency refinement is about this many times as far off as it says."""


@dataclass(frozen=True, eq=False)
class Model:
    """What the images as a whole gave, and the markers then correct."""

    name: str
    alignment: Alignment
    uncertainty: float
    """Its own estimate of its error, in raw pixels."""
    box: SpecimenBox
    probes: Array
    """Points (X, Y, Z) spread through the specimen."""
    axis_uncertainty: float = 0.0
    """Degrees, where `uncertainty` does not cover the axis."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of `auto`, with the stages that led to it."""

    rigid: Result
    """The result before any local motion is added."""
    start: Start
    refinement: Refinement
    model: Model
    markers: MarkerFit
    given: Given
    local: LocalFit | None = None
    """If the markers hinted at local motion, whether or not it was then proven."""

    @property
    def kept_motion(self) -> LocalFit | None:
        return self.local if self.local and self.local.is_proven else None

    @property
    def result(self) -> Result:
        if self.local is None:
            return self.rigid
        alignment = self.local.alignment if self.local.is_proven else self.rigid.alignment
        return replace(self.rigid, alignment=alignment, notes=(*self.rigid.notes, *self.local.notes))


@dataclass(frozen=True, eq=False)
class UserMarkers:
    seeds: Tracks
    """Tracks that the user began or corrected."""
    deleted: Tracks

    @classmethod
    def none(cls, views: int) -> "UserMarkers":
        return cls(Tracks.empty(views), Tracks.empty(views))


def finish(
    prepared: PreparedSeries,
    start: Start,
    refinement: Refinement,
    gold: Gold | None,
    users: UserMarkers,
    exclude: bool,
    progress: Progress,
) -> Outcome:
    refined = as_result(refinement)
    notes = [*start.notes, *refined.notes]
    models = _models(prepared, start, refinement, notes)
    model, *rivals = _with_total_variation(prepared, start, refinement, models, progress.part(0, 0.4))
    beads = _tracked_gold(prepared, gold, model.alignment, users.deleted, notes, progress.part(0.4, 0.5))
    given = Given((users.seeds.positions, beads.positions), users.deleted.positions)
    markers = refine_on_markers(prepared, model.alignment, model.uncertainty, model.box, given, progress.part(0.5, 1))
    if markers.shared_drift and model.name != "total variation":  # whose outlines wander together by themselves
        model = replace(model, uncertainty=markers.shared_drift)
        again = refine_on_markers(prepared, model.alignment, model.uncertainty, model.box, given, progress.part(1, 1))
        # Markers that turn the axis further have found another one, which it is for the verdict to suggest.
        if axis_gap(again.alignment.axis, model.alignment.axis) < AXIS_DISAGREEMENT:
            markers = again
    for rival in rivals if _move(markers, model) > model.uncertainty else ():
        other = refine_on_markers(prepared, rival.alignment, rival.uncertainty, rival.box, given, progress.part(1, 1))
        if other.marker_sets and _move(other, rival) < _move(markers, model) / 2:
            model, markers = rival, other
    if model.name == "total variation":
        notes.append("The specimen is solid bodies in empty space. A fit of their volume was surer, so that was used.")
    notes.append(_describe(markers, model, len(beads), len(users.seeds)))
    # Tracks with a diameter are all taken for gold, and may be erased from the volume.
    found = beads if len(beads) else Tracks.found(best_tracks(markers, prepared.side))
    tracks = users.seeds.joined(found.apart_from(users.seeds, SAME_TRACK))
    alignment = markers.alignment
    if exclude and 0 < len(markers.lost) <= MOST_LOST * len(markers.views):
        alignment = alignment.excluding(markers.lost)
        notes.append(f"Excluded the views at {list_tilts(alignment.tilts[markers.lost])}, which show no markers.")
    result = replace(refined, alignment=alignment, notes=tuple(notes), tracks=tracks or None)
    if _has_plenty_in_most_views(beads, alignment):
        fit = adjust_bundle(tracks, alignment, prepared.series.angles, FitSettings(), progress.silent())
        fitted = fit.result("There is gold enough to place every view, so the last fit was to the tracks alone.")
        # The markers' fit held this gold too. Tracks that lead far from it followed noise.
        if alignment_error(fitted.alignment, alignment, model.probes) < max(model.uncertainty, SAME_FIT):
            result = replace(fitted, notes=(*notes, *fitted.notes), curves={**refined.curves, **fitted.curves})
    if start.is_input and _predicts_worse(start, result.alignment):
        kept = start.alignment.replace(excluded=result.alignment.excluded)
        note = f"No refinement predicted the views as well as {start.chosen.source}, so that was kept."
        result = Result(kept, (*start.notes, Message(note, kind="doubt")), tracks=result.tracks)
    return Outcome(_closed(result, start, model.uncertainty), start, refinement, model, markers, given)


def without_markers(prepared: PreparedSeries, start: Start, refinement: Refinement) -> Outcome:
    """Return the outcome from the images alone, as if the specimen had no markers."""
    model, none = _models(prepared, start, refinement, [])[0], UserMarkers.none(len(prepared)).seeds.positions
    markers = MarkerFit.none(model.alignment, model.uncertainty, prepared.side)
    result = _closed(Result(model.alignment), start, model.uncertainty)
    return Outcome(result, start, refinement, model, markers, Given((none,), none))


def _closed(result: Result, start: Start, uncertainty: float) -> Result:
    """Move the centre of rotation to where the ends of a half turn put it, if they clearly disagree with `result`."""
    closure = closure_of(start.measure.fine, result.alignment)
    if closure is None or closure.error < uncertainty or abs(closure.offset) < 3 * closure.scatter:
        return result
    moved = result.alignment.shifted(np.tile([-closure.offset, 0.0], (len(result.alignment), 1)))
    note = f"The first and last views are mirror images about another centre, so that moved by {closure.offset:.1f} px."
    return replace(result, alignment=moved, notes=(*result.notes, note))


def _predicts_worse(start: Start, alignment: Alignment) -> bool:
    """Neither was fitted to the measure, so half of its usual margin will do."""
    before, after = start.measure.compare(start.alignment, alignment)
    return after.agreement < before.agreement - CLEARLY / 2


def _has_plenty_in_most_views(beads: Tracks, alignment: Alignment) -> bool:
    """Faint beads give many short tracks, which cannot place a view by themselves."""
    in_views = np.isfinite(beads.positions[:, alignment.included, 0]).sum(axis=0)
    return len(beads) >= PLENTY_OF_GOLD and bool(np.quantile(in_views, 0.25) >= PLENTY_IN_A_VIEW)


def with_local_motion(prepared: PreparedSeries, outcome: Outcome, progress: Progress) -> Outcome:
    if outcome.model.name == "total variation":  # their markers are outlines, which slide as the bodies turn
        return outcome
    # A rigid fit loses faint markers where they move, so on a noisy slab those that are left show nothing.
    is_clear = not prepared.specimen.fills_view or outcome.refinement.score < CLEAR_SCORE
    is_clear |= is_thick(prepared, outcome.start.alignment.tilts[outcome.start.alignment.included])
    stray_together = shared_residual(outcome.markers.marker_sets, prepared.side) >= LEAST_MOTION
    if is_clear and not stray_together:
        return outcome
    # A compact specimen's outlines stray together by themselves, so they too must first show a gain.
    least_gain = -np.inf if stray_together and prepared.specimen.fills_view else HINT
    rigid, box = outcome.rigid.alignment, outcome.model.box
    local = refine_locally(prepared, rigid, box, outcome.given, outcome.refinement, progress, least_gain=least_gain)
    return replace(outcome, local=local)


def overconfidence_in_noise(refinement: Refinement) -> float:
    """In noisy views a fit follows its own model more than the data, whose disagreement then shows less."""
    return 1 + 5 * refinement.score**2


def _models(prepared: PreparedSeries, start: Start, refinement: Refinement, notes: list[str]) -> list[Model]:
    """The model with the least uncertainty, and then any other that the markers may yet prefer."""
    coarse = start.alignment
    rows, columns = coarse.aligned_shape(prepared.series.view_shape)
    box, coarse = SpecimenBox(columns, rows, columns), coarse.replace(excluded=refinement.alignment.excluded)
    thin = refinement.thickness is not None and refinement.thickness < THICKEST_SLAB * columns
    if thin and refinement.pretilt is not None and refinement.thickness is not None:
        # Steep views see further to the sides, and frost or gold lies outside the faces.
        box = SpecimenBox(1.2 * columns, rows, 1.3 * refinement.thickness + 0.1 * prepared.side, refinement.pretilt)
    uncertainty = rms(refinement.uncertainty) * overconfidence_in_noise(refinement)
    overfilled = prepared.specimen.fills_view and not thin
    best = Model(
        "consistency", refinement.alignment, uncertainty, box, box.probes if overfilled else refinement.markers
    )
    before, after = start.measure.compare(coarse, refinement.alignment)
    gain = after.correlations.mean() - before.correlations.mean()
    models, apart = [best], alignment_error(coarse, best.alignment, best.probes)
    begun = replace(best, name="start", alignment=coarse, uncertainty=disagreement(before))
    # Without an outline the refinement hardly sees a slow drift, so there it has to earn its place.
    is_unearned = gain < 0 or (gain < CLEARLY / 4 and begun.uncertainty < uncertainty)
    if gain < -CLEARLY or (prepared.specimen.fills_view and is_unearned):
        notes.append("Distant views did not confirm that refinement, so its start was used in its place.")
        models = [begun]
    elif gain < 0 and apart / 2 > uncertainty:  # it has moved along a slow wave, which close views hardly show
        models = [replace(each, uncertainty=apart / 2) for each in (best, begun)]
    return models


def _with_total_variation(
    prepared: PreparedSeries, start: Start, refinement: Refinement, models: list[Model], progress: Progress
) -> list[Model]:
    """Put a fit of solid bodies before the `models`, if it is surer than they are."""
    coarse = start.alignment.replace(excluded=refinement.alignment.excluded)
    stated = models[0].uncertainty if models[0].name == "start" else rms(refinement.uncertainty)
    reach = TOTAL_VARIATION_REACH * prepared.binning
    if OVERCONFIDENCE * stated < reach or not has_solid_bodies(prepared, coarse.included):
        return models
    try:
        by_variation = refine_by_total_variation(prepared, coarse, progress)
    except UnsuitableMethodError:
        return models
    box = by_variation.box
    probes = box.in_specimen(box_of_points((box.width / 2, box.length / 2, box.depth / 2)))
    # Where bodies are not solid enough for the model, its answer changes with the binning.
    uncertainty = max(
        rms(by_variation.uncertainty), alignment_error(by_variation.alignment, by_variation.coarse, probes)
    )
    if uncertainty > OVERCONFIDENCE * stated:
        return models
    return [
        Model("total variation", by_variation.alignment, uncertainty, box, probes, by_variation.axis_uncertainty),
        *models,
    ]


def _move(markers: MarkerFit, model: Model) -> float:
    return alignment_error(markers.alignment, model.alignment, model.probes)


def _tracked_gold(
    prepared: PreparedSeries,
    gold: Gold | None,
    geometry: Alignment,
    deleted: Tracks,
    notes: list[str],
    progress: Progress,
) -> Tracks:
    if gold is None:
        return Tracks.empty(len(geometry))
    progress.report(0, "Tracking gold")
    try:
        beads = fit_to_gold(prepared, gold, geometry, BeadSettings(), progress.silent()).tracks
    except TiltwrightError as error:
        notes.append(f"The gold could not be used. {error}")
        return Tracks.empty(len(geometry))
    assert beads is not None
    notes.append(f"Found {gold.count} gold beads, {gold.diameter:.1f} px across, in the least tilted view.")
    return beads.apart_from(deleted, gold.diameter / 2)


def _describe(markers: MarkerFit, model: Model, beads: int, seeds: int) -> str:
    natural = sum(len(marker_set.points) for marker_set in markers.marker_sets[: markers.natural])
    counts = {"natural markers": natural, "gold beads": beads, "of your tracks": seeds}
    if not (used := [f"{count} {name}" for name, count in counts.items() if count]):
        return "The specimen has no compact features that could serve as markers."
    return f"One fit with {' and '.join(used)} moved the views by {_move(markers, model):.2f} px."
