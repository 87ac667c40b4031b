"""Whether the beam is a cone, in which a point is magnified more the nearer it is to the source."""

from dataclasses import dataclass

import numpy as np

from tiltwright.align.markers.marker_set import MarkerSet
from tiltwright.model.alignment import Alignment, fit_orbits, orbit_basis

LEAST_SHARE = 0.08
"""A cone must explain this share of the markers' residual. One number explains next to nothing of noise or bending."""


@dataclass(frozen=True)
class Cone:
    distance: float
    """The distance from the source to the axis, in raw pixels."""
    error: float
    """The RMS raw pixels by which a parallel beam misplaces the markers."""


def find_cone(marker_sets: list[MarkerSet], geometry: Alignment) -> Cone | None:
    """A point at (across, along) and at the depth d is displaced by (across, along) d / distance.

    `geometry` holds the views that the markers were measured in.
    """
    if not marker_sets:
        return None
    points, residuals, weights = (
        np.concatenate([getattr(marker_set, name) for marker_set in marker_sets])
        for name in ("points", "residuals", "weights")
    )
    seen = geometry.as_seen(points)
    moves = seen[..., :2] * seen[..., 2:]
    # What a marker's own position or a view's shift can follow has been fitted away.
    moves[..., 0] -= fit_orbits(moves[..., 0], geometry.tilts) @ orbit_basis(geometry.tilts).T
    moves[..., 1] -= moves[..., 1].mean(axis=1, keepdims=True)
    moves -= np.sum(weights * moves, axis=0) / (weights.sum(axis=0) + 1e-30)
    shared, power, total = (np.sum(weights * each) for each in (moves * residuals, moves**2, residuals**2))
    if shared**2 <= LEAST_SHARE * power * total:
        return None
    distance = float(abs(power / shared))
    return Cone(distance, float(np.sqrt(2 * np.mean(moves**2))) / distance)
