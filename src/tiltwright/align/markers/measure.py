"""Where each natural marker lies in each view."""

from typing import Protocol

import numpy as np
from scipy import spatial

from tiltwright.align.estimate.unknowns import waves
from tiltwright.align.markers.marker_set import WANDER_WAVES, Sightings
from tiltwright.model.alignment import Alignment, orbit_basis, rotation_matrices
from tiltwright.model.arrays import Array

LEAST_SEEN = 0.5
"""The share of the views in which a marker must lie."""
LEAST_ROUNDNESS = 0.45
"""A marker's weaker curvature over its stronger. A point on a membrane or a fibre has none along it."""
SURE_BEYOND = 5.0
"""Standard deviations above the highest chance peak at which a marker has its full weight."""
LEAST_GAIN = 0.3
"""A doubtful peak is taken to show at least this share of an error, or its noise would grow without bound."""
CLIMBS = 2
"""The steps that take a point from its voxel to the top of its peak."""
FAINTEST_SHARE, LEAST_PROMINENCE = 0.15, 3.0
"""Belief begins above this share of the candidates, or at this prominence, since lower peaks were not all collected."""
NOISIER = 1.6
"""Neighbouring views share clutter, so chance peaks are this many times as strong as their scatter suggests."""
LEAST_REAL = 0.2
"""Peaks of one size with a smaller share of real power would only hold the views where they are."""


class Responses(Protocol):
    """Views that are filtered for spots of one size; see `Spots`."""

    @property
    def binning(self) -> int: ...

    @property
    def radius(self) -> float: ...

    def at(self, places: Array) -> Array: ...


def on_peaks(spots: Responses, geometry: Alignment, points: Array) -> Array:
    """Move specimen `points` to the tops of their peaks, and keep those that are round."""
    for _ in range(CLIMBS):
        look = _Look(spots, geometry, points)
        points = (points + climb(look.offsets, look.weights, geometry.tilts, spots.radius))[look.usable]
    return points[_distinct(points, spots.radius)]


def measure(spots: Responses, geometry: Alignment, points: Array, by_chance: float) -> Sightings:
    """The places of those specimen `points` that are round spots, and more prominent than `by_chance`.

    A place is one step from the prediction up the response's slope. Unlike the highest pixel nearby, that is right on
    average even for a marker too faint to be seen in a single view.
    """
    look = _Look(spots, geometry, points)
    faintest = np.quantile(look.prominence[look.usable], FAINTEST_SHARE) if look.usable.any() else 0
    belief = look.usable * np.clip(
        (look.prominence - min(max(faintest, LEAST_PROMINENCE), by_chance)) / SURE_BEYOND, 0, 1
    )
    # A chance peak lies wherever the geometry puts it. So doubtful peaks, on average, show only part of an error.
    gain, real, power = (
        np.maximum(belief, LEAST_GAIN),
        _real_share(look.prominence, belief),
        belief * look.prominence**2,
    )
    shares, kept = belief / gain, (belief > 0.01) & (real > LEAST_REAL)
    gain = np.clip(gain * real * power.sum() / (power @ gain + 1e-30), LEAST_GAIN / 2, 1)[:, None]
    places = geometry.project(points) + geometry.step_to_raw(look.offsets / gain[..., None])
    return Sightings(places[kept], (gain**2 * look.weights)[kept], spots.radius, shares[kept])


def information(spots: Responses, geometry: Alignment, points: Array) -> float:
    """Return the summed inverse variance, in raw pixels, of the places of those `points` that are round spots."""
    look = _Look(spots, geometry, points)
    return float(look.weights[look.usable].sum() / spots.binning**2)


def _real_share(prominences: Array, belief: Array) -> float:
    """Return the share of the peaks' power, each counted by the `belief` in it, that is not noise (Stein's lemma)."""
    rising = (belief > 0) & (belief < 1)
    by_noise = 3 * belief.sum() + prominences @ rising / SURE_BEYOND
    return float(1 - NOISIER * by_noise / (belief @ prominences**2 + 1e-30))


