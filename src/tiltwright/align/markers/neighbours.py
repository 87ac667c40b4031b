"""A witness that needs no model of the views: markers near each other stray together only if the geometry is wrong."""

import numpy as np
from scipy import spatial

from tiltwright.align.markers.marker_set import MarkerSet
from tiltwright.model.arrays import Array

NEAR = 0.25
"""A specimen bends as one over this share of the view's side."""
MOST_MARKERS = 1200
"""The most precise so many are compared, since all their pairs are."""
LEAST_SIGNIFICANCE = 2.5
"""So many standard deviations of what neighbours share are put down to chance."""
FINEST = 0.3
"""Pixels. No marker counts as more precise than this, so that a few cannot speak for the whole specimen."""


def shared_residual(marker_sets: list[MarkerSet], side: float) -> float:
    """The RMS residual, in raw pixels, that neighbouring markers have in common beyond chance.

    It holds the specimen's own deformation, which no alignment of whole views can remove.
    """
    if not marker_sets:
        return 0.0
    points = np.concatenate([marker_set.points for marker_set in marker_sets])
    radii = np.concatenate([np.full(len(marker_set.points), marker_set.sightings.radius) for marker_set in marker_sets])
    weights, residuals = (
        np.concatenate(each).reshape(len(points), -1) for each in zip(*map(_evened, marker_sets), strict=True)
    )
    best = np.argsort(-weights.sum(axis=1))[:MOST_MARKERS]
    points, radii, weights, residuals = points[best], radii[best], weights[best], residuals[best]
    # Markers at one height along the axis cross in some views, and so share clutter.
    apart = abs(points[:, 1, None] - points[:, 1]) > 2 * (radii[:, None] + radii) + 2
    pairs = np.triu(apart & (spatial.distance.cdist(points, points) < NEAR * side), 1)
    products = ((weights * residuals) @ (weights * residuals).T)[pairs]
    total, chance = (weights @ weights.T)[pairs].sum() + 1e-30, np.sqrt(np.sum(products**2)) + 1e-30
    return float(np.sqrt(2 * max(products.sum() - LEAST_SIGNIFICANCE * chance, 0) / total))


def _evened(marker_set: MarkerSet) -> tuple[Array, Array]:
    """One weight for all the markers, and residuals cut off where they are wild.

    The fit's own weights favour the markers that stray least, and so would hide just what is looked for.
    """
    seen = marker_set.sightings.weights[..., None] > 0
    typical = np.median(np.sum(marker_set.residuals**2 * seen, axis=(1, 2)) / seen.sum(axis=(1, 2))) + FINEST**2
    limit = 3 * np.sqrt(typical)
    return np.repeat(seen / typical, 2, axis=2), np.clip(marker_set.residuals, -limit, limit)
