"""Finding and measuring the markers of every size, under a geometry that improves from round to round."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import spatial

from tiltwright.align.markers.find import find_points
from tiltwright.align.markers.marker_set import Sightings
from tiltwright.align.markers.measure import measure
from tiltwright.align.markers.rims import measure_rims
from tiltwright.align.markers.spots import Spots
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.arrays import Array, rms
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

SIZES = (1.1, 0.7)
"""The sizes of the spots at each binning, as standard deviations in binned pixels."""
MOST_VOXELS = 30e6
FEWEST_PIXELS = 32
MOST_MARKERS, MOST_RIMS = 400, 30
"""The most markers and rims of one size."""
LEAST_MOVE = 0.001
"""Binned pixels. After a smaller move of the views, the same markers would be found, and in the same places."""
RIM_WITHIN = 4.5
"""A marker's rim is sought within so many of its spot's standard deviations."""


@dataclass(frozen=True, eq=False)
class Given:
    """What is known of markers beforehand. Each array holds raw positions, (tracks, views, 2), with NaN for gaps."""

    tracks: tuple[Array, ...] = ()
    """One array for each kind, such as gold and the user's seeds."""
    unwanted: Array = field(default_factory=lambda: np.zeros((0, 0, 2)))
    """Markers that the user has deleted."""


@dataclass(frozen=True, eq=False)
class _Measured:
    geometry: Alignment
    blobs: Sightings
    detail: Spots | None = None
    rims: Sightings | None = None


def binnings_for(prepared: PreparedSeries, box: SpecimenBox) -> list[int]:
    """The coarsest first."""
    finest, side = prepared.binning, min(prepared.series.view_shape)
    while box.width * box.length * box.depth / finest**3 > MOST_VOXELS:
        finest *= 2
    return [*(finest * each for each in (16, 8, 4, 2) if side >= FEWEST_PIXELS * finest * each), finest]


class MarkerSearch:
    """Every geometry that it is given, and all that it returns, holds only the `views`."""

    def __init__(
        self, prepared: PreparedSeries, views: Array, box: SpecimenBox, given: Given, progress: Progress
    ) -> None:
        self.spots: list[Spots] = []
        self.given = [kind for each in given.tracks if len(kind := Sightings.of_tracks(each[:, views]))]
        self._unwanted = given.unwanted[:, views] if len(given.unwanted) else None
        self._prepared, self._views, self._box, self._progress = prepared, views, box, progress
        self._candidates: dict[Spots, tuple[Alignment, Array]] = {}
        self._measured: dict[Spots, _Measured] = {}

    def spots_at(self, binning: int) -> list[Spots]:
        """Add these to `spots` to have markers found in them."""
        return [Spots(self._prepared, self._views, binning, size, self._progress) for size in SIZES]

    def forget(self, geometry: Alignment) -> None:
        """Have the markers found afresh if the views have moved, since a better geometry shows more."""
        for spots, (earlier, _) in list(self._candidates.items()):
            if self._move(earlier, geometry) > LEAST_MOVE * spots.binning:
                del self._candidates[spots], self._measured[spots]

    def measure(self, geometry: Alignment) -> tuple[list[Sightings], list[Sightings]]:
        """The blobs, one kind for each of the `spots`, and the rims of the larger ones."""

        def renew(spots: Spots) -> None:
            if spots not in self._candidates:
                self._candidates[spots] = geometry, self._find(spots, geometry)
            last, detail = self._measured.get(spots), self._detail_for(spots)
            if last is None or self._move(last.geometry, geometry) > LEAST_MOVE * (detail or spots).binning:
                by_chance = self._box.highest_by_chance(spots.radius)
                last = _Measured(geometry, measure(spots, geometry, self._candidates[spots][1], by_chance))
            if detail is not last.detail:
                last = replace(last, detail=detail, rims=self._rims(spots, detail, last.blobs, geometry))
            self._measured[spots] = last

        map_threads(renew, self.spots[::-1], self._progress)
        measured = [self._measured[spots] for spots in self.spots]
        return [each.blobs for each in measured], [each.rims for each in measured if each.rims]

    def _move(self, earlier: Alignment, later: Alignment) -> float:
        return rms(later.project(self._box.probes) - earlier.project(self._box.probes))

    def _find(self, spots: Spots, geometry: Alignment) -> Array:
        points = find_points(spots, geometry, self._box, MOST_MARKERS, self._progress)
        if self._unwanted is None:
            return points
        distances = spatial.distance.cdist(points, triangulate(geometry, self._unwanted))
        return points[distances.min(axis=1) > 3 * spots.radius]

    def _detail_for(self, spots: Spots) -> Spots | None:
        """The finer spots in which the rims of these are measured."""
        finer = [each for each in self.spots if each.size == SIZES[-1] and spots.binning / each.binning in (2, 4)]
        return finer[-1] if finer else None

    def _rims(self, spots: Spots, detail: Spots | None, blobs: Sightings, geometry: Alignment) -> Sightings | None:
        if detail is None or not len(blobs):
            return None
        best = blobs.subset(np.argsort(-blobs.weights.sum(axis=1))[:MOST_RIMS])
        return measure_rims(detail, geometry, triangulate(geometry, best.positions), RIM_WITHIN * spots.radius)