class _Look:
    """The response about the places where `points` should be. Arrays are (points, views) or (points,)."""

    def __init__(self, spots: Responses, geometry: Alignment, points: Array) -> None:
        samples = spots.at(geometry.project(points))
        seen = np.isfinite(samples[0])
        trust = np.where(seen, samples[6] ** -2, 0)
        height, by_x, by_y, *bends, _ = np.nan_to_num(samples)
        strength = np.sum(trust * height, axis=1) / (trust.sum(axis=1) + 1e-30)
        contrast = _contrast(height, strength, trust)
        xx, xy, yy = (np.sum(trust * contrast * each, axis=1) / (trust @ contrast**2 + 1e-30) for each in bends)
        curvature, uneven = -(xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
        is_round = abs(curvature) - uneven > LEAST_ROUNDNESS * (abs(curvature) + uneven)
        self.usable = (seen.mean(axis=1) >= LEAST_SEEN) & is_round & (curvature * strength > 0)

        curvatures = np.where(curvature == 0, 1, curvature)[:, None] * contrast
        slopes = np.stack([by_x, by_y], axis=-1) @ rotation_matrices(geometry.axis)
        self.offsets = spots.binning * slopes / curvatures[..., None]
        """(points, views, 2), in aligned coordinates."""
        # Noise adds to a faint peak's curvature, so it is less precise than it seems.
        noise_share = 9 / (strength**2 * trust.sum(axis=1) + 1e-30)
        self.weights = trust * curvatures**2 * np.clip(1 - noise_share, 0.02, 1)[:, None]
        self.prominence = _prominence(height, strength[:, None] * contrast, np.sqrt(trust))


def climb(offsets: Array, weights: Array, tilts: Array, limit: float) -> Array:
    """(points, 3): the moves, of at most `limit`, that best explain the aligned `offsets`."""
    basis, total = orbit_basis(tilts), weights.sum(axis=1) + 1e-30
    normal = np.einsum("kv,vi,vj->kij", weights, basis, basis) + 1e-3 * total[:, None, None] * np.eye(2)
    across = np.linalg.solve(normal, ((weights * offsets[..., 0]) @ basis)[..., None])[..., 0]
    along = np.sum(weights * offsets[..., 1], axis=1) / total
    return np.clip(np.insert(across, 1, along, axis=1), -limit, limit)


def _contrast(height: Array, strength: Array, trust: Array) -> Array:
    """(views,): dose, focus and thickness change the contrast of all markers in a view alike."""
    typical = trust * strength[:, None]
    contrast = np.sum(typical * height, axis=0) / (strength @ typical + 1e-30)
    return np.clip(np.convolve(np.pad(contrast, 1, "edge"), [0.25, 0.5, 0.25], "valid"), 0.2, 5)


def _prominence(height: Array, expected: Array, inverse_clutter: Array) -> Array:
    """The height summed over the views, in standard deviations of what chance gives.

    Chance gives as much to the sum as to any slow wave through the series, to which a true marker adds nothing.
    """
    if not len(height):
        return np.zeros(0)
    counts = np.maximum(np.count_nonzero(inverse_clutter, axis=1), 1)
    sums = np.clip(height * inverse_clutter, -3, 3).sum(axis=1)
    slow = np.clip((height - expected) * inverse_clutter, -3, 3) @ waves(height.shape[1])[:, 1:WANDER_WAVES]
    variance = np.median(np.mean(slow**2, axis=1) / counts) / 0.87  # the median of such a mean square is lower
    return abs(sums) / np.sqrt(counts * variance + 1e-30)


def _distinct(points: Array, distance: float) -> Array:
    """False for a point that has climbed onto the same peak as an earlier one."""
    kept = np.ones(len(points), bool)
    kept[spatial.KDTree(points).query_pairs(distance, output_type="ndarray")[:, 1]] = False
    return kept
