"""A quick look at whether the specimen has markers enough to do the fine work by themselves."""

import numpy as np

from tiltwright.align.markers.find import MOST_VIEWS, find_points
from tiltwright.align.markers.measure import measure, on_peaks
from tiltwright.align.markers.search import SIZES
from tiltwright.align.markers.spots import Spots
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import evenly
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

SIDE = 160
"""Binned to about this, the views show markers under any start, and the search is quick."""
PLENTY = 250
"""Stained cells and porous rock show more markers than this at that size. Ice and most particles show fewer."""


def has_plenty_of_markers(prepared: PreparedSeries, start: Alignment, progress: Progress) -> bool:
    views, (rows, columns) = evenly(start.included, MOST_VIEWS), start.aligned_shape(prepared.series.view_shape)
    spots = Spots(prepared, views, prepared.binning_for(SIDE), SIZES[-1], progress)
    geometry, box = start.of_views(views), SpecimenBox(columns, rows, columns)
    points = on_peaks(spots, geometry, find_points(spots, geometry, box, True, progress))
    shares = measure(spots, geometry, points, box.highest_by_chance(spots.radius)).shares
    return bool(np.count_nonzero(shares == 1) >= PLENTY)
