"""The cylinder that holds a compact specimen, and the rows in which it really does."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from tiltwright.align.consistency.grid import soft_edge
from tiltwright.model.alignment import Alignment, orbit_basis
from tiltwright.model.arrays import Array, Mask, centred
from tiltwright.model.parallel import map_threads
from tiltwright.model.region import Region
from tiltwright.prepare.specimen import heaviest_part

MARGIN = 1.05
"""The window's radius over the specimen's, so that a faint edge stays inside."""
TOLERANCE = 2.0
"""A row whose mass changes from view to view by so many times the usual amount counts for less."""
COVERED = 0.9  # the share of views that must show a pixel, and of such pixels that a row must have, to be used
STEADY = 0.001
"""A row whose mass varies by this share of the heaviest row's is as good as any."""


@dataclass(frozen=True, eq=False)
class Envelope:
    """The part of the aligned views that holds the specimen. Lengths are in raw pixels."""

    centre: tuple[float, float]
    """(X, Z) of the cylinder's axis."""
    radius: float
    ys: Array
    weights: Array
    """The weight of the row at each of `ys`."""
    faded: bool = False
    """Whether the specimen reaches beyond the cylinder, and is faded out towards its wall."""

    @property
    def span(self) -> tuple[float, float]:
        used = self.ys[self.weights > 0]
        return float(used[0]), float(used[-1])

    def window(self, binning: int) -> tuple[Array, float]:
        """The window on a binned grid, and the y of its centre."""
        top, bottom = self.span
        middle = (top + bottom) / 2 / binning
        ys = centred(max(int((bottom - top) / binning) + 2, 8)) + middle
        rows = np.interp(ys * binning, self.ys, self.weights, left=0, right=0)
        rows = ndimage.gaussian_filter1d(rows, 1, mode="constant")
        xs = centred(2 * max(int(np.ceil(self.radius / binning)), 4) + 3)
        columns = soft_edge(1 - abs(xs) / xs[-1], 0.2) if self.faded else np.ones(len(xs))
        return np.outer(rows, columns), middle


def whole_view_envelope(views: Array, binning: int, region: Region | None) -> Envelope:
    """Return a window on the part that nearly all `views` cover, for a specimen that is wider than the view."""
    xs, ys = centred(views.shape[2]) * binning, centred(views.shape[1]) * binning
    covered = np.isfinite(views).mean(axis=0) > COVERED
    outside = abs(xs[~covered[len(ys) // 2]])
    radius = max(float(outside.min(initial=xs[-1])) - 2 * binning, xs[-1] / 3)
    rows = covered[:, abs(xs) < radius].mean(axis=1) > COVERED
    if region is not None:
        rows &= (ys >= region[2]) & (ys <= region[3])
    return Envelope((0.0, 0.0), radius, ys, _soft_rows(rows), faded=True)


def measure_envelope(
    views: Array, alignment: Alignment, binning: int, region: Region | None, cluster: bool
) -> Envelope:
    """Measure the specimen's extent from roughly aligned `views`, NaN where they have no data."""
    missing, views = np.isnan(views), views.copy()
    cv2.patchNaNs(views.reshape(-1, views.shape[2]), 0)
    xs, ys = centred(views.shape[2]) * binning, centred(views.shape[1]) * binning
    smooth = np.array(map_threads(lambda view: cv2.GaussianBlur(view, (9, 9), 1, borderType=cv2.BORDER_REFLECT), views))
    negative = smooth[(smooth < 0) & ~missing]
    noise = -1.5 * np.median(negative) if len(negative) else 0.0
    level = max(0.015 * np.quantile(smooth.max(axis=(1, 2)), 0.5), 4 * noise)
    outlines = np.array(map_threads(lambda view: heaviest_part(view, view > level, cluster), smooth))
    outlines[~outlines.any(axis=(1, 2))] = True

    filled = outlines.max(axis=1)
    left, right = xs[filled.argmax(axis=1)], xs[::-1][filled[:, ::-1].argmax(axis=1)]
    centre, radius = _enclosing_circle(left, right, alignment.tilts)

    usual = outlines.mean(axis=0) > 0.3
    rows = ndimage.binary_dilation(usual.any(axis=1), iterations=4)
    if region is not None:
        rows &= (ys >= region[2]) & (ys <= region[3])
    # Where the specimen runs out of the image, every view must be cut at the same place.
    cut = np.mean((missing & usual).any(axis=2), axis=0) > 0
    if np.count_nonzero(rows & ~cut) > 0.3 * np.count_nonzero(rows):
        rows &= ~cut
    weights = _soft_rows(rows)
    across = (xs - orbit_basis(alignment.tilts) @ centre[:, None]) / (MARGIN * radius)
    weights *= _row_trust(np.einsum("vyx,vx->vy", views, abs(across) < 1), weights)
    return Envelope((float(centre[0]), float(centre[1])), MARGIN * radius + binning / 2, ys, weights)


def _soft_rows(rows: Mask) -> Array:
    usable = rows if np.count_nonzero(rows) >= 6 else np.ones_like(rows)
    return soft_edge(ndimage.distance_transform_edt(np.pad(usable, 1))[1:-1] - 0.5, 3)


def _enclosing_circle(left: Array, right: Array, tilts: Array) -> tuple[Array, float]:
    """The least circle whose shadow holds the specimen's in nearly every view."""
    basis, centre = orbit_basis(tilts), np.zeros(2)
    step = float(np.median(right - left)) / 8
    moves = np.indices((5, 5)).reshape(2, -1).T - 2.0
    for _ in range(6):
        trials = centre + step * moves
        paths = trials @ basis.T
        reach = np.maximum(right - paths, paths - left)
        # The mean settles the depth, which a narrow range of tilts leaves open.
        radii = np.quantile(reach, 0.97, axis=1)
        best = np.argmin(radii + 0.3 * reach.mean(axis=1))
        centre, step = trials[best], step / 2
    return centre, max(float(radii[best]), 4.0)


def _row_trust(masses: Array, used: Array) -> Array:
    """Near 0 for rows whose mass (views, rows) is far less steady than others': matter leaves the cylinder there."""
    trust, typical = np.ones(masses.shape[1]), np.median(masses, axis=0)
    # A view's gain, background, shift and magnification are the refinement's to find, not the row's fault.
    slope = np.gradient(typical)
    excuses = np.column_stack([typical, np.ones_like(typical), slope, slope * centred(len(slope))])
    for _ in range(4):
        weights = used * trust
        fitted = excuses @ np.linalg.lstsq(excuses * weights[:, None], (masses * weights).T, rcond=None)[0]
        misfit = np.sqrt(ndimage.gaussian_filter1d(np.mean((masses.T - fitted) ** 2, axis=1), 1))
        usual = max(np.quantile(misfit[used >= 0.5 * used.max()], 0.25), STEADY * typical.max(), 1e-20)
        trust = 1 / np.sqrt(1 + (misfit / (TOLERANCE * usual)) ** 4)
    return ndimage.gaussian_filter1d(ndimage.minimum_filter1d(trust**2, 3), 1)
