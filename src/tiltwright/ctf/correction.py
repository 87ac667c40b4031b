"""Correcting raw views for the CTF, tile by tile, for one depth in the specimen."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product

import cv2
import numpy as np
from scipy import fft

from tiltwright.ctf.focus import Plane
from tiltwright.ctf.transfer import chi, wavelength
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.ctf import Ctf
from tiltwright.reconstruct.denoise import filtered

_FINEST = 8.0
"""Å. Tiles and layers are sized for detail down to here, since a tomogram shows none that is finer."""
_LEAST_TILE, _LEAST_MARGIN = 64, 16
_FALLEN = 3 * np.pi / 4
"""The chi at which the CTF has fallen from its first maximum to its root mean square."""
_WEAKEST = 0.25
"""Deconvolution takes the CTF to be at least this. At the lowest frequencies, absorption adds to the phase contrast."""


@dataclass(frozen=True, eq=False)
class Defoci:
    """The defocus over each raw view, for one plane of the specimen."""

    middles: Array
    """(views,), in Å."""
    gradients: Array
    """(views, 2), in Å for each raw pixel along x and along y."""


@dataclass(frozen=True, eq=False)
class Correction:
    ctf: Ctf
    alignment: Alignment
    pixel_size: float

    def tolerance(self, binning: int) -> float:
        """The range of defocus, in Å, over which chi changes by an eighth of a turn at the finest detail."""
        return max(2 * binning * self.pixel_size, _FINEST) ** 2 / (4 * wavelength(self.ctf.optics.voltage))

    def of_slab(self) -> Defoci:
        """Return the defoci for the middle of the slab, where it was measured."""
        fit, middles = self.ctf.fit, self._filled(self.ctf.defoci)
        if fit is None or not fit.is_slope_clear:
            return Defoci(middles, np.zeros((len(middles), 2)))
        return Defoci(middles, np.column_stack([self._filled(each) for each in fit.gradients.T]))

    def of_layer(self, hand: int, pretilt: float, height: float) -> Defoci:
        """Return the defoci for a flat layer of a volume that is turned by `pretilt`, `height` raw pixels above the
        slab's middle.
        """
        slab, plane, shifts = self.of_slab(), Plane(hand, pretilt), self.alignment.shifts
        gradients = plane.gradients(self.alignment, self.pixel_size)
        rise = hand * self.pixel_size * height / np.cos(plane.tilts(self.alignment))
        return Defoci(slab.middles + np.sum((slab.gradients - gradients) * shifts, axis=1) + rise, gradients)

    def flipped(self, defoci: Defoci, weighted: bool, view: Array, index: int, binning: int) -> Array:
        """The view with the sign of the CTF undone. If `weighted`, what lies near a zero is damped as well."""
        size, tolerance = binning * self.pixel_size, self.tolerance(binning)
        middle, gradient = defoci.middles[index], binning * defoci.gradients[index]
        highest = middle + abs(gradient) @ view.shape[::-1] / 2
        # The CTF spreads a point by the wavelength times the defocus times the frequency.
        spread = wavelength(self.ctf.optics.voltage) * abs(highest) / max(2 * size, _FINEST) / size
        margin = _LEAST_MARGIN + int(spread)
        counts = np.clip(
            np.ceil(abs(gradient[::-1]) * view.shape / tolerance), 1, np.maximum(np.array(view.shape) // _LEAST_TILE, 1)
        )
        ys, xs = (
            np.linspace(0, length, int(count) + 1).astype(int) for length, count in zip(view.shape, counts, strict=True)
        )
        shape = tuple(fft.next_fast_len(int(np.diff(each).max()) + 2 * margin, real=True) for each in (ys, xs))
        below, beyond = (int(length - margin - np.diff(each)[-1]) for length, each in zip(shape, (ys, xs), strict=True))
        padded = cv2.copyMakeBorder(view, margin, below, margin, beyond, cv2.BORDER_REFLECT)

        @cache
        def response(steps: int) -> Array:
            phases = self._chi(index, middle + steps * tolerance / 4, shape, size)
            if weighted:
                return np.where(phases < _FALLEN, 1, np.float32(np.sqrt(2)) * np.sin(phases))
            return np.where(np.sin(phases) < 0, np.float32(-1), np.float32(1))

        result = np.empty_like(view)
        for (top, bottom), (left, right) in product(pairwise(ys), pairwise(xs)):
            centre = (np.array([left + right, top + bottom]) - view.shape[::-1]) / 2
            spectrum = fft.rfft2(padded[top : top + shape[0], left : left + shape[1]])
            spectrum *= response(round(4 * float(gradient @ centre) / tolerance))
            tile = fft.irfft2(spectrum, shape, overwrite_x=True)[margin:, margin:]
            result[top:bottom, left:right] = tile[: bottom - top, : right - left]
        return result

    def deconvolved(self, view: Array, index: int, binning: int) -> Array:
        """The view divided by the CTF as far as just past its first maximum, which restores coarse contrast."""

        def response(shape: tuple[int, int]) -> Array:
            phases = self._chi(index, self._filled(self.ctf.defoci)[index], shape, binning * self.pixel_size)
            transfer = np.maximum(np.sin(np.minimum(phases, _FALLEN)), _WEAKEST)
            return transfer[0, 0] / transfer

        return filtered(view, response)

    def _chi(self, index: int, defocus: float, shape: tuple[int, ...], size: float) -> Array:
        """Return the CTF's phase in radians, on the real FFT of an image of `shape`, whose pixels are `size` Å."""
        ctf = self.ctf
        y, x = fft.fftfreq(shape[0], size).astype(np.float32)[:, None], fft.rfftfreq(shape[1], size).astype(np.float32)
        half, doubled = (ctf.u - ctf.v) / 2, np.radians(2 * ctf.angles)
        cos, sin, phase = (
            float(self._filled(each)[index])
            for each in (half * np.cos(doubled), half * np.sin(doubled), np.radians(ctf.phases))
        )
        squared = x * x + y * y
        astigmatism = (cos * (x * x - y * y) + sin * 2 * x * y) / np.maximum(squared, 1e-12)
        return chi(ctf.optics, squared, float(defocus) + astigmatism, phase)

    def _filled(self, values: Array) -> Array:
        """A view that was excluded when the CTF was measured takes its neighbours' figure."""
        tilts, known = self.alignment.tilts, np.flatnonzero(np.isfinite(values))
        known = known[np.argsort(tilts[known])]
        return np.where(np.isfinite(values), values, np.interp(tilts, tilts[known], values[known]) if len(known) else 0)
