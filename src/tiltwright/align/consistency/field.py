"""The specimen as a Gaussian random field.

Across views, a coefficient has the covariance S C + N I, once each view is scaled by its own noise. C depends on
the order; signal S and noise N are fitted to cells of neighbouring orders and frequencies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numba
import numpy as np

from tiltwright.align.consistency.grid import Grid, Profile
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.parallel import even_runs, map_threads
from tiltwright.model.progress import Progress

ORDERS_A_TASK = 8
"""With fewer orders at once, threads would wait for each other."""
SMALL_CELL = 12
"""A cell with fewer coefficients is taken to be at least as noisy as the next."""
SCORING_ROUNDS = 6
"""The rounds of Fisher scoring that fit each cell's signal and noise."""
NOISE_FLOOR = 3e-7
"""The least noise, as a share of the largest eigenvalue's variance: single precision holds no more."""


def geometric_edges(count: int, growth: float, least: int = 1) -> Array:
    """Edges of runs that grow by `growth` and cover range(count)."""
    edges = [0]
    while edges[-1] < count:
        edges.append(max(edges[-1] + least, int(edges[-1] * growth)))
    if len(edges) > 2 and count - edges[-2] < (edges[-1] - edges[-2]) / 2:
        edges.pop()
    return np.array([*edges[:-1], count])


def order_tasks(count: int) -> list[slice]:
    return even_runs(count, ORDERS_A_TASK)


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
            values[part], vectors[part] = grid.modes(orders[part], tilts, profile, trust[part])

        # High orders can take far longer. Left to the end, they would keep one thread waiting for another.
        map_threads(decompose, order_tasks(len(orders))[::-1], progress)
        return cls(orders, tilts, trust, np.maximum(values, 0), vectors)


