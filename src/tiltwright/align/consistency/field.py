"""The specimen as a Gaussian random field.

Across views, a coefficient has the covariance S C + N I, once each view is scaled by its own noise. C depends on
the order; signal S and noise N are fitted to cells of neighbouring orders and frequencies.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numba
import numpy as np

from tiltwright.align.consistency.grid import Grid, Profile
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress

ORDERS_A_TASK = 8
SMALL_CELL = 12
SCORING_ROUNDS = 6
NOISE_FLOOR = 3e-7
"""Of the largest eigenvalue's variance: single precision holds no more."""


def geometric_edges(count: int, growth: float, least: int = 1) -> Array:
    """Edges of runs that grow by `growth` and cover range(count)."""
    edges = [0]
    while edges[-1] < count:
        edges.append(max(edges[-1] + least, int(edges[-1] * growth)))
    if len(edges) > 2 and count - edges[-2] < (edges[-1] - edges[-2]) / 2:
        edges.pop()
    return np.array([*edges[:-1], count])


def order_tasks(count: int) -> list[slice]:
    return [slice(start, min(start + ORDERS_A_TASK, count)) for start in range(0, count, ORDERS_A_TASK)]


def sample_orders(count: int, density: int) -> tuple[Array, Array]:
    """All low orders and ever fewer high ones, with the number that each stands for."""
    orders, at = [], 0
    while at < count:
        orders.append(at)
        at += 1 + 2 * (at // (2 * density))  # odd, since even and odd orders differ in a symmetric specimen
    return np.array(orders), np.diff([*orders, count])


@dataclass(frozen=True, eq=False)
class Modes:
    """The eigenvectors of C for each of some orders."""

    orders: Array
    tilts: Array
    trust: Array
    """(orders, views): one over each view's relative noise; zero where it cannot show the order."""
    values: Array
    vectors: Array

    @classmethod
    def of(cls, grid: Grid, orders: Array, tilts: Array, profile: Profile, trust: Array, progress: Progress) -> "Modes":
        values = np.empty(trust.shape, np.float32)
        vectors = np.empty((*trust.shape, len(tilts)), np.float32)

        def decompose(part: slice) -> None:
            weighted = grid.covariances(orders[part], tilts, profile) * trust[part, :, None] * trust[part, None, :]
            values[part], vectors[part] = np.linalg.eigh(weighted)

        map_threads(decompose, order_tasks(len(orders)), progress)
        return cls(orders, tilts, trust, np.maximum(values, 0), vectors)


@dataclass(frozen=True, eq=False)
class Field:
    """The model fitted to one set of coefficients (orders, views, frequencies), and what it predicts."""

    modes: Modes
    bands: Array
    """Edges of the bands of frequency along the axis."""
    signal: Array
    """(orders, bands)."""
    precisions: Array
    """(orders, views, bands): the eigenvalues of P, the inverse covariance."""
    diagonal: Array
    """(orders, views, bands): of P."""
    pulls: Array
    """P times the coefficients. Over `diagonal`, it is each view less its prediction from all the others."""

    def spread(self, per_band: Array) -> Array:
        return np.repeat(per_band, np.diff(self.bands), axis=-1)

    def banded(self, per_frequency: Array) -> Array:
        return np.add.reduceat(per_frequency, self.bands[:-1], axis=-1)

    @cached_property
    def residuals(self) -> Array:
        return self.pulls / self.spread(self.diagonal)


def fit_field(modes: Modes, coefficients: Array, progress: Progress) -> Field:
    """Fit signal and noise by maximum likelihood. The coefficients are already multiplied by `modes.trust`."""
    bands, tasks = geometric_edges(coefficients.shape[2], 1.45, 2), order_tasks(len(coefficients))
    rotated, counts = np.empty_like(coefficients), np.diff(bands)
    energies = np.empty((*modes.values.shape, len(counts)), np.float32)

    def rotate(part: slice) -> None:
        rotated[part] = modes.vectors[part].swapaxes(1, 2) @ coefficients[part]
        energies[part] = np.add.reduceat(rotated[part] ** 2, bands[:-1], axis=2) / counts

    map_threads(rotate, tasks, progress)
    signal, noise = _variances(modes, energies, counts)
    precisions = 1 / (signal[:, None] * modes.values[..., None] + noise[:, None])
    diagonal = np.empty_like(precisions)

    def pull(part: slice) -> None:
        rotated[part] = modes.vectors[part] @ (rotated[part] * np.repeat(precisions[part], counts, axis=2))
        diagonal[part] = modes.vectors[part] ** 2 @ precisions[part]

    map_threads(pull, tasks, progress)
    return Field(modes, bands, signal, precisions, diagonal, rotated)


def _variances(modes: Modes, energies: Array, counts: Array) -> tuple[Array, Array]:
    """Signal and noise (orders, bands), the same within each cell."""
    cuts = np.unique(np.searchsorted(modes.orders, geometric_edges(modes.orders[-1] + 1, 1.2)))
    # Views that cannot show an order add eigenvalues of zero, which come first.
    present = np.arange(energies.shape[1]) >= np.sum(modes.trust == 0, axis=1, keepdims=True)
    signal, noise = np.ones((2, len(energies), energies.shape[2]), np.float32)
    for start, end in pairwise(cuts):
        kept = present[start:end]
        if not kept.any():
            continue
        s, n = _signal_and_noise(modes.values[start:end][kept], np.ascontiguousarray(energies[start:end][kept].T))
        # The views' own parameters can fit a small cell exactly, and its noise would then seem to be nil.
        for band in np.flatnonzero(counts[:-1] * (end - start) < SMALL_CELL)[::-1]:
            n[band] = max(n[band], n[band + 1])
        signal[start:end], noise[start:end] = s, n
    return signal, noise


@numba.njit(nogil=True, cache=True, fastmath={"contract", "reassoc"}, error_model="numpy")
def _signal_and_noise(values: Array, energies: Array) -> Array:
    """(2, bands): the S and N for which `energies` (bands, modes) best fit S `values` + N, by Fisher scoring."""
    found, usual, largest = np.empty((2, len(energies))), max(values.mean(), 1e-6), values.max()
    for band, energy in enumerate(energies):
        power = energy.astype(np.float64).mean() + 1e-25
        s, n = 0.7 / usual, 0.3
        for _ in range(SCORING_ROUNDS):
            one = first = second = total = tilted = 0.0
            for mode in range(len(values)):
                value = np.float64(values[mode])
                weight = 1 / (value * s + n) ** 2
                one, first, second = one + weight, first + weight * value, second + weight * value**2
                total, tilted = total + weight * energy[mode], tilted + weight * energy[mode] * value
            # The damping keeps the split where it is when C is so near I that signal and noise look alike.
            tilted, total = tilted / power + 1e-3 * second * s, total / power + 1e-3 * one * n
            second, one = 1.001 * second, 1.001 * one
            s = min(max((tilted * one - total * first) / (second * one - first**2 + 1e-300), 0.15 * s), 10 * s)
            n = min(max((total - first * s) / one, 0.1 * n, NOISE_FLOOR * s * largest), 10.0)
        found[0, band], found[1, band] = s * power, n * power
    return found


def relearn_profile(grid: Grid, field: Field, profile: Profile) -> Profile:
    """One fixed-point step towards the most likely profile."""
    modes, counts = field.modes, np.diff(field.bands)
    pulls = field.pulls * modes.trust[..., None] * np.sqrt(field.spread(field.signal))[:, None]
    vectors = modes.vectors * modes.trust[..., None]
    expected = np.einsum("ovb,ob->ov", field.precisions, field.signal * counts.astype(np.float32))
    matrices = np.stack([pulls @ pulls.swapaxes(1, 2), (vectors * expected[:, None]) @ vectors.swapaxes(1, 2)])
    seen, foreseen = grid.shell_sums(modes.orders, modes.tilts, profile, matrices)
    weights = profile.weights * np.clip(seen / np.maximum(foreseen, 1e-20), 0.1, 10)
    weights = np.maximum(weights, 2e-3 * weights.mean())
    return grid.reshaped(Profile(weights / weights.sum(), profile.reach))


def relearn_noise(field: Field, noise: Array, resolved: Mask) -> Array:
    """One fixed-point step towards each view's relative noise variance, (all orders, views)."""
    orders = field.modes.orders
    seen = np.sum(field.banded(field.pulls**2) / field.diagonal, axis=2) * resolved[orders]
    renewed = noise * _pooled_ratio(seen, resolved[orders] * field.pulls.shape[2], orders, len(noise))
    return np.clip(renewed / np.median(renewed, axis=1, keepdims=True), 0.3, 1e3)


def relearn_contrast(field: Field, coefficients: Array, contrast: Array) -> Array:
    """One step towards the contrast of each view relative to the others', (all orders, views)."""
    predicted = coefficients - field.residuals
    weighted = predicted * field.spread(field.diagonal)
    seen, foreseen = (np.einsum("ovk,ovk->ov", weighted, each) for each in (coefficients, predicted))
    slopes = np.clip(_pooled_ratio(seen, foreseen, field.modes.orders, len(contrast)), 0.5, 2)
    renewed = contrast * slopes**0.6
    return np.clip(renewed / np.median(renewed, axis=1, keepdims=True), 0.25, 4)


def _pooled_ratio(seen: Array, foreseen: Array, orders: Array, count: int) -> Array:
    """(count, views): the ratio over runs of orders, drawn towards one where there is little evidence."""
    ratios = np.ones((count, seen.shape[1]), np.float32)
    for start, end in pairwise(geometric_edges(count, 1.5, 10)):
        inside = (orders >= start) & (orders < end)
        ratios[start:end] = (seen[inside].sum(axis=0) + 30) / (foreseen[inside].sum(axis=0) + 30)
    return ratios


def contrast_blind_pulls(field: Field, predicted: Array) -> Array:
    """The pulls, less what a change of contrast in each cell of each view would explain.

    Focus, dose and thickness change a view's spectrum. Left in, that would pass for a change of magnification.
    """
    runs = geometric_edges(len(predicted), 1.5, 4)
    weighted = predicted * field.spread(field.diagonal)
    seen, foreseen = (np.add.reduceat(field.banded(predicted * each), runs[:-1]) for each in (field.pulls, weighted))
    weighted *= field.spread(np.repeat(seen / (foreseen + 1e-20), np.diff(runs), axis=0))
    return field.pulls - weighted
