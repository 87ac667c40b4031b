"""Bringing back a view that is too far off for the markers' slopes to reach."""

import numpy as np

from tiltwright.align.markers.spots import Spots
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array

FAINT = 0.4
"""A view in which the markers have less than this share of their usual height is searched."""
FEWEST_MARKERS = 10
REACH = 0.08
"""Of the view's side."""
CLEAR_PEAK = 5.5
"""Standard deviations of the search's map."""


def stray_shifts(spots: Spots, geometry: Alignment, points: Array) -> Array:
    """(views, 2): the raw shift that puts a stray view's spots on the markers at `points`; zero for the others."""
    shifts, places = np.zeros((len(geometry), 2)), geometry.project(points)
    if len(points) < FEWEST_MARKERS:
        return shifts
    samples = spots.at(places)
    relative = np.nan_to_num(samples[0] / samples[6])
    strengths = relative.mean(axis=1)
    heights = strengths @ relative
    for view in np.flatnonzero(heights < FAINT * np.median(heights)):
        image = spots.responses[view] / spots.clutter[view]
        reach = max(round(REACH * np.sqrt(image.size)), 4)
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(image, reach), (2 * reach + 1,) * 2)
        inside = np.isfinite(samples[0, :, view])
        columns, rows = (
            np.rint(places[inside, view] / spots.binning + (np.array(image.shape[::-1]) - 1) / 2).astype(int).T
        )
        found = np.tensordot(strengths[inside], windows[rows, columns], 1)
        if found.max() > max(CLEAR_PEAK * found.std(), FAINT * np.median(heights), 2 * heights[view]):
            shifts[view] = spots.binning * (np.array(np.unravel_index(found.argmax(), found.shape))[::-1] - reach)
    return shifts
