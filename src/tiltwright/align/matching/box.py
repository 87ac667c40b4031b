"""The part of space to reconstruct. The tighter it holds the specimen, the less misalignment it can soak up."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tiltwright.align.features import middle_tilt
from tiltwright.align.pairwise.views import COARSEST_SIDE, specimen_path
from tiltwright.align.thick.depth import is_flat
from tiltwright.model.alignment import Alignment, orbit_basis
from tiltwright.model.arrays import Array, Mask, centred
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import blurred
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.position import find_position

MARGINS, SLAB_MARGINS = (8, 8, 8), (2, 0, 8)
"""Binned pixels along Z, Y and X. Filtered views reach beyond the specimen, but only its faces hold a slab still."""
BEYOND_VIEW = 1.7
"""How much wider the box is made for a specimen that leaves the view."""
GUESSED_THICKNESS = 0.4
"""The thickness, as a share of the view's width, for a slab whose faces cannot be found."""


@dataclass(frozen=True, eq=False)
class ReprojectionBox:
    size: Array
    """(Z, Y, X) in raw pixels."""
    path: Array
    """(views in use, 2): where its centre falls in the aligned views."""
    tilts: Array
    """The tilts of the views in use, from the one that faces the box."""
    overflows: bool = False
    """Whether the specimen goes on through the sides."""
    is_guess: bool = False

    def shape(self, binning: int) -> tuple[int, int, int]:
        margins = SLAB_MARGINS if self.overflows else MARGINS
        depth, rows, columns = (
            int(length / binning) + 2 * each for length, each in zip(self.size, margins, strict=True)
        )
        return depth, rows, columns

    def stray_rays(self, binning: int) -> Mask:
        """(views in use, 1, columns): rays that cross specimen outside the box."""
        depth, _, columns = self.shape(binning)
        cos, sin = abs(orbit_basis(self.tilts)).T
        reach = (columns * cos - depth * sin) / 2
        return self.overflows & (abs(centred(columns)) > reach[:, None, None])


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
        path[:, 1] = (top + bottom) / 2
        return ReprojectionBox(np.array([2 * radius, bottom - top, 2 * radius]), path, tilts)

    try:
        slab = find_position(prepared, alignment, progress.silent())
        depth = 1.1 * slab.thickness + max(abs(top), abs(bottom)) * 2 * abs(np.tan(np.radians(slab.pitch)))
        height, tilts, is_guess = slab.height, tilts + slab.pretilt, False
    except UnsuitableMethodError:
        depth, height, tilts, is_guess = GUESSED_THICKNESS * columns, 0.0, tilts - middle_tilt(tilts), True
    depth = thickness or depth
    path = np.column_stack([orbit_basis(tilts) @ [(left + right) / 2, height], np.full(len(tilts), (top + bottom) / 2)])
    # Wide enough that the steepest views keep some rays which enter and leave by the faces.
    return ReprojectionBox(np.array([depth, bottom - top, right - left + 2 * depth]), path, tilts, True, is_guess)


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
