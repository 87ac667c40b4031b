"""The mark that depth leaves on the correlation of two views.

Each depth moves by its own amount between two views, so their correlation is a ridge, which runs across the axis.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from tiltwright.align.features import Correlator
from tiltwright.model.alignment import Alignment, rotation_matrices
from tiltwright.model.arrays import Array, evenly
from tiltwright.model.parallel import map_threads
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import quick_warp

NEAR_GAP = 4.0
"""Degrees between two views."""
NEAR_PAIRS = 6
"""The pairs of views whose ridges are added up."""
USUAL_DEPTH = 1.5
"""The depth that is assumed, in units of the view's side."""
DIRECTIONS = np.arange(-90, 90, 10.0)
"""Degrees. The axes that are tried."""


@dataclass(frozen=True, eq=False)
class Ridges:
    """The correlations of some pairs of views."""

    correlations: list[Array]
    length: int
    """The length that a ridge would have, in the pixels of the maps."""

    @classmethod
    def of(cls, prepared: PreparedSeries, start: Alignment, degrees: float, pairs: int) -> "Ridges":
        order = start.included
        gap = int(np.clip(round(degrees * (len(order) - 1) / np.ptp(start.tilts[order])), 1, len(order) - 1))
        firsts = evenly(np.arange(len(order) - gap), pairs)
        correlator = Correlator.sized(prepared, prepared.series.view_shape, prepared.binning_for(160), 1.2, (0.04, 0.3))

        def correlation(first: int) -> Array:
            features = (
                correlator.features(prepared.view(order[at], correlator.binning)) for at in (first, first + gap)
            )
            return correlator.correlate(*(correlator.place(each, ViewMap()) for each in features))

        turn = np.radians(np.mean(start.tilts[order[firsts + gap]] - start.tilts[order[firsts]]))
        length = round(USUAL_DEPTH * turn * prepared.side / correlator.binning)
        return cls(map_threads(correlation, firsts), max(length, 1))

    def height(self, axis: float) -> float:
        """Return the height of the highest ridge across `axis`, summed over the pairs."""
        side, turned = int(0.8 * max(self.correlations[0].shape)), ViewMap(rotation_matrices(axis))
        upright = (quick_warp(each, turned, (side, side)) for each in self.correlations)
        return float(sum(cv2.blur(each, (self.length, 1)).max() for each in upright))


def ridge_contrast(prepared: PreparedSeries, start: Alignment) -> float:
    """How many times as high the ridges are in their best direction as at a right angle to it. A sheet has about 1."""
    heights = np.array(map_threads(Ridges.of(prepared, start, NEAR_GAP, NEAR_PAIRS).height, DIRECTIONS))
    return float(heights.max() / (np.roll(heights, len(heights) // 2)[heights.argmax()] + 1e-30))
