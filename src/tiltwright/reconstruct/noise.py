"""The ratio of signal to noise in a series' views, at each frequency and in each direction."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import fft

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.series import MIN_SIDE
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.aligned import Retouch, aligned_rows, aligned_size, views_in_use

RINGS, SECTORS = 24, 6
_HIGHEST = 0.46
"""Cycles a pixel. Nearer to Nyquist, resampling has damped the views too much to allow for."""
_MOST_TRIPLES, _LEAST_TRIPLES = 13, 3
_MOST_SIDE = 768
_FEATHER = 0.12
"""The share of each side over which the measured part of a view fades out."""
_SCATTER = 1.5
"""The standard error of a mean of n powers, over 1 / sqrt(n). The window makes neighbouring ones alike."""
_STRIPS = 2.0 ** np.arange(10)
"""The half widths, in Fourier pixels, of the strips along the tilt axis in which the noise is measured."""


@dataclass(frozen=True, eq=False)
class SignalToNoise:
    tilts: Array
    """The tilts of the views in use."""
    width: int
    """The width of the aligned views, in raw pixels."""
    frequencies: Array
    """(rings,), in cycles a raw pixel."""
    noise: Array
    """(rings,): the power of one view's noise, on an arbitrary scale."""
    ratios: Array
    """(sectors, rings): of one view's power. The sectors run from along the tilt axis to across it."""
    counts: Array
    """(sectors, rings): how many Fourier components each ratio was measured on."""

    @property
    def overlap(self) -> Array:
        """(sectors, rings): how many views measure each Fourier component of a volume as deep as it is wide."""
        step = np.radians(min(np.ptp(self.tilts), 180.0)) / (len(self.tilts) - 1)
        return 1 / np.maximum(self._across * step * self.width, 1 / len(self.tilts))

    @property
    def is_noisy(self) -> bool:
        """Whether most of the power of the plain back-projection is noise."""
        overlap = np.maximum(self.overlap, 1)
        # The ramp filter makes each view's noise grow with the frequency across the axis.
        noise = self.noise * self.counts * self._across**2 * overlap
        return bool(noise.sum() > np.sum(noise * self.ratios.clip(0) * overlap))

    @property
    def _across(self) -> Array:
        return np.outer(np.sin((np.arange(SECTORS) + 0.5) / SECTORS * np.pi / 2), self.frequencies)


