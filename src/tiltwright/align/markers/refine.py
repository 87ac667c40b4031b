"""The refinement on markers, from the largest to the smallest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tiltwright.align.estimate.joint import JointFit, Term
from tiltwright.align.estimate.proposal import PRECISE_ENOUGH, Proposal
from tiltwright.align.guards import guard
from tiltwright.align.markers.boxes import BoxedSpots, finer_sightings
from tiltwright.align.markers.marker_set import MarkerSet, count_features_once
from tiltwright.align.markers.neighbours import shared_residual
from tiltwright.align.markers.search import Given, MarkerSearch, binnings_for
from tiltwright.align.markers.strays import find_strays
from tiltwright.align.markers.term import MarkerTerm
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.arrays import Array, rms
from tiltwright.model.parallel import map_threads, serial_blas
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, view_spreads

OtherTerms = Callable[[], list[Term]]
"""Measures further evidence under the fit's present alignment."""

MOST_WANDER = 13
"""Markers that wander by more than so many times the start's uncertainty bring in more faults than they remove."""
FAINT_WANDER = 2.5
"""Faint markers wander by at least so many times their radius, so a crowd of large ones is not worth collecting."""
CLEAR_DRIFT = 2.0
"""A shared drift is clear at so many times the start's uncertainty, and so many times the specimen's bending."""
CLEAR_SCATTER = 1.4 / 512
"""A marker that scatters by more than this share of the view's side, and by 1.4 px, may be a chance peak."""
MOST_ROUNDS = 8
"""After more rounds, faint markers would settle on whatever geometry they were found under, and seem to confirm it."""
MOVES_TO_COME = 2
"""A fit that has settled has about this many times its last move to go. Any other has as far again."""
SETTLED_BELOW, FINISHED_BELOW = 0.05, (0.005, 0.02)
"""A round's move, in binned pixels, at the coarser binnings and at the finest."""


@dataclass(frozen=True, eq=False)
class MarkerFit:
    alignment: Alignment
    views: Array
    """The views that were fitted, by ascending tilt. `fit` and `marker_sets` hold only these."""
    fit: JointFit
    marker_sets: list[MarkerSet]
    """The markers as last measured: the natural ones, and then the given tracks."""
    natural: int
    """How many of the sets are natural."""
    still_to_go: float
    """A guess at how much further more rounds would move the views, in raw pixels."""
    lost: Array
    """Views that show none of the markers, nor any near where they should be."""
    shared_drift: float
    """Raw pixels by which the markers that were left out for wandering say that the result is off; 0 if they do not."""
    wandering: list[MarkerSet]
    """Those markers themselves."""

    @property
    def natural_count(self) -> int:
        return sum(len(each.points) for each in self.marker_sets[: self.natural])

    def clear_share(self, side: float) -> float:
        """Return the share of the markers' weight that lies with those that can be seen in single views."""
        clear, every = self._weights(side)
        return float(clear.sum() / (every.sum() + 1e-30))

    def clear_count(self, side: float) -> int:
        return len(self._weights(side)[0])

    def are_clear(self, side: float) -> bool:
        return self.clear_share(side) > 0.5

    def _weights(self, side: float) -> tuple[Array, Array]:
        """Return the mean weights of the clear markers, and of all."""
        weights = np.concatenate([[0.0], *(each.weights.mean(axis=(1, 2)) for each in self.marker_sets)])
        return weights[weights > max(CLEAR_SCATTER * side, 1.4) ** -2], weights

    @classmethod
    def none(cls, proposal: Proposal, uncertainty: float) -> "MarkerFit":
        """Return the fit to no markers, which leaves the proposal as it is."""
        fit = JointFit(proposal, uncertainty)
        return cls(proposal.alignment, fit.views, fit, [], 0, 0.0, fit.views[:0], 0.0, [])


