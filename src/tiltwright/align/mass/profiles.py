"""Along the axis: each slice keeps its mass at every tilt, so all views have the same mass profile."""

import numpy as np
import scipy  # which loads a slow subpackage only when it is used

from tiltwright.align.peaks import vertex
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress

MAX_ROUNDS = 12
"""The most rounds of matching each profile to the mean of all."""
EMPTY_EDGE = 0.15  # of the highest density: a row with more at the image's edge is cut there
ENOUGH_WHOLE = 0.25  # of the mass: with less in whole rows, cut rows are used too
SETTLED = 0.003
"""Pixels: the RMS change of a round at which the matching stops."""


def whole_rows(view: Array) -> Mask:
    """The rows of an aligned view (NaN outside the image) in which the image's edge cuts no matter."""
    seen = np.isfinite(view)
    present = np.asarray(seen.any(axis=1))
    if not present.any():
        return present
    rows, filled = np.arange(len(view)), np.where(seen, view, 0)
    ends = (filled[rows, seen.argmax(axis=1)], filled[rows, -1 - seen[:, ::-1].argmax(axis=1)])
    at_edge = np.max([np.convolve(end, np.full(5, 0.2))[2:-2] for end in ends], axis=0)
    whole = present & (at_edge < EMPTY_EDGE * np.quantile(filled[::3, ::3], 0.995))
    # Where the specimen is wider than the view, cut rows are all that there is.
    masses = filled.sum(axis=1)
    return whole if masses[whole].sum() > ENOUGH_WHOLE * masses.sum() else present


def mass_profiles(views: list[Array], progress: Progress) -> Array:
    """(views, rows): the mass of each slice; NaN where a view does not show all of it."""
    return np.array(
        map_threads(lambda view: np.where(whole_rows(view), np.nansum(view, axis=1), np.nan), views, progress), float
    )


def mean_and_spread(profiles: Array) -> tuple[Array, Array]:
    """Each slice's mean and standard deviation over the views; NaN for one that under half of them show."""
    known = np.ma.masked_invalid(profiles)
    rare = 2 * known.count(axis=0) < len(profiles)
    mean, spread = (np.where(rare, np.nan, each.filled(np.nan)) for each in (known.mean(axis=0), known.std(axis=0)))
    return mean, spread


def match_profiles(profiles: Array, reach: int, progress: Progress) -> Array:
    """The moves, in rows and with no common part, that bring each profile closest to the mean one in L1.

    The search goes `reach` rows each way in whole rows until that changes nothing, and then in fractions.
    """
    rows = np.arange(profiles.shape[1])
    moves = np.zeros(len(profiles))
    for _ in range(MAX_ROUNDS):
        moved = np.array([_sampled(profile, rows - move) for profile, move in zip(profiles, moves, strict=True)])
        mean, spread = mean_and_spread(moved)
        if np.count_nonzero(np.isfinite(mean)) < 4:
            break
        # While the profiles are apart, their spread shows the misalignment and not yet the mass that comes and goes.
        weights = np.ones(len(rows)) if reach > 1 else _steady_weights(mean, spread)
        offsets = np.arange(-reach, reach + 1.0) if reach > 1 else np.linspace(-1, 1, 33)
        reference = _Reference(mean, weights)
        found = np.zeros(len(profiles))
        for index, profile in enumerate(profiles):
            progress.check()
            found[index] = reference.best_move(profile, moves[index] + offsets)
        change, moves = found - found.mean() - moves, found - found.mean()
        if reach == 1 and change.std() < SETTLED:
            break
        reach = reach if abs(change).max() > 0.9 else 1
    return moves


def _sampled(profile: Array, at: Array) -> Array:
    return np.interp(at, np.arange(len(profile)), profile, np.nan, np.nan)


def _steady_weights(mean: Array, spread: Array) -> Array:
    usual = np.nanquantile(spread[mean >= 0.2 * np.nanmax(mean)], 0.25) if np.nanmax(mean) > 0 else 0.0
    return np.nan_to_num(1 / np.maximum(spread / (usual or 1.0), 1) ** 2)


class _Reference:
    """The mean profile between its rows. Interpolating it, and not the noisy view, favours no fraction of a pixel."""

    FINE = 256

    def __init__(self, mean: Array, weights: Array) -> None:
        rows, known = np.arange(len(mean)), np.isfinite(mean)
        at = np.arange((len(mean) - 1) * self.FINE + 1) / self.FINE
        self._values = scipy.interpolate.CubicSpline(rows[known], mean[known])(at)
        self._weights = np.nan_to_num(np.interp(at, rows, np.where(known, weights, np.nan)))
        self._weights[[0, -1]] = 0  # rows beyond the ends land here

    def best_move(self, profile: Array, moves: Array) -> float:
        rows = np.flatnonzero(np.isfinite(profile))
        at = self.FINE * rows + np.round(self.FINE * moves).astype(int)[:, None]
        weights = self._weights.take(at, mode="clip")
        errors = abs(profile[rows] - self._values.take(at, mode="clip"))
        shared = weights.sum(axis=1)
        if not shared.any():
            return float(moves[len(moves) // 2])
        costs = np.sum(weights * errors, axis=1) / np.maximum(shared, 1e-12)
        costs[shared < 0.5 * shared.max()] = costs.max()
        best = int(costs.argmin())
        inside = 0 < best < len(moves) - 1
        return float(moves[best] + (vertex(*costs[best - 1 : best + 2]) * (moves[1] - moves[0]) if inside else 0))
