"""The measured rings beside the fitted ones: how far they agree, and whether they are rings at all."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tiltwright.ctf.focus import Focus, Measured
from tiltwright.ctf.transfer import chi
from tiltwright.model.arrays import Array

_AGREEING = 0.6
"""The correlation, over a few rings, down to which they count as fitted."""
_RINGS_A_WINDOW = 3.0
_BLUR = 0.7
"""Samples. Rings are several samples wide, and noise is not."""
_ROUND = 0.3
"""How strong the rings must be in three quarters of the directions, against their mean."""


@dataclass(frozen=True, eq=False)
class Rings:
    """One view's spectrum, averaged over all that has the same chi, at the frequencies of the polar grid."""

    frequencies: Array
    orders: Array
    """Chi over pi, which is n at the CTF's nth zero."""
    measured: Array
    fitted: Array
    weights: Array
    """The inverse variances of `measured`."""

    @classmethod
    def of(cls, measured: Measured, focus: Focus, view: int) -> "Rings":
        spectra, grid = measured.spectra, measured.spectra.grid
        central = 2 * chi(measured.optics, grid.frequencies**2, focus.defoci[view], focus.phases[view])
        phases, rising = measured.ring_phases(focus, view), np.maximum.accumulate(central)
        places = np.rint(np.interp(phases, rising, np.arange(len(rising)), -1, -1)).astype(int).ravel() + 1
        weights = np.broadcast_to(spectra.weights[view, :, None, None] * grid.counts, phases.shape)
        total, *sums = (
            np.bincount(places, (weights * each).ravel(), len(rising) + 1)[1:]
            for each in (1, spectra.values[view], grid.without_background(-np.cos(phases)))
        )
        values, fitted = sums / np.maximum(total, 1e-30)
        return cls(grid.frequencies, rising / (2 * np.pi), values, fitted, total)

    @property
    def significance(self) -> float:
        """Return the height of the rings beyond the first zero, in standard deviations of the noise, over the best
        range.
        """
        weights = self.weights * (self.orders > 1)
        match, norm = (np.cumsum(weights * self.fitted * each) for each in (self.measured, self.fitted))
        return float(np.max(match / np.sqrt(np.maximum(norm, 1e-30)) * (self.orders > 3), initial=0))

    @property
    def levelled(self) -> Array:
        """The measured rings, scaled to swing as far as the fitted ones do at every frequency."""
        smooth = ndimage.gaussian_filter1d(self.measured, _BLUR)
        return smooth * np.sqrt(self._nearby(self.fitted**2) / np.maximum(self._nearby(smooth**2), 1e-30))

    @property
    def limit(self) -> int:
        """The index of the frequency up to which the rings follow the fit."""
        agreement = self._nearby(self.levelled * self.fitted) / np.maximum(self._nearby(self.fitted**2), 1e-30)
        # Not the first dip, which noise may cause, but the end of the stretch that agrees best as a whole.
        return int(np.argmax(np.cumsum((agreement - _AGREEING) * (self.orders > 1))))

    @property
    def score(self) -> float:
        """The correlation of the measured and the fitted rings, over all the frequencies."""
        levelled = self.levelled
        return float(levelled @ self.fitted / max(np.linalg.norm(levelled) * np.linalg.norm(self.fitted), 1e-30))

    def _nearby(self, values: Array) -> Array:
        """Sums over about `_RINGS_A_WINDOW` rings."""
        return np.exp(-(((self.orders[:, None] - self.orders) / (_RINGS_A_WINDOW / 2)) ** 2)) @ values


def are_round(measured: Measured, focus: Focus) -> bool:
    """Whether the rings show in all directions. The peaks of a lattice or of layers lie in a few."""
    spectra, matches = measured.spectra, np.zeros(1)
    shared = spectra.grid.counts * spectra.grid.counts.all(axis=0)
    for view, (values, weights) in enumerate(zip(spectra.values, spectra.weights, strict=True)):
        phases = measured.ring_phases(focus, view)
        matches = matches - weights @ np.sum(values * np.cos(phases) * (phases > 2 * np.pi) * shared, axis=2)
    return bool(np.quantile(matches, 0.25) > _ROUND * matches.mean())
