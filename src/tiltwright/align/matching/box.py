"""The part of space to reconstruct. The tighter it holds the specimen, the less misalignment it can soak up."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from tiltwright.align.features import middle_tilt
from tiltwright.align.pairwise.views import COARSEST_SIDE, specimen_path
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.align.thick.depth import is_flat
from tiltwright.model.alignment import Alignment, fit_orbits
from tiltwright.model.arrays import Array, centred
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import blurred
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.position import find_position

MARGIN = 8
"""Binned pixels. Filtered views reach this far beyond the specimen."""
FACE_MARGIN = 2
"""The same beyond the faces of a slab, which alone hold it still."""
BEYOND_VIEW = 1.7
"""How much wider the box is made for a specimen that leaves the view."""
GUESSED_THICKNESS = 0.4
"""The thickness, as a share of the view's width, for a slab whose faces cannot be found."""


@dataclass(frozen=True, eq=False)
class ReprojectionBox:
    tight: SpecimenBox
    centre: Array
    """Its place, (X, Y, Z)."""
    is_guess: bool = False

    def at(self, binning: int) -> SpecimenBox:
        """Return the box with the margins that views at this binning need."""
        box, margin = self.tight, 2 * MARGIN * binning
        if box.is_open:
            return replace(box, width=box.width + margin, depth=box.depth + 2 * FACE_MARGIN * binning)
        return SpecimenBox(box.width + margin, box.length + margin, box.depth + margin)


def find_box(
    prepared: PreparedSeries, alignment: Alignment, thickness: int | None, progress: Progress
) -> ReprojectionBox:
    """A box about the specimen, cut to the user's region. `thickness` overrides that of a slab."""
    tilts = alignment.tilts[alignment.included]
    rows, columns = alignment.aligned_shape(prepared.series.view_shape)
    left, right, top, bottom = prepared.settings.region or (-columns / 2, columns / 2, -rows / 2, rows / 2)
    if not is_flat(prepared, tilts):
        path = specimen_path(prepared, alignment, progress)
        radius, first, last = _extent(prepared, alignment, path, progress)
        if min(last, bottom) > max(first, top):
            top, bottom = max(first, top), min(last, bottom)
        centre = np.insert(fit_orbits(path[:, 0], tilts), 1, (top + bottom) / 2)
        return ReprojectionBox(SpecimenBox(2 * radius, bottom - top, 2 * radius), centre)

    try:
        slab = find_position(prepared, alignment, progress.silent())
        depth = 1.1 * slab.thickness + max(abs(top), abs(bottom)) * 2 * abs(np.tan(np.radians(slab.pitch)))
        height, pretilt, is_guess = slab.height, slab.pretilt, False
    except UnsuitableMethodError:
        depth, height, pretilt, is_guess = GUESSED_THICKNESS * columns, 0.0, -middle_tilt(tilts), True
    depth = thickness or depth
    # Wide enough that the steepest views keep some rays which enter and leave by the faces.
    box = SpecimenBox(right - left + 2 * depth, bottom - top, depth, pretilt, is_open=True)
    return ReprojectionBox(
        box, box.in_specimen(np.array([[(left + right) / 2, (top + bottom) / 2, height]]))[0], is_guess
    )


def _extent(
    prepared: PreparedSeries, alignment: Alignment, path: Array, progress: Progress
) -> tuple[float, float, float]:
    """How far from `path` the specimen reaches across the axis, and its first and last y."""
    binning = prepared.binning_for(COARSEST_SIDE)
    views = prepared.aligned_stack(alignment, binning, np.nan, progress)[alignment.included]
    ys, xs = (binning * centred(length) for length in views.shape[1:])
    density = np.nan_to_num([blurred(view, 0.7) for view in views])
    matter = ndimage.binary_opening(density > 0.05 * density.max(axis=(1, 2), keepdims=True), np.ones((1, 2, 2)))
    if prepared.specimen.fills_view or not matter.any():
        return BEYOND_VIEW * xs[-1], ys[0], ys[-1]
    radii = np.max(abs(xs - path[:, :1]) * matter.any(axis=1), axis=1)
    filled = ys[matter.any(axis=2).mean(axis=0) >= min(0.2, matter.any(axis=2).mean(axis=0).max())]
    radius = float(np.quantile(radii, 0.95)) + binning
    return radius * (BEYOND_VIEW if radius > 0.9 * xs[-1] else 1), filled[0] - binning, filled[-1] + binning
