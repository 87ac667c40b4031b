"""The rounds of measuring the markers and fitting the deformation, and the decision to keep it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tiltwright.align.consistency.heldout import held_out_misfit
from tiltwright.align.consistency.refine import Refinement
from tiltwright.align.local.fit import FOLDS, DeformationFit
from tiltwright.align.local.order import recorded_times
from tiltwright.align.local.shapes import Shapes
from tiltwright.align.markers.marker_set import MarkerSet, Sightings, count_features_once
from tiltwright.align.markers.refine import MarkerFit
from tiltwright.align.markers.search import Given, MarkerSearch, binnings_for
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, evenly, rms
from tiltwright.model.parallel import map_threads, serial_blas
from tiltwright.model.parameters import RIGID, slopes, stepped
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, marker_residuals, view_spreads

MOST_VIEWS, FEWEST_VIEWS = 71, 12
"""The deformation in further views follows from those before and after them."""
HINT, PROOF = 25.0, 100.0
"""Gains on markers left out: enough to look into, and enough to keep."""
LEAST_MOTION = 0.15
"""Pixels. Less is not worth the slower reconstruction."""
LEAST_EXPLAINED = 0.5
"""A real motion takes about its own size out of the residual of left-out markers, and must take this share."""
HOPEFUL_ROUNDS = 3
"""In the first rounds the markers' wander is taken for motion."""
MOST_ROUNDS = 4
"""The most rounds at each of the two finest binnings."""
SETTLED_BELOW = 0.04
"""A round's move, in binned pixels."""
WITNESSES = 40
"""How many of the clearest markers the residuals are reported for."""
SAME_SCORE = 1.05
"""Held-out scores within this ratio are alike. They see the motion only at the specimen's middle depth."""


@dataclass(frozen=True, eq=False)
class LocalFit:
    alignment: Alignment
    fit: DeformationFit
    marker_sets: list[MarkerSet]
    """The markers as last measured, in the views of the `fit`."""
    moved: float
    """RMS pixels beyond the best global part."""
    residuals: tuple[float, float]
    """RMS pixels of the clearest markers when left out of the fit: without the motion and with it."""
    scores: tuple[float, float]
    """How badly the other views predict each view: for the start, and with the motion."""
    uncertainties: Array
    """RMS pixels by which the motion may be wrong, in each view of the `fit`."""

    @property
    def is_proven(self) -> bool:
        without, with_it = self.residuals
        explained = np.sqrt(max(without**2 - with_it**2, 0))
        markers_gain = self.fit.gain > PROOF and bool(explained > max(LEAST_MOTION, LEAST_EXPLAINED * self.moved))
        # The outlines of a few large bodies slide as they turn, and so agree on a motion that the images refute.
        images_agree = self.scores[1] < SAME_SCORE * self.scores[0]
        return markers_gain and images_agree and self.moved > max(LEAST_MOTION, rms(self.uncertainties))

    @property
    def notes(self) -> tuple[str, ...]:
        without, with_it = self.residuals
        check = (
            f"Markers that were left out of its fit lie {with_it:.2f} px from their paths, "
            f"and {without:.2f} px without it."
        )
        if not self.is_proven:
            return (f"Local motion of {self.moved:.2f} px was tried and dropped, for too little gain. {check}",)
        found = f"The specimen moves locally by {self.moved:.2f} px, which the alignment follows. {check}"
        if self.fit.order is None:
            return (found,)
        return found, f"The files give no order of exposure. The motion best fits views taken {self.fit.order}."


