"""What tracks of gold or of seeded points say about an alignment, whether or not it was fitted to them."""

import numpy as np

from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.arrays import Array
from tiltwright.model.tracks import Tracks

PARAMETERS_A_VIEW = 5
"""Two shifts, rotation, magnification and tilt."""


def errors_from_beads(alignment: Alignment, tracks: Tracks) -> Array:
    """Return the error per view, in raw pixels; NaN where the points are too few.

    It is the move that a fit of that view to the points would make, but no less than their scatter leaves open.
    """
    errors = np.full(len(alignment), np.nan)
    for view, (moves, residuals) in _fits(alignment, tracks).items():
        fitted = moves @ np.linalg.lstsq(moves, residuals, rcond=None)[0]
        scatter = np.sum((residuals - fitted) ** 2) / (len(residuals) - PARAMETERS_A_VIEW)
        errors[view] = np.sqrt(2 * np.maximum(fitted @ fitted, scatter * PARAMETERS_A_VIEW) / len(residuals))
    return errors


def _fits(alignment: Alignment, tracks: Tracks) -> dict[int, tuple[Array, Array]]:
    """Return, for each view with enough points, how its parameters move their coordinates, and their residuals."""
    positions = tracks.positions[np.count_nonzero(tracks.seen & ~alignment.excluded, axis=1) > 2]
    if not len(positions):
        return {}
    points = triangulate(alignment, positions)
    residuals = alignment.rigid.to_aligned(positions) - alignment.rigid.to_aligned(alignment.project(points))
    seen, fits = alignment.as_seen(points), {}
    for view in alignment.included.tolist():
        if np.count_nonzero(kept := np.isfinite(residuals[:, view, 0])) > PARAMETERS_A_VIEW:
            across, along, depth = seen[kept, view].T
            zero, one = 0 * across, 1 + 0 * across
            moves = np.block([[one, zero], [zero, one], [-along, across], [across, along], [depth, zero]]).T
            fits[view] = moves, residuals[kept, view].T.ravel()
    return fits