def refine_on_markers(
    prepared: PreparedSeries, fit: JointFit, box: SpecimenBox, given: Given, others: OtherTerms, progress: Progress
) -> MarkerFit:
    """Find the compact features in `box`, and solve the `fit` with them, the `given` tracks and any other terms."""
    start, binnings = fit.whole, binnings_for(prepared, box)
    search = _Search(prepared, fit, box, given, others, progress)

    def settle(level: int) -> tuple[float, bool]:
        """The last round's move, and whether it was small enough to stop at."""
        binning = binnings[level]
        for _ in range(MOST_ROUNDS):
            progress.report((level / len(binnings)) ** 2, "Fitting the specimen's own markers", search.alignment)
            moved = search.run_round()
            # Faint markers give up the error a little at a time, so a small move after a small one is no end.
            finished = np.clip(0.15 * alignment_error(search.alignment, start, box.probes) / binning, *FINISHED_BELOW)
            if moved < binning * (finished if binning == binnings[-1] else SETTLED_BELOW):
                return moved, True
        return moved, False

    def is_precise_after(moved: float) -> bool:
        spreads = view_spreads(fit.alternatives(1.0, fit.uncertainty), fit.alignment, box.probes)
        return max(moved, rms(spreads)) < PRECISE_ENOUGH

    with serial_blas:
        for level, binning in enumerate(binnings):
            search.markers.spots += search.markers.spots_at(binning)
            moved, is_settled = settle(level)
            if is_precise := is_precise_after(moved):
                break
        while not is_precise and binning % 2 == 0 and binning > (prepared.settings.binning or 1):
            binning //= 2
            if not search.look_closer(BoxedSpots(prepared, fit.views, binning, progress)):
                break
            moved, is_settled = settle(level)
            is_precise = is_precise_after(moved)
    still_to_go = moved * (MOVES_TO_COME if is_settled else MOST_ROUNDS)
    sets, drift = search.marker_sets, search.shared_drift(prepared.side)
    natural = len(sets) - len(search.markers.given)
    return MarkerFit(search.alignment, fit.views, fit, sets, natural, still_to_go, search.lost, drift, search.wandering)


class _Search:
    def __init__(
        self,
        prepared: PreparedSeries,
        fit: JointFit,
        box: SpecimenBox,
        given: Given,
        others: OtherTerms,
        progress: Progress,
    ) -> None:
        self.views, self.fit = fit.views, fit
        self.marker_sets: list[MarkerSet] = []
        self.lost = self.views[:0]
        self.wandering: list[MarkerSet] = []
        self.markers = MarkerSearch(prepared, self.views, box, given, progress)
        self.markers.faint_below = MOST_WANDER * fit.uncertainty / FAINT_WANDER
        self._others, self._uncertainty, self._box, self._progress = others, fit.uncertainty, box, progress

    @property
    def alignment(self) -> Alignment:
        return self.fit.whole

    def shared_drift(self, side: float) -> float:
        """Markers also wander when the start is far surer than it should be. Neighbours then wander together."""
        if not self.wandering:
            return 0.0
        shared = shared_residual([*self.marker_sets, *self.wandering], side)
        is_clear = shared > CLEAR_DRIFT * self._uncertainty
        return shared if is_clear and shared > CLEAR_DRIFT * shared_residual(self.marker_sets, side) else 0.0

    def look_closer(self, spots: BoxedSpots) -> bool:
        """Add the smallest markers as these finer `spots` show them, if they show them better."""
        smallest = [each for each in self.marker_sets if 0 < each.sightings.radius <= 3 * spots.radius]
        found = finer_sightings(spots, self.fit.alignment, smallest) if smallest else None
        if found is None or not guard("markers in boxes", True):
            return False
        self.markers.boxed.append(found)
        return True

    def run_round(self) -> float:
        """Measure the markers and the other terms afresh, and fit them. Returns the views' move."""
        geometry = self.fit.alignment
        self.markers.forget(geometry)
        blobs, rims = self.markers.measure(geometry)
        marker_set = partial(MarkerSet, geometry=geometry)
        natural = map_threads(
            marker_set, [each for each in (*blobs, *rims, *self.markers.boxed) if each], self._progress
        )
        most = MOST_WANDER * self._uncertainty
        self.marker_sets = [each for each in natural if not guard("wandering markers", each.wander > most)]
        self.wandering = [each for each in natural if each not in self.marker_sets]
        self.marker_sets += map(marker_set, self.markers.given)
        terms = self._others()
        if self.marker_sets:
            count_features_once(self.marker_sets)
            terms.append(MarkerTerm(self.marker_sets))
        if not terms:
            return 0.0
        self.fit.solve(terms)
        spots, richest = max(zip(self.markers.spots, blobs, strict=True), key=lambda pair: len(pair[1]))
        strays, is_lost = find_strays(spots, self.fit.alignment, triangulate(self.fit.alignment, richest.positions))
        self.lost = self.views[is_lost]
        if guard("stray views", strays.any()):
            self.fit.move_views(strays)
        return alignment_error(self.fit.alignment, geometry, self._box.probes)