def hints_at_motion(prepared: PreparedSeries, markers: MarkerFit, box: SpecimenBox) -> bool:
    """Whether a deformation would gain enough, on the markers of a rigid fit, to be worth measuring them afresh."""
    chosen = evenly(np.arange(len(markers.views)), MOST_VIEWS // 2)
    fit = DeformationFit(markers.alignment, markers.views[chosen], Shapes(box), recorded_times(prepared.series))
    kinds = [each.sightings.of_views(chosen) for each in markers.marker_sets]
    with serial_blas:
        if marker_sets := _marker_sets(kinds, markers.alignment.of_views(fit.views), hopeful=True):
            fit.solve(marker_sets)
    return fit.gain > HINT


def refine_locally(
    prepared: PreparedSeries,
    start: Alignment,
    box: SpecimenBox,
    given: Given,
    refinement: Refinement,
    progress: Progress,
    natural: bool = True,
    faint: bool = False,
) -> LocalFit | None:
    """Add to the rigid `start` the deformation that the markers in `box` show. None if they are too few.

    The images check the result, on the terms of the `refinement`. `faint` markers cost the most time.
    """
    views = evenly(start.included, MOST_VIEWS)
    fit = DeformationFit(start, views, Shapes(box), recorded_times(prepared.series))
    search, binnings = MarkerSearch(prepared, views, box, given, progress), binnings_for(prepared, box)
    search.faint_below = np.inf if faint else 0.0
    done, marker_sets, moved = 0, list[MarkerSet](), 0.0
    with serial_blas:
        for level, binning in enumerate(binnings):
            if natural:
                search.spots += search.spots_at(binning)
            if level < len(binnings) - 2:
                continue
            for turn in range(MOST_ROUNDS):
                progress.report(done / (2 * MOST_ROUNDS), "Fitting local motion")
                before, hopeful = fit.alignment.of_views(views), done < HOPEFUL_ROUNDS
                search.forget(before)
                blobs, rims = search.measure(before)
                marker_sets = _marker_sets([*blobs, *rims, *search.given], before, hopeful)
                if not marker_sets:
                    break
                fit.solve(marker_sets, reconsider_order=turn == 0)
                done, moved = done + 1, alignment_error(fit.alignment.of_views(views), before, box.probes)
                if moved < SETTLED_BELOW * binning:
                    if not hopeful:
                        break
                    done = HOPEFUL_ROUNDS
    if not marker_sets:
        return None
    alignment = with_best_global_part(fit.alignment, fit.shapes)
    size = alignment_error(alignment.rigid, alignment, box.probes)
    quiet = progress.silent()
    without, with_it = (held_out_misfit(prepared, each, refinement, quiet)[1].score for each in (start, alignment))
    residuals = _left_out_residuals(fit, alignment.rigid, marker_sets)
    spreads = view_spreads(fit.alternatives(), fit.alignment.of_views(views), box.probes)
    return LocalFit(alignment, fit, marker_sets, size, residuals, (without, with_it), np.hypot(spreads, moved))


def _marker_sets(kinds: list[Sightings], geometry: Alignment, hopeful: bool) -> list[MarkerSet]:
    kinds = [each for each in kinds if len(each)]
    if len(geometry) < FEWEST_VIEWS or sum(map(len, kinds)) < 2 * FOLDS:
        return []
    marker_sets = map_threads(partial(MarkerSet, geometry=geometry), kinds)
    if hopeful:
        # Kinds that wander far more than the steadiest do so by themselves. One kind alone may be steady by luck.
        wanders = sorted(each.wander for each in marker_sets if len(each.points) >= FOLDS) or [np.inf]
        marker_sets = [each for each in marker_sets if each.wander <= 2 * wanders[:2][-1]]
        for marker_set in marker_sets:
            marker_set.take_wander_for_motion()
    count_features_once(marker_sets)
    return marker_sets


def with_best_global_part(alignment: Alignment, shapes: Shapes) -> Alignment:
    """The same geometry, with each view's shift, rotation, magnification and tilt taking up all that they can."""
    assert alignment.motion is not None
    probes = shapes.box.probes
    by_view, moves = slopes(alignment.as_seen(probes), RIGID), alignment.displacements(probes)
    normal, pull = np.einsum("adpv,bdpv->vab", by_view, by_view), np.einsum("adpv,pvd->va", by_view, moves)
    rigid = stepped(alignment.rigid, dict(zip(RIGID, np.linalg.solve(normal, pull[..., None])[..., 0].T, strict=True)))
    return shapes.deformed(rigid, alignment.project(shapes.nodes), alignment.motion.times)


def _left_out_residuals(fit: DeformationFit, rigid: Alignment, marker_sets: list[MarkerSet]) -> tuple[float, float]:
    points = np.concatenate([marker_set.points for marker_set in marker_sets])
    places = np.concatenate([marker_set.sightings.positions for marker_set in marker_sets])
    weights = np.concatenate([marker_set.weights.min(axis=2) for marker_set in marker_sets])
    is_witness = weights.sum(axis=1) >= np.sort(weights.sum(axis=1))[-WITNESSES:][0]
    squares = np.zeros(2)
    for members, predicted in fit.left_out(points):
        if (chosen := members & is_witness).any():
            residuals = (marker_residuals(each, places[chosen]) for each in (rigid.of_views(fit.views), predicted))
            squares += [np.nansum(weights[chosen, :, None] * each**2) for each in residuals]
    without, with_it = np.sqrt(squares / weights[is_witness].sum())
    return float(without), float(with_it)