def measure_noise(
    prepared: PreparedSeries,
    alignment: Alignment,
    binning: int,
    progress: Progress,
    retouch: Retouch | None = None,
    pixels: float = 8e6,
) -> SignalToNoise:
    """Measure signal and noise from sets of three neighbouring views, which have about so many `pixels` in all.

    Along the tilt axis all views share their spectrum, so there the middle one differs from the mean of the other two
    only by noise. That noise is taken to be alike in all directions, and the rest of the power is signal.
    """
    used, (height, width) = views_in_use(alignment), aligned_size(prepared, alignment, binning)
    rows, columns = (np.arange(min(each, _MOST_SIDE)) + max(each - _MOST_SIDE, 0) // 2 for each in (height, width))
    count = int(np.clip(pixels / (3 * len(rows) * width), _LEAST_TRIPLES, _MOST_TRIPLES))
    count = min(count, -(-len(used) // 3))
    firsts = np.unique(((np.arange(count) + 0.5) / count * max(len(used) - 2, 1)).astype(int))
    shape = fft.next_fast_len(len(rows)), fft.next_fast_len(len(columns), real=True)

    def spectra(first: int) -> Array:
        # With only two views, the first stands on both sides of the second.
        triple = used[[first, first + 1, (first + 2) % len(used)]]
        views = aligned_rows(prepared, alignment, triple, binning, rows, retouch=retouch)
        return _powers(views[:, :, columns[0] : columns[-1] + 1], shape)

    power, residual = np.mean(map_threads(spectra, firsts, progress), axis=0)
    along, across = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    kept = _kept_by_resampling(along, across, alignment.axis)
    frequencies = _HIGHEST * ((np.arange(RINGS) + 0.5) / RINGS) ** 2 / binning
    found = _noise_and_ratios(power / kept, residual / kept, abs(along), across, len(firsts))
    return SignalToNoise(alignment.tilts[used], width * binning, frequencies, *found)


def _powers(triple: Array, shape: tuple[int, int]) -> Array:
    """The mean power spectrum of three views, and that of the part which they do not share, on the scale of one."""
    known = np.asarray(np.isfinite(triple).all(axis=0))
    if not known.any():
        return np.zeros((2, shape[0], shape[1] // 2 + 1), np.float32)
    window = _window(known)
    triple = np.where(known, triple, 0)
    triple -= (np.sum(triple * window, axis=(1, 2)) / window.sum())[:, None, None]
    before, middle, after = spectra = fft.rfft2(triple * window, shape)
    # Each view counts alike in both, or one that is noisier than its neighbours would pass for signal.
    power = np.tensordot([1 / 6, 2 / 3, 1 / 6], abs(spectra) ** 2, 1)
    return np.array([power, abs(middle - (before + after) / 2) ** 2 / 1.5])


def _window(known: Array) -> Array:
    """Weights that fall smoothly to zero at the edge of the `known` pixels."""
    reach = [int(_FEATHER * length) | 1 for length in known.shape[::-1]]
    inner = cv2.erode(known.astype(np.uint8), np.ones(reach[::-1], np.uint8), borderValue=(0,))
    ramp = cv2.blur((inner if inner.any() else known).astype(np.float32), reach, borderType=cv2.BORDER_CONSTANT)
    return np.sin(np.float32(np.pi / 2) * ramp) ** 2


def _kept_by_resampling(along: Array, across: Array, axis: float) -> Array:
    """The share of white noise's power that cubic B-spline interpolation keeps, over all shifts within a pixel."""
    cos, sin, kept = np.cos(np.radians(axis)), np.sin(np.radians(axis)), np.ones(1)
    table = np.linspace(0, 0.5, 64)
    aliases = np.sinc(table + np.arange(-2, 3)[:, None]) ** 4
    shares = np.sum(aliases**2, axis=0) / np.sum(aliases, axis=0) ** 2
    for raw in (across * cos - along * sin, across * sin + along * cos):
        kept = kept * np.interp(abs(raw), table, shares)
    return kept


def _noise_and_ratios(power: Array, residual: Array, along: Array, across: Array, triples: int) -> list[Array]:
    radius = np.hypot(along, across)
    # Rings that widen with the frequency, since the spectrum is steepest near the origin.
    ring = np.minimum(np.sqrt(radius / _HIGHEST) * RINGS, RINGS).astype(int)
    ring[0, 0] = RINGS  # the mean was taken out
    sector = np.minimum(np.arctan2(across, along) / (np.pi / 2) * SECTORS, SECTORS - 1).astype(int)
    strip = np.broadcast_to(np.searchsorted(_STRIPS, np.arange(len(across))), ring.shape)

    def sums(groups: Array, size: int, values: Array | None = None) -> Array:
        weights = None if values is None else values.ravel()
        return np.bincount((groups * (RINGS + 1) + ring).ravel(), weights, size * (RINGS + 1)).reshape(size, -1)[:, :-1]

    # A narrow strip holds little signal but few samples. Each gives an upper bound, and the lowest is taken.
    samples, total = (np.cumsum(sums(strip, len(_STRIPS) + 1, each), axis=0) for each in (None, residual))
    counts, powers = sums(sector, SECTORS), sums(sector, SECTORS, power)
    means = np.vstack([total / np.maximum(samples, 1), powers / np.maximum(counts, 1)])
    sizes = np.vstack([samples, 3 * counts]) * triples
    errors = np.where(sizes > 0, means * _SCATTER / np.sqrt(np.maximum(sizes, 1)), np.inf)
    noise = (means + errors / 2)[np.argmin(means + 4 * errors, axis=0), np.arange(RINGS)]
    if len(along) < MIN_SIDE:  # a few rows have no frequencies along the axis, so their noise is taken to be white
        noise = np.minimum(noise, noise[-1])
    ratios = means[-SECTORS:] / np.maximum(noise, 1e-12 * means.max() + 1e-300) - 1
    return [np.nan_to_num(noise, posinf=0), ratios, counts * triples]
