"""Bringing back a view that is too far off for the markers' slopes to reach."""

import numpy as np

from tiltwright.align.markers.spots import Spots
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array

FAINT = 0.4
"""A view in which the markers have less than this share of their usual height is searched."""
ABSENT = 0.3
"""A view with less than this share of the markers, and none nearby, is lost."""
FEWEST_MARKERS = 10
"""With fewer markers in it, a view can lack them all by chance."""
REACH = 0.2
"""The reach of the search for a stray view, as a share of the view's side."""
CLEAR_PEAK = 5.5
"""Standard deviations of the search's map."""


def find_strays(spots: Spots, geometry: Alignment, points: Array) -> tuple[Array, Array]:
    """Return each view's raw shift that puts its spots on the markers at `points`, and whether the view is lost."""
    shifts, places = np.zeros((len(geometry), 2)), geometry.project(points)
    if len(points) < FEWEST_MARKERS:
        return shifts, np.zeros(len(geometry), bool)
    samples = spots.at(places)
    relative, is_inside = np.nan_to_num(samples[0] / samples[6]), np.isfinite(samples[0])
    strengths = relative.mean(axis=1)
    heights = strengths @ relative
    for view in np.flatnonzero(heights < FAINT * np.median(heights)):
        inside = is_inside[:, view]
        image = spots.responses[view] / spots.clutter[view]
        found = _heights_nearby(image, places[inside, view] / spots.binning, strengths[inside])
        if found.max() > max(CLEAR_PEAK * found.std(), FAINT * np.median(heights), 2 * heights[view]):
            peak = np.array(np.unravel_index(found.argmax(), found.shape))[::-1]
            shifts[view] = spots.binning * (peak - len(found) // 2)
    shares = heights / (strengths**2 @ is_inside + 1e-30)  # a view may hold only some of the markers
    is_absent = (shares < ABSENT * np.median(shares)) & (is_inside.sum(axis=0) >= FEWEST_MARKERS)
    return shifts, is_absent & ~shifts.any(axis=1)


def _heights_nearby(image: Array, places: Array, strengths: Array) -> Array:
    """The markers' summed height for every shift within reach, with no shift in the middle."""
    reach = max(round(REACH * np.sqrt(image.size)), 4)
    padded, found = np.pad(image, reach), np.zeros((2 * reach + 1,) * 2)
    corners = np.rint(places + (np.array(image.shape[::-1]) - 1) / 2).astype(int)
    for (column, row), strength in zip(corners, strengths, strict=True):
        found += strength * padded[row : row + len(found), column : column + len(found)]
    return found
