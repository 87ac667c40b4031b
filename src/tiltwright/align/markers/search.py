"""Finding and measuring the markers of every size, under a geometry that improves from round to round."""

from dataclasses import dataclass, field

import numpy as np
from scipy import spatial

from tiltwright.align.markers.family import Sightings
from tiltwright.align.markers.find import find_points
from tiltwright.align.markers.measure import measure
from tiltwright.align.markers.rims import measure_rims
from tiltwright.align.markers.spots import Spots
from tiltwright.align.space import Box
from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

SIZES = (1.1, 0.7)
"""Of the spots at each binning, as standard deviations in binned pixels."""
MOST_VOXELS = 30e6
FEWEST_PIXELS = 32
MOST_MARKERS, MOST_RIMS = 400, 30
"""Of one size."""
RIM_WITHIN = 4.5
"""In units of a spot's standard deviation."""


@dataclass(frozen=True, eq=False)
class Given:
    """What is known of markers beforehand. Each array holds raw positions, (tracks, views, 2), with NaN for gaps."""

    tracks: tuple[Array, ...] = ()
    """One array for each kind, such as gold and the user's seeds."""
    unwanted: Array = field(default_factory=lambda: np.zeros((0, 0, 2)))
    """Markers that the user has deleted."""


def binnings_for(prepared: PreparedSeries, box: Box) -> list[int]:
    """The coarsest first."""
    finest, side = prepared.binning, min(prepared.series.view_shape)
    while box.width * box.length * box.depth / finest**3 > MOST_VOXELS:
        finest *= 2
    return [*(finest * each for each in (16, 8, 4, 2) if side >= FEWEST_PIXELS * finest * each), finest]


class MarkerSearch:
    """Every geometry that it is given, and all that it returns, holds only the `views`."""

    def __init__(self, prepared: PreparedSeries, views: Array, box: Box, given: Given, progress: Progress) -> None:
        self.spots: list[Spots] = []
        self.given = [kind for each in given.tracks if len(kind := Sightings.of_tracks(each[:, views]))]
        self._unwanted = given.unwanted[:, views] if len(given.unwanted) else None
        self._prepared, self._views, self._box, self._progress = prepared, views, box, progress
        self._candidates: dict[Spots, Array] = {}

    def add_spots(self, binning: int) -> None:
        self.spots += [Spots(self._prepared, self._views, binning, size, self._progress) for size in SIZES]

    def forget(self) -> None:
        """Have the markers found afresh, since a better geometry shows more."""
        self._candidates.clear()

    def measure(self, geometry: Alignment) -> tuple[list[Sightings], list[Sightings]]:
        """The blobs, one kind for each of the `spots`, and the rims of the larger ones."""
        for spots in self.spots:
            if spots not in self._candidates:
                self._candidates[spots] = self._find(spots, geometry)

        def of_size(spots: Spots) -> tuple[Sightings, Sightings | None]:
            blobs = measure(spots, geometry, self._candidates[spots], self._box.highest_by_chance(spots.radius))
            return blobs, self._rims(spots, blobs, geometry)

        measured = map_threads(of_size, self.spots, self._progress)
        return [blobs for blobs, _ in measured], [rims for _, rims in measured if rims]

    def _find(self, spots: Spots, geometry: Alignment) -> Array:
        points = find_points(spots, geometry, self._box, MOST_MARKERS, self._progress)
        if self._unwanted is None:
            return points
        distances = spatial.distance.cdist(points, triangulate(geometry, self._unwanted))
        return points[distances.min(axis=1) > 3 * spots.radius]

    def _rims(self, spots: Spots, blobs: Sightings, geometry: Alignment) -> Sightings | None:
        finer = [each for each in self.spots if each.size == SIZES[-1] and spots.binning / each.binning in (2, 4)]
        if not finer or not len(blobs):
            return None
        best = blobs.subset(np.argsort(-blobs.weights.sum(axis=1))[:MOST_RIMS])
        return measure_rims(finer[-1], geometry, triangulate(geometry, best.positions), RIM_WITHIN * spots.radius)
