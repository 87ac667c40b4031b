"""Where the volume sits. No data fixes that, so it is chosen to keep the specimen in view."""

import numpy as np

from tiltwright.model.alignment import Alignment, orbit_basis
from tiltwright.model.arrays import centred
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.specimen import heaviest_part


def centre_specimen(prepared: PreparedSeries, alignment: Alignment) -> Alignment:
    """Put the axis through a compact specimen, and keep as much of the raw views as possible."""
    if prepared.kind == "slab":
        return keep_most_area(alignment, across=True)
    alignment, binning = keep_most_area(alignment, across=False), prepared.binning_for(64)
    order = alignment.included
    sample = order[:: max(len(order) // 30, 1)]
    mean = np.mean([prepared.aligned_view(alignment, view, binning) for view in sample], axis=0)
    mass = np.sum(mean * heaviest_part(mean, mean > 0.1 * mean.max(), prepared.preparation.pieces > 1), axis=0)
    if mass.sum() <= 0:
        return alignment
    return alignment.shifted([-binning * mass @ centred(len(mass)) / mass.sum(), 0])


def keep_most_area(alignment: Alignment, across: bool) -> Alignment:
    """Move the volume along the axis, and if asked along X, so that the shifts are as small as they can be."""
    used = alignment.included
    centres = alignment.to_aligned(np.zeros((len(alignment), 2)))[used]
    cosines = orbit_basis(alignment.tilts[used])[:, 0]
    x = cosines @ centres[:, 0] / max(cosines @ cosines, 1e-9) if across else 0.0
    return alignment.recentred([x, centres[:, 1].mean(), 0])
