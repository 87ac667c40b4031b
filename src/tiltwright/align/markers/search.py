"""Finding and measuring the markers of every size, under a geometry that improves from round to round."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import spatial

from tiltwright.align.markers.find import find_points
from tiltwright.align.markers.marker_set import Sightings
from tiltwright.align.markers.measure import CLIMBS, measure, on_peaks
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
MOST_VOXELS = 100e6
"""The volume in which the finest markers are sought. It is made in blocks, so this bounds only the time."""
FEWEST_PIXELS = 32
"""A view that is binned to fewer pixels across holds no spot with its surroundings."""
MOST_RIMS = 30
"""The most rims of one size."""
LEAST_MOVE, SEARCH_AFTER = 0.01, 0.05
"""Binned pixels. After a smaller move of the views, markers would be measured in the same places; and after one that is
smaller than the second, the same ones would be found."""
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
        self.boxed: list[Sightings] = []
        """Markers that were measured once more, in finer views than any of the `spots`."""
        self.faint_below = 0.0
        """The radius below which faint markers are collected too, in their thousands."""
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
            if self._move(earlier, geometry) > SEARCH_AFTER * spots.binning:
                del self._candidates[spots], self._measured[spots]

    def measure(self, geometry: Alignment) -> tuple[list[Sightings], list[Sightings]]:
        """The blobs, one kind for each of the `spots`, and the rims of the larger ones."""

        def renew(spots: Spots) -> None:
            if spots not in self._candidates:
                self._candidates[spots] = geometry, self._find(spots, geometry)
            last, detail = self._measured.get(spots), self._detail_for(spots)
            is_stale = last is not None and self._move(last.geometry, geometry) > LEAST_MOVE * (detail or spots).binning
            if last is None or (is_stale and last.blobs):
                by_chance = self._box.highest_by_chance(spots.radius)
                blobs = measure(spots, geometry, self._candidates[spots][1], by_chance)
                last = _Measured(geometry, blobs) if last is None else replace(last, geometry=geometry, blobs=blobs)
            if detail is not None and (is_stale or detail is not last.detail):
                last = replace(last, detail=detail, rims=self._rims(spots, detail, last, geometry))
            self._measured[spots] = last

        map_threads(renew, self.spots[::-1], self._progress)
        measured = [self._measured[spots] for spots in self.spots]
        return [each.blobs for each in measured], [each.rims for each in measured if each.rims]

    def _move(self, earlier: Alignment, later: Alignment) -> float:
        return rms(later.project(self._box.probes) - earlier.project(self._box.probes))

    def _find(self, spots: Spots, geometry: Alignment) -> Array:
        points = on_peaks(
            spots, geometry, find_points(spots, geometry, self._box, spots.radius < self.faint_below, self._progress)
        )
        if self._unwanted is None:
            return points
        distances = spatial.distance.cdist(points, triangulate(geometry, self._unwanted))
        return points[distances.min(axis=1) > 3 * spots.radius]

    def _detail_for(self, spots: Spots) -> Spots | None:
        """The finer spots in which the rims of these are measured."""
        finer = [each for each in self.spots if each.size == SIZES[-1] and spots.binning / each.binning in (2, 4)]
        return finer[-1] if finer else None

    def _rims(self, spots: Spots, detail: Spots, last: _Measured, geometry: Alignment) -> Sightings | None:
        """Measure the rims that are known in this `detail` again, or else look for those of the best blobs."""
        best = last.blobs.subset(np.argsort(-last.blobs.weights.sum(axis=1))[:MOST_RIMS])
        near, climbs = (last.rims, 0) if detail is last.detail else (best, CLIMBS)
        if not near:
            return None
        return measure_rims(detail, geometry, triangulate(geometry, near.positions), RIM_WITHIN * spots.radius, climbs)
