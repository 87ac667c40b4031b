"""The grid for a slab. Views are stretched onto its mid-plane, where they differ only by parallax."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from tiltwright.align.consistency.grid import TOP_FREQUENCY, Grid, Profile, cosine_basis, soft_edge
from tiltwright.align.consistency.state import State
from tiltwright.model.alignment import orbit_basis
from tiltwright.model.arrays import Array, Mask, centred
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.region import Region

SHELLS = 24
"""The specimen's variance is learnt in so many layers on each side of the mid-plane."""
MAX_TILT = np.radians(84)
"""Steeper views are taken to be this steep, since their stretch would grow without bound."""
TAPER_SHARE = 0.06
"""The window fades over this share of its side."""
WIDE_COVERAGE = 0.3
"""In noisy views, the window takes in whatever this share of them shows."""


@dataclass(frozen=True, eq=False)
class SlabGrid(Grid):
    @property
    def parameters(self) -> tuple[str, ...]:
        return "x", "y", "rotation", "magnification", "tilt", "pitch"

    def to_aligned(self, state: State) -> Array:
        return _onto_plane(state)

    def motions(self, state: State) -> dict[str, Array]:
        tilt, pitch = np.zeros((2, len(state.tilts), 2, 3))
        slopes = _slopes(state.tilts)
        tilt[:, 0, 1], tilt[:, 0, 2], pitch[:, 0, 2] = -slopes, state.pitch, slopes
        return {**super().motions(state), "tilt": tilt, "pitch": pitch}

    def unknowable(self, state: State) -> list[tuple[str, Array]]:
        ones = np.ones(len(state.tilts))
        return [("x", orbit_basis(state.alignment.tilts)[:, 0]), ("y", ones), ("magnification", ones)]

    def resolved(self, state: State) -> Mask:
        return self.frequencies[:, None] / _cosines(state.tilts) < 0.42

    def scales(self, coefficients: Array, state: State) -> Array:
        """An order is a higher frequency in a tilted view, where the specimen is weaker; so flatten the spectrum."""
        cosines = _cosines(state.tilts).astype(np.float32)
        along = np.arange(coefficients.shape[2], dtype=np.float32) / (2 * len(self.window))
        radii = np.hypot((self.frequencies.astype(np.float32)[:, None] / cosines)[..., None], along)
        rings = np.minimum((np.sqrt(radii) * 400).astype(np.int16), 300)
        level = np.argsort(-cosines)[: max(len(cosines) // 3, 2)]
        counts = np.bincount(rings[:, level].ravel(), minlength=301).astype(float)
        power = np.bincount(rings[:, level].ravel(), coefficients[:, level].ravel() ** 2, minlength=301)
        filled = counts > 0
        # Each ring counts once, or the smoothing would lean towards the larger ones.
        smooth = ndimage.gaussian_filter1d(np.log(power / np.maximum(counts, 1) + 1e-30) * filled, 5, mode="nearest")
        cover = ndimage.gaussian_filter1d(filled.astype(float), 5, mode="nearest")
        known = np.flatnonzero(filled)
        table = np.interp(np.arange(301), known, smooth[known] / cover[known])
        scales = np.exp(-0.5 * table).astype(np.float32)[rings]
        # Views may have been scaled one by one; their coarse detail, the least noisy, tells by how much.
        coarse = (radii > 0.02) & (radii < 0.15)
        powers = np.einsum("ovk,ovk->v", (coefficients * scales) ** 2, coarse) / np.maximum(coarse.sum(axis=(0, 2)), 1)
        return scales / np.sqrt(np.maximum(powers, 1e-6 * np.median(powers)) + 1e-20)[:, None].astype(np.float32)

    def covariances(self, orders: Array, tilts: Array, profile: Profile, slope: bool = False) -> Array:
        slopes = _slopes(tilts)
        rows, columns = np.triu_indices(len(tilts))
        gaps = slopes[rows] - slopes[columns]
        weights = profile.weights.astype(np.float32)
        if slope:
            nudge = 0.02 * self.binning / profile.reach
            ahead, behind = (weights @ self._shells(orders, gaps + each, profile) for each in (nudge, -nudge))
            values = (ahead - behind) / (2 * nudge)
        else:
            values = weights @ self._shells(orders, gaps, profile)
        matrices = np.empty((len(orders), len(tilts), len(tilts)), np.float32)
        matrices[:, columns, rows] = -values if slope else values
        matrices[:, rows, columns] = values
        return matrices * (1 + slopes[:, None] ** 2).astype(np.float32) if slope else matrices

    def shell_sums(self, orders: Array, tilts: Array, profile: Profile, matrices: Array) -> Array:
        slopes = _slopes(tilts)
        rows, columns = np.triu_indices(len(tilts))
        pairs = matrices[..., rows, columns] * np.where(rows == columns, 1, 2).astype(np.float32)
        return np.einsum("osp,...op->...s", self._shells(orders, slopes[rows] - slopes[columns], profile), pairs)

    def reshaped(self, profile: Profile) -> Profile:
        rim = profile.weights[-3:].mean()
        if rim < 0.4 * profile.weights.mean():
            # Very deep layers look like noise and would draw the profile outwards for ever.
            profile = Profile(np.maximum(profile.weights - rim, 0) + 2e-3 / SHELLS, profile.reach)
        reach = float(np.clip(1.3 * profile.holding(0.97), 0.7 * profile.reach, 1.3 * profile.reach))
        reach = float(np.clip(reach, 2 * self.binning, 0.6 * self.binning * self.window.shape[1]))
        depths = Profile(profile.weights, reach).depths
        weights = np.interp(depths, profile.depths, profile.weights)
        return Profile(weights / weights.sum(), reach)

    def _half_extent(self, profile: Profile) -> tuple[float, float]:
        return 0.8 * self.binning * self.window.shape[1] / 2, profile.holding(0.97)

    def _shells(self, orders: Array, gaps: Array, profile: Profile) -> Array:
        """(orders, shells, pairs). A layer at depth z moves by z times the gap in tangent, partly out of the window."""
        parallax = np.outer(profile.depths / self.binning, gaps).astype(np.float32)
        # np.interp would search for each place, although the table is even.
        places = np.minimum(abs(parallax), np.float32(len(self._overlaps) - 1))
        whole = places.astype(np.intp)
        overlap = self._overlaps.take(whole) + (places - np.floor(places)) * self._overlap_steps.take(whole)
        frequencies = self.frequencies[orders].astype(np.float32)[:, None, None]
        shells = np.cos(np.float32(2 * np.pi) * frequencies * parallax)
        shells *= overlap
        shells *= np.sinc(frequencies * 2 * parallax[0])
        return shells

    @cached_property
    def _overlaps(self) -> Array:
        """The window's overlap with itself at each whole shift across the axis."""
        width = self.window.shape[1]
        lags = fft.irfft(np.sum(abs(fft.rfft(self.window, 2 * width)) ** 2, axis=0))[:width]
        return (lags / lags[0]).astype(np.float32)

    @cached_property
    def _overlap_steps(self) -> Array:
        return np.diff(self._overlaps, append=self._overlaps[-1:])


def first_profile(width: float) -> Profile:
    """A thick, soft-edged slab: too thin a start could not grow."""
    weights = np.exp(-2.0 * np.linspace(0, 1, SHELLS) ** 2)
    return Profile(weights / weights.sum(), 0.16 * width)


def slab_grid(
    state: State, profile: Profile, raw_shape: tuple[int, int], binning: int, region: Region | None, wide: bool
) -> SlabGrid:
    """A grid over the part of the mid-plane that the views share.

    A `wide` one takes in what only the tilted views see. The gaps in the others then count as noise, so it pays
    only where there is much noise anyway.
    """
    xs, ys = (centred(int(share * max(raw_shape)) // binning) for share in (2.2 if wide else 1.2, 1.2))
    counts = _coverage(state, raw_shape, xs * binning, ys * binning, region)
    shared = _shared_area(counts)
    if wide:
        shared = (counts >= WIDE_COVERAGE * counts.max()) & shared.any(axis=1, keepdims=True)
    if min(np.count_nonzero(shared.any(axis=axis)) for axis in (0, 1)) < 12:
        raise UnsuitableMethodError(
            "The views have too little in common to refine. Check the angles, and widen the region if you drew one."
        )
    distance = ndimage.distance_transform_edt(np.pad(shared, 1))[1:-1, 1:-1]
    rows, columns = (np.flatnonzero(shared.any(axis=axis)) for axis in (1, 0))
    window = soft_edge(distance - 1, max(TAPER_SHARE * min(len(rows), len(columns)), 3))
    window = window[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].astype(np.float32)
    middle = (xs[columns[0]] + xs[columns[-1]]) / 2, (ys[rows[0]] + ys[rows[-1]]) / 2
    # Beyond this frequency even neighbouring views have nothing in common.
    step = max(float(np.quantile(np.diff(np.sort(_slopes(state.tilts))), 0.3)), 1e-3)
    top = min(TOP_FREQUENCY, max(0.7 * binning / (profile.holding(0.9) * step), 0.1))
    basis = cosine_basis(window.shape[1], top)
    return SlabGrid(binning, window, middle, basis, basis, np.arange(len(basis)) / (2 * window.shape[1]))


def _coverage(state: State, raw_shape: tuple[int, int], xs: Array, ys: Array, region: Region | None) -> Array:
    """How many views see each point of the mid-plane."""
    counts = np.zeros((len(ys), len(xs)), np.int16)
    x, y = xs.astype(np.float32), ys.astype(np.float32)[:, None]
    for at, onto_plane in enumerate(_onto_plane(state)):
        view = state.alignment.view(at).from_grid(onto_plane)
        matrix, shift = view.matrix.astype(np.float32), view.shift.astype(np.float32)
        inside = [abs(matrix[k, 0] * x + (matrix[k, 1] * y + shift[k])) < raw_shape[1 - k] / 2 for k in (0, 1)]
        counts += inside[0] & inside[1]
    if region is not None:
        counts *= (x >= region[0]) & (x <= region[1]) & (y >= region[2]) & (y <= region[3])
    return counts


def _shared_area(counts: Array) -> Mask:
    """Return the area where all views have data; or where most have, if large shifts leave too little."""
    if not counts.any():
        return counts > 0
    ranked = np.sort(counts[counts >= counts.max() / 2])
    return counts >= (counts.max() if np.mean(ranked == counts.max()) > 0.4 else ranked[int(0.6 * len(ranked))])


def _onto_plane(state: State) -> Array:
    matrices = np.zeros((len(state.tilts), 2, 2))
    matrices[:, 0, 0] = _cosines(state.tilts)
    matrices[:, 0, 1] = state.pitch * np.sin(state.tilts)
    matrices[:, 1, 1] = 1
    return matrices


def _cosines(tilts: Array) -> Array:
    return np.cos(np.clip(tilts, -MAX_TILT, MAX_TILT))


def _slopes(tilts: Array) -> Array:
    return np.tan(np.clip(tilts, -MAX_TILT, MAX_TILT))
