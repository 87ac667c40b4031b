"""Views that are out of focus. The model would explain their blur by bending the geometry of all the others."""

import numpy as np
from scipy import ndimage

from tiltwright.model.arrays import Array, Mask
from tiltwright.model.parallel import map_threads
from tiltwright.prepare.filters import band_passed
from tiltwright.prepare.prepared import PreparedSeries

BLURRED_BELOW = 0.5
"""A view is blurred below this share of its neighbours' sharpness. The specimen's own changes by far less."""


def out_of_focus(prepared: PreparedSeries, views: Array) -> Mask:
    """Return which of the `views`, by tilt, have much less fine detail for their coarse detail than the rest."""
    binning = prepared.binning_for(192)

    def sharpness(index: int) -> float:
        view = prepared.view(index, binning) / np.float32(prepared.scale)
        return float(band_passed(view, 0.6, 1.2).var() / (band_passed(view, 2.5, 5).var() + 1e-30))

    values = np.array(map_threads(sharpness, views))
    blurred = values < BLURRED_BELOW * ndimage.median_filter(values, min(13, len(views)), mode="mirror")
    return blurred & (blurred.mean() < 1 / 3)
