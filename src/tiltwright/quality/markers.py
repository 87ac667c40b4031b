"""The distance between two alignments, in pixels."""

import numpy as np

from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.arrays import Array


def marker_residuals(alignment: Alignment, raw: Array) -> Array:
    """How far markers, at `raw` positions (markers, views, 2), lie from their best orbits under `alignment`.

    In raw pixels, and NaN for gaps and excluded views.
    """
    residuals = raw - alignment.project(triangulate(alignment, raw))
    return np.where(alignment.excluded[:, None], np.nan, residuals)


def view_errors(found: Alignment, truth: Alignment, points: Array) -> Array:
    """Return each view's RMS residual that perfect markers at specimen `points` (points, 3) would show under `found`.

    Where the volume sits, its scale and a common tilt offset cost nothing, since no data can fix them.
    """
    return np.sqrt(np.mean(np.sum(marker_residuals(found, truth.project(points)) ** 2, axis=-1), axis=0))


def alignment_error(found: Alignment, truth: Alignment, points: Array) -> float:
    """`view_errors` over all views in use, in raw pixels."""
    return float(np.sqrt(np.nanmean(view_errors(found, truth, points) ** 2)))


def view_spreads(others: list[Alignment], fitted: Alignment, points: Array) -> Array:
    """Return each view's RMS `view_errors` over `others`, which the data allows as well as the `fitted` one."""
    return np.sqrt(np.mean([view_errors(other, fitted, points) ** 2 for other in others], axis=0))


def box_of_points(half_extent: tuple[float, float, float]) -> Array:
    """27 points with the spread of an evenly filled box that reaches (X, Y, Z) from the centre."""
    return (np.indices((3, 3, 3)).reshape(3, -1).T - 1) * np.sqrt(0.5) * half_extent
