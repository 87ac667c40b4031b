"""The natural markers that count most, as tracks that a user can look through."""

import numpy as np

from tiltwright.align.markers.refine import MarkerFit
from tiltwright.model.arrays import Array

MOST_SHOWN = 40
"""More tracks than this are too many to look through."""
WORST_SCATTER = 0.004
"""A marker that scatters by more than this share of the view's side helps only in a crowd, and is not shown."""


def best_tracks(markers: MarkerFit, side: float) -> Array:
    """(tracks, raw views, 2), the most precise first and no feature twice; NaN where one is hidden or out of view."""
    candidates = [
        (float(weights.mean()), point, marker_set.sightings.radius, places, weights.mean(axis=1))
        for marker_set in markers.marker_sets[: markers.natural]
        for point, places, weights in zip(
            marker_set.points, marker_set.sightings.places, marker_set.weights, strict=True
        )
    ]
    taken: list[tuple[Array, float]] = []
    tracks = np.full((MOST_SHOWN, len(markers.alignment), 2), np.nan)
    for precision, point, radius, places, weights in sorted(candidates, key=lambda each: -each[0]):
        if len(taken) == MOST_SHOWN or precision < max(WORST_SCATTER * side, 1) ** -2:
            break
        if all(np.linalg.norm(point - other) > 2 * max(radius, its_radius) for other, its_radius in taken):
            clear = weights > 0.15 * precision
            tracks[len(taken), markers.views[clear]] = places[clear]
            taken.append((point, radius))
    return tracks[: len(taken)]