@dataclass(frozen=True, eq=False)
class Bands:
    """Runs of frequency along the axis. Products with a matrix of ones are several times as fast as NumPy's repeat."""

    edges: Array

    @property
    def counts(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def _members(self) -> Array:
        return np.repeat(np.eye(len(self.counts), dtype=np.float32), self.counts, axis=1)

    def spread(self, per_band: Array) -> Array:
        return per_band @ self._members

    def sums(self, per_frequency: Array) -> Array:
        return per_frequency @ self._members.T


@dataclass(frozen=True, eq=False)
class Field:
    """The model fitted to one set of coefficients, and what it predicts."""

    modes: Modes
    bands: Bands
    coefficients: Array
    """(orders, views, frequencies)."""
    signal: Array
    """(orders, bands)."""
    precisions: Array
    """(orders, views, bands): the eigenvalues of P, the inverse covariance."""
    diagonal: Array
    """(orders, views, bands): of P."""
    pulls: Array
    """P times the coefficients. Over `diagonal`, it is the residual: each view less its prediction."""
    predicted: Array
    """Each view's coefficients, from all the other views."""
    foreseen: Array
    """(orders, views, bands): the sum of the prediction's squares."""
    lost: Array
    """The same for the residual."""
    crossed: Array
    """The same for the prediction times the residual."""


def fit_field(modes: Modes, unweighted: Array, weights: Callable[[slice], Array], progress: Progress) -> Field:
    """Fit signal and noise by maximum likelihood. `weights` gives those of some orders, `modes.trust` included."""
    bands, tasks = Bands(geometric_edges(unweighted.shape[2], 1.45, 2)), order_tasks(len(unweighted))
    coefficients, pulls, predicted = (np.empty_like(unweighted) for _ in range(3))
    energies, precisions, diagonal, foreseen, lost, crossed = np.empty(
        (6, *modes.values.shape, len(bands.counts)), np.float32
    )

    def rotate(part: slice) -> None:
        np.multiply(unweighted[part], weights(part), out=coefficients[part])
        rotated = np.matmul(modes.vectors[part].swapaxes(1, 2), coefficients[part], out=pulls[part])
        energies[part] = bands.sums(rotated**2) / bands.counts.astype(np.float32)

    map_threads(rotate, tasks, progress)
    signal, noise = _variances(modes, energies, bands.counts)

    def predict(part: slice) -> None:
        precisions[part] = 1 / (signal[part, None] * modes.values[part, :, None] + noise[part, None])
        np.matmul(modes.vectors[part], pulls[part] * bands.spread(precisions[part]), out=pulls[part])
        diagonal[part] = modes.vectors[part] ** 2 @ precisions[part]
        residuals = pulls[part] / bands.spread(diagonal[part])
        prediction = np.subtract(coefficients[part], residuals, out=predicted[part])
        foreseen[part], lost[part] = bands.sums(prediction**2), bands.sums(residuals**2)
        crossed[part] = bands.sums(prediction * residuals)

    map_threads(predict, tasks, progress)
    return Field(modes, bands, coefficients, signal, precisions, diagonal, pulls, predicted, foreseen, lost, crossed)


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
    modes, counts = field.modes, field.bands.counts.astype(np.float32)

    def shell_sums(part: slice) -> Array:
        trust, signal = modes.trust[part, :, None], field.signal[part]
        pulls = field.pulls[part] * trust * np.sqrt(field.bands.spread(signal))[:, None]
        vectors, expected = modes.vectors[part] * trust, field.precisions[part] @ (signal * counts)[..., None]
        matrices = [pulls @ pulls.swapaxes(1, 2), (vectors * expected.swapaxes(1, 2)) @ vectors.swapaxes(1, 2)]
        return grid.shell_sums(modes.orders[part], modes.tilts, profile, np.stack(matrices))

    seen, foreseen = np.sum(map_threads(shell_sums, order_tasks(len(modes.orders))), axis=0)
    weights = profile.weights * np.clip(seen / np.maximum(foreseen, 1e-20), 0.1, 10)
    weights = np.maximum(weights, 2e-3 * weights.mean())
    return grid.reshaped(Profile(weights / weights.sum(), profile.reach))


def relearn_noise(field: Field, noise: Array, resolved: Mask) -> Array:
    """One fixed-point step towards each view's relative noise variance, (all orders, views)."""
    orders = field.modes.orders
    seen = np.sum(field.lost * field.diagonal, axis=2) * resolved[orders]
    renewed = noise * _pooled_ratio(seen, resolved[orders] * field.pulls.shape[2], orders, len(noise))
    return np.clip(renewed / np.median(renewed, axis=1, keepdims=True), 0.3, 1e3)


def relearn_contrast(field: Field, contrast: Array) -> Array:
    """One step towards the contrast of each view relative to the others', (all orders, views)."""
    foreseen, crossed = (np.sum(field.diagonal * each, axis=2) for each in (field.foreseen, field.crossed))
    slopes = np.clip(_pooled_ratio(foreseen + crossed, foreseen, field.modes.orders, len(contrast)), 0.5, 2)
    renewed = contrast * slopes**0.6
    return np.clip(renewed / np.median(renewed, axis=1, keepdims=True), 0.25, 4)


def _pooled_ratio(seen: Array, foreseen: Array, orders: Array, count: int) -> Array:
    """(count, views): the ratio over runs of orders, drawn towards one where there is little evidence."""
    ratios = np.ones((count, seen.shape[1]), np.float32)
    for start, end in pairwise(geometric_edges(count, 1.5, 10)):
        inside = (orders >= start) & (orders < end)
        ratios[start:end] = (seen[inside].sum(axis=0) + 30) / (foreseen[inside].sum(axis=0) + 30)
    return ratios


def contrast_blind_pulls(field: Field, views: slice) -> Array:
    """The pulls of some views, less what a change of contrast in each cell of each view would explain.

    Focus, dose and thickness change a view's spectrum. Left in, that would pass for a change of magnification.
    """
    runs, diagonal = geometric_edges(len(field.pulls), 1.5, 4), field.diagonal[:, views]
    seen, foreseen = (np.add.reduceat(diagonal * each[:, views], runs[:-1]) for each in (field.crossed, field.foreseen))
    changes = np.repeat(seen / (foreseen + 1e-20), np.diff(runs), axis=0)
    return field.pulls[:, views] - field.predicted[:, views] * field.bands.spread(diagonal * changes)
