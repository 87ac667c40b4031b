"""Markers that are already known, measured in small boxes of views that are too fine to be searched or kept."""

from dataclasses import dataclass, replace

import numpy as np

from tiltwright.align.markers.marker_set import MarkerSet, Sightings
from tiltwright.align.markers.measure import information, measure
from tiltwright.align.markers.spots import spot_response, spot_samples
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, evenly
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

SIZE = 0.9
"""A spot's standard deviation, in binned pixels."""
SIDE, RIM = 28, 5
"""The side of a box, and the part of it at each edge in which the filter sees the next box; in binned pixels."""
MOST_MARKERS = 600
"""The best markers hold nearly all the information, and each box costs time."""
TRIAL_VIEWS = 12
"""Reading the views again is slow, so a binning is first tried on so many."""
CLEAR_GAIN = 1.5
"""A finer binning is used if it would tell so many times as much about the markers' places."""


@dataclass(frozen=True, eq=False)
class BoxedSpots:
    """The response to a spot, as `Spots` gives it. Only one view at a time is held by each thread."""

    prepared: PreparedSeries
    views: Array
    binning: int
    progress: Progress

    @property
    def radius(self) -> float:
        return SIZE * self.binning

    def at(self, places: Array) -> Array:
        samples = map_threads(lambda at: self._in_view(at, places[:, at]), range(len(self.views)), self.progress)
        return np.concatenate(samples, axis=2)

    def _in_view(self, at: int, places: Array) -> Array:
        image = self.prepared.view(self.views[at], self.binning)
        last = np.array(image.shape[::-1]) - SIDE
        centres = places / self.binning + (last + SIDE - 1) / 2
        corners = np.clip(np.rint(centres).astype(int) - SIDE // 2, 0, last)
        boxes = np.lib.stride_tricks.sliding_window_view(image, (SIDE, SIDE))[corners[:, 1], corners[:, 0]]
        # Stacked as one tall image, the boxes are filtered in one call.
        responses = spot_response(boxes.reshape(-1, SIDE) / np.float32(self.prepared.scale), SIZE)
        power = np.mean(responses.reshape(boxes.shape)[:, RIM:-RIM, RIM:-RIM] ** 2, axis=(1, 2))
        clutter = np.repeat(np.sqrt(np.maximum(power, np.median(power) / 2) + 1e-20), SIDE**2).reshape(responses.shape)
        within = centres - corners
        within[(abs(within - SIDE // 2) > 1).any(axis=1)] = np.nan  # too near the view's edge
        within[:, 1] += SIDE * np.arange(len(boxes))
        return spot_samples(responses[None], clutter[None], within[None], RIM)


def finer_sightings(spots: BoxedSpots, geometry: Alignment, marker_sets: list[MarkerSet]) -> Sightings | None:
    """Measure the best markers in `spots`, if those place them better than twice the binning does."""
    points = np.concatenate([each.points for each in marker_sets])
    weights = np.concatenate([each.weights.sum(axis=(1, 2)) for each in marker_sets])
    points, some = points[np.argsort(-weights)[:MOST_MARKERS]], evenly(np.arange(len(geometry)), TRIAL_VIEWS)
    fine, coarse = (
        information(replace(spots, views=spots.views[some], binning=binning), geometry.of_views(some), points)
        for binning in (spots.binning, 2 * spots.binning)
    )
    return (measure(spots, geometry, points, 0.0) or None) if fine > CLEAR_GAIN * coarse else None
