"""Where the volume sits. No data fixes that, so it is chosen to keep the specimen in view."""

import numpy as np
from scipy import fft, ndimage

from tiltwright.align.estimate.proposal import SLOW_WAVES
from tiltwright.model.alignment import Alignment, fit_orbits, orbit_basis, triangulate
from tiltwright.model.arrays import centred, evenly
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.specimen import heaviest_part, rim


def centre_specimen(prepared: PreparedSeries, alignment: Alignment) -> Alignment:
    """Put the axis through a compact specimen, and keep as much of the raw views as possible."""
    if prepared.specimen.fills_view:
        return keep_most_area(alignment, across=True)
    alignment, binning = keep_most_area(alignment, across=False), prepared.binning_for(64)
    order = alignment.included
    sample = order[:: max(len(order) // 30, 1)]
    mean = np.mean([prepared.aligned_view(alignment, view, binning) for view in sample], axis=0)
    mass = np.sum(mean * heaviest_part(mean, mean > 0.1 * mean.max(), prepared.specimen.is_cluster), axis=0)
    if mass.sum() <= 0:
        return alignment
    return alignment.shifted([-binning * mass @ centred(len(mass)) / mass.sum(), 0])


def with_volume_centred(prepared: PreparedSeries, alignment: Alignment) -> Alignment:
    """The same geometry with the volume about a compact specimen's mass, or else about what the views show."""
    order, binning = evenly(alignment.included, 30), prepared.binning_for(64)
    alignment = alignment.recentred(triangulate(alignment, np.zeros((len(alignment), 2))))
    if prepared.specimen.fills_view:
        return alignment
    centres = np.full(len(alignment), np.nan)
    for view in order:
        image = prepared.aligned_view(alignment, view, binning)
        mass = np.sum(image * heaviest_part(image, image > 0.1 * image.max(), prepared.specimen.is_cluster), axis=0)
        if mass.sum() > 0:
            centres[view] = binning * mass @ centred(len(mass)) / mass.sum()
    x, z = fit_orbits(centres, alignment.tilts)
    return alignment.recentred([x, 0, z])


def without_slow_drift(prepared: PreparedSeries, alignment: Alignment) -> Alignment:
    """Put the centre of mass back on its orbit in the slowest waves, if the whole specimen stays in view.

    In faster ones, registration is more precise.
    """
    if prepared.specimen.fills_view:
        return alignment
    order, binning = alignment.included, prepared.binning_for(64)
    views = np.array([prepared.aligned_view(alignment, view, binning) for view in order])
    # Widened, so that the specimen's faint edge counts and the noise around it does not.
    matter = ndimage.binary_dilation(ndimage.gaussian_filter(views, (0, 1, 1)) > 0.1 * views.max(), np.ones((1, 5, 5)))
    masses = views * matter
    if any(rim(mask).any() for mask in matter) or (masses.sum(axis=(1, 2)) <= 0).any():
        return alignment
    x, y = (
        binning * profile @ centred(profile.shape[1]) / profile.sum(axis=1)
        for profile in (masses.sum(axis=1), masses.sum(axis=2))
    )
    tilts = alignment.tilts[order]
    waves = fft.dct([x - orbit_basis(tilts) @ fit_orbits(x, tilts), y - y.mean()])
    moves = np.zeros((len(alignment), 2))
    moves[order] = fft.idct(waves * (np.arange(len(order)) < SLOW_WAVES)).T
    return alignment.shifted(-moves)


def keep_most_area(alignment: Alignment, across: bool) -> Alignment:
    """Move the volume along the axis, and if asked along X, so that the shifts are as small as they can be."""
    used = alignment.included
    centres = alignment.to_aligned(np.zeros((len(alignment), 2)))[used]
    cosines = orbit_basis(alignment.tilts[used])[:, 0]
    x = cosines @ centres[:, 0] / max(cosines @ cosines, 1e-9) if across else 0.0
    return alignment.recentred([x, centres[:, 1].mean(), 0])
