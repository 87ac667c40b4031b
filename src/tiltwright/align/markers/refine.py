"""The refinement on markers, from the largest to the smallest."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tiltwright.align.consistency.refine import spread_views
from tiltwright.align.markers.fit import Fit
from tiltwright.align.markers.marker_set import MarkerSet, count_features_once
from tiltwright.align.markers.neighbours import shared_residual
from tiltwright.align.markers.search import Given, MarkerSearch, binnings_for
from tiltwright.align.markers.strays import find_strays
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads, serial_blas, together
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error

MOST_WANDER = 13
"""Markers that wander by more than so many times the start's uncertainty bring in more faults than they remove."""
CLEAR_DRIFT = 2.0
"""A shared drift is clear at so many times the start's uncertainty, and so many times the specimen's bending."""
USUAL_REACH = 0.3
"""A typical marker lies this share of the view's side from the centre."""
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
    fit: Fit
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

    @classmethod
    def none(cls, start: Alignment, uncertainty: float, side: float) -> "MarkerFit":
        """Return the fit to no markers, which leaves `start` as it is."""
        views = spread_views(start)
        return cls(
            start, views, Fit(start.of_views(views), uncertainty, USUAL_REACH * side), [], 0, 0.0, views[:0], 0.0
        )


def refine_on_markers(
    prepared: PreparedSeries, start: Alignment, uncertainty: float, box: SpecimenBox, given: Given, progress: Progress
) -> MarkerFit:
    """Find the compact features in `box`, and correct `start`, which may be `uncertainty` pixels off, to suit them."""
    search, binnings = _Search(prepared, start, uncertainty, box, given, progress), binnings_for(prepared, box)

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

    with serial_blas:
        search.markers.spots += search.markers.spots_at(binnings[0])
        for level, finer in enumerate(binnings[1:]):
            _, spots = together(partial(settle, level), partial(search.markers.spots_at, finer))
            search.markers.spots += spots
        moved, is_settled = settle(len(binnings) - 1)
    still_to_go = moved * (MOVES_TO_COME if is_settled else MOST_ROUNDS)
    natural = len(search.marker_sets) - len(search.markers.given)
    shared_drift = search.shared_drift(prepared.side)
    return MarkerFit(
        search.alignment, search.views, search.fit, search.marker_sets, natural, still_to_go, search.lost, shared_drift
    )


class _Search:
    def __init__(
        self,
        prepared: PreparedSeries,
        start: Alignment,
        uncertainty: float,
        box: SpecimenBox,
        given: Given,
        progress: Progress,
    ) -> None:
        self.views = spread_views(start)
        self.fit = Fit(start.of_views(self.views), uncertainty, USUAL_REACH * prepared.side)
        self.marker_sets: list[MarkerSet] = []
        self.lost = self.views[:0]
        self._wandering: list[MarkerSet] = []
        self.markers = MarkerSearch(prepared, self.views, box, given, progress)
        self._start, self._uncertainty, self._box, self._progress = start, uncertainty, box, progress

    @property
    def alignment(self) -> Alignment:
        return self._start.corrected_like(self.views, self.fit.alignment)

    def shared_drift(self, side: float) -> float:
        """Markers also wander when the start is far surer than it should be. Neighbours then wander together."""
        if not self._wandering:
            return 0.0
        shared = shared_residual([*self.marker_sets, *self._wandering], side)
        is_clear = shared > CLEAR_DRIFT * self._uncertainty
        return shared if is_clear and shared > CLEAR_DRIFT * shared_residual(self.marker_sets, side) else 0.0

    def run_round(self) -> float:
        """Find the markers afresh, and fit them. Returns the views' move."""
        geometry = self.fit.alignment
        self.markers.forget(geometry)
        blobs, rims = self.markers.measure(geometry)
        marker_set = partial(MarkerSet, geometry=geometry, reach=self.fit.reach)
        natural = map_threads(marker_set, [each for each in (*blobs, *rims) if each], self._progress)
        self.marker_sets = [each for each in natural if each.wander < MOST_WANDER * self._uncertainty]
        self._wandering = [each for each in natural if each not in self.marker_sets]
        self.marker_sets += map(marker_set, self.markers.given)
        if not self.marker_sets:
            return 0.0
        count_features_once(self.marker_sets)
        self.fit.solve(self.marker_sets)
        spots, richest = max(zip(self.markers.spots, blobs, strict=True), key=lambda pair: len(pair[1]))
        strays, is_lost = find_strays(spots, self.fit.alignment, triangulate(self.fit.alignment, richest.positions))
        self.lost = self.views[is_lost]
        self.fit.start = self.fit.start.replace(shifts=self.fit.start.shifts + strays)
        return alignment_error(self.fit.alignment, geometry, self._box.probes)
