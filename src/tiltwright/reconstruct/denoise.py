"""The Wiener filter that makes a noisy volume readable (docs/reconstruction.md). It is applied to the views."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np
from scipy import fft, ndimage

from tiltwright.model.arrays import Array
from tiltwright.reconstruct.aligned import Retouch
from tiltwright.reconstruct.noise import RINGS, SECTORS, SignalToNoise

_MARGIN = 24
"""Pixels of mirrored view on each side, so that opposite edges do not bleed into each other."""
_CLEAN = 10.0
"""The ratio of signal to noise about which a view starts to count as clean."""
_LOST = 0.2
"""The gain below which a frequency adds nothing that can be seen."""


@dataclass(frozen=True, eq=False)
class Denoiser:
    frequencies: Array
    """(rings,), in cycles a raw pixel."""
    ratios: Array
    """(sectors, rings): signal over noise in the volume, in directions from along the tilt axis to across it."""
    is_noisy: bool

    @classmethod
    def of(cls, measured: SignalToNoise) -> "Denoiser":
        ratios = _falling(measured.ratios, measured.counts)
        # Where the tilts are too far apart to fill the volume, noisy detail is damped, but clean detail is kept.
        overlap = np.hypot(measured.overlap, ratios / (ratios + _CLEAN))
        return cls(measured.frequencies, overlap * ratios, measured.is_noisy)

    @property
    def binning(self) -> int:
        """The highest power of two by which the views can be binned without losing what the filter keeps."""
        if not self.is_noisy:
            return 1
        kept = np.flatnonzero(np.mean(self.ratios / (1 + self.ratios), axis=0) > _LOST)
        finest = self.frequencies[min(kept.max(initial=0) + 1, RINGS - 1)]
        return 2 ** max(round(np.log2(0.5 / finest) - 0.25), 0)

    def gain(self, along: Array, across: Array, strength: float, already: float = 0.0) -> Array:
        """Return the Wiener gain r / (r + strength²) at frequencies in cycles a raw pixel.

        A strength of 1 gives the least squared error, and 0 does nothing. For a volume that was denoised `already` with
        some strength, it is the gain that remains to be applied.
        """
        along, across = np.broadcast_arrays(abs(along).astype(np.float32), abs(across).astype(np.float32))
        radius, angle = cv2.cartToPolar(along.reshape(-1, along.shape[-1]), across.reshape(-1, along.shape[-1]))
        ring = np.sqrt(radius / np.float32(self.frequencies[0])) / 2 - 0.5
        gains = ((self.ratios + already**2) / (self.ratios + strength**2)).astype(np.float32)
        gains[:, 0] = 1  # the mean density stays as it is
        sector = angle * np.float32(SECTORS / (np.pi / 2)) - 0.5
        return cv2.remap(gains, ring, sector, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE).reshape(along.shape)

    def retouch(self, axis: float, strength: float) -> Retouch | None:
        """The filter for raw views whose tilt axis lies at `axis` degrees."""
        cos, sin = np.cos(np.radians(axis)), np.sin(np.radians(axis))

        @cache
        def response(shape: tuple[int, int], binning: int) -> Array:
            y, x = fft.fftfreq(shape[0], binning)[:, None], fft.rfftfreq(shape[1], binning)
            return self.gain(y * cos - x * sin, x * cos + y * sin, strength)

        return (lambda view, _, binning: filtered(view, lambda shape: response(shape, binning))) if strength else None


def filtered(view: Array, response: Callable[[tuple[int, int]], Array]) -> Array:
    """The view times a `response`, which is asked for on the real FFT of a somewhat larger shape."""
    (rows, columns), (top, left) = view.shape, (min(_MARGIN, length - 1) for length in view.shape)
    shape = fft.next_fast_len(rows + 2 * top, real=True), fft.next_fast_len(columns + 2 * left, real=True)
    padded = cv2.copyMakeBorder(view, top, shape[0] - rows - top, left, shape[1] - columns - left, cv2.BORDER_REFLECT)
    spectrum = fft.rfft2(padded)
    spectrum *= response(shape)
    return fft.irfft2(spectrum, shape, overwrite_x=True)[top : top + rows, left : left + columns]


def _falling(ratios: Array, counts: Array) -> Array:
    """The nearest ratios that are smooth and fall with the frequency. This pools the rings that hold mostly noise."""
    shares, weights = ratios / (1 + abs(ratios)), np.minimum(counts, 1.0)
    shares, weights = ndimage.gaussian_filter1d([shares * weights, weights], 0.7, axis=1, mode="nearest")
    for row, weight in zip(shares, weights, strict=True):
        if len(rings := np.flatnonzero(weight > 1e-3)):
            row[:] = np.interp(np.arange(RINGS), rings, _isotonic(row[rings] / weight[rings], rings + 1.0))
        else:
            row[:] = np.nan
    # A scan of a few rows has no frequencies in some directions.
    shares = np.clip(np.where(np.isnan(shares), np.nan_to_num(shares[-1], nan=1), shares), 1e-4, 1 - 1e-6)
    return np.exp(ndimage.gaussian_filter1d(np.log(shares / (1 - shares)), 1.0, axis=1, mode="nearest"))


def _isotonic(values: Array, weights: Array) -> Array:
    """The falling sequence nearest to `values`. Loading scipy.optimize for it would take longer than all the rest."""
    sums, totals = (np.append(0, np.cumsum(each)) for each in (values * weights, weights))
    means = (sums[1:] - sums[:-1, None]) / np.maximum(totals[1:] - totals[:-1, None], 1e-9)
    return np.array([means[: at + 1, at:].max(axis=1).min() for at in range(len(values))])
