"""The tilt axis's angle, from the same law: each slice keeps its mass.

If the axis is a small angle d further round than assumed, a point (x, y) shows at y + d x. Mass then moves between
the slices as their centres swing from side to side, and d is the factor between the two.
"""

import numpy as np
from scipy import ndimage

from tiltwright.align.mass.paths import CentrePaths
from tiltwright.align.mass.profiles import mean_and_spread
from tiltwright.model.arrays import Array

SURE = 2.0
"""Standard errors. A smaller correction is not made."""
DAMPING = 0.8
"""The smoothed slopes are a little too gentle, so a whole step would overshoot."""
LARGEST_TURN = 3.0
"""Degrees by which one round may turn the axis."""


def axis_correction(paths: CentrePaths) -> float:
    """Degrees to add to the axis, given paths that are already as near their orbits as shifts can bring them."""
    views = np.isfinite(paths.centres[paths.chosen]).mean(axis=0) > 0.5
    rows = paths.chosen & np.isfinite(paths.centres[:, views]).all(axis=1)
    if rows.sum() < 8 or views.sum() < 5:
        return 0.0
    masses, spacing = paths.masses[:, views], paths.heights[1] - paths.heights[0]
    mean, spread = (np.nan_to_num(each)[:, None] for each in mean_and_spread(masses.T))
    weights = 1 / np.maximum(spread[rows], 1e-3 * mean.max())

    def slope(values: Array) -> Array:
        return ndimage.gaussian_filter1d(values, 1.5, axis=0, order=1)[rows] / spacing

    # Each view's shift along the axis, its gain and its background are free.
    free = weights * np.hstack([slope(mean), mean[rows], np.ones_like(weights)])

    def unexplained(values: Array) -> Array:
        varying = weights * (values - values.mean(axis=1, keepdims=True))
        return varying - free @ np.linalg.lstsq(free, varying)[0]

    observed, effects = unexplained(masses[rows]), unexplained(-slope(mean * paths.orbits[:, views]))
    energy = np.vdot(effects, effects) + 1e-30
    turn = np.vdot(observed, effects) / energy
    if abs(turn) <= SURE * np.sqrt(np.mean((observed - turn * effects) ** 2) / energy):
        return 0.0
    return float(np.clip(DAMPING * np.degrees(turn), -LARGEST_TURN, LARGEST_TURN))
