"""Views made fit for cross-correlation, and the correlation of two of them."""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import fft

from tiltwright.align.peaks import band_pass, correlation_map, taper
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import sample_spline, spline_coefficients

MAX_STRETCHED_TILT = 78.0
"""Degrees. A steeper view is stretched as if it had this tilt, and a wider range is no sheet's."""
SEARCH_SIDES = (128, 256, 512)
"""The binned sides that are tried, until neighbours correlate clearly."""
TRIAL_PAIRS = 6
"""Each side is tried on so many of the least tilted pairs."""
CLEAR_PEAK = 1.6
"""A peak this many times as high as the highest that chance gives will still be found in the steeper views."""


@dataclass(frozen=True)
class Correlator:
    """Correlates views at one binning, on a canvas large enough for the shifts expected."""

    binning: int
    shape: tuple[int, int]
    low: float
    high: float
    """The pass band, in cycles a binned pixel."""
    tame: bool
    """Whether to damp regions of unusual contrast."""

    @classmethod
    def sized(
        cls, prepared: PreparedSeries, shape: tuple[int, int], binning: int, padding: float, band: tuple[float, float]
    ) -> "Correlator":
        rows, columns = (fft.next_fast_len(int(length / binning * padding), real=True) for length in shape)
        return cls(binning, (rows, columns), *band, tame=prepared.specimen.fills_view)

    def features(self, view: Array) -> Array:
        """Spline coefficients of a view's detail. Filtering comes first, or the taper would be a feature itself."""
        background = cv2.GaussianBlur(view, (0, 0), 1 / (2 * np.pi * self.low), borderType=cv2.BORDER_REFLECT)
        detail: Array = view - background
        detail /= detail.std(dtype=float) or 1.0
        if self.tame:
            # One strong edge, of a hole or a grid bar, must not outvote the rest of a slab.
            energy = cv2.GaussianBlur(detail**2, (0, 0), 3)
            detail /= np.sqrt(np.maximum(energy / (2 * np.median(energy) + 1e-30), 1))
        return spline_coefficients(detail * taper(view.shape, 0.06))

    def all_features(self, prepared: PreparedSeries, progress: Progress) -> list[Array]:
        return map_threads(self.features, prepared.stack(self.binning, progress), progress)

    def place(self, features: Array, view: ViewMap, stretch: float = 1.0) -> Array:
        """A view on the canvas, in aligned coordinates, stretched across the axis."""
        xs, ys = centred(self.shape[1]) / stretch, centred(self.shape[0])
        return sample_spline(features, view.binned(self.binning), xs, ys, fill=0)

    def spectrum(self, image: Array) -> Array:
        return fft.rfft2(image) * band_pass(self.shape, 0.0, self.high * np.sqrt(2))

    def correlate(self, reference: Array, moving: Array) -> Array:
        return correlation_map(self.spectrum(reference), self.spectrum(moving), self.shape)


def search_side(prepared: PreparedSeries, start: Alignment) -> int:
    """The least size of view at which neighbours clearly correlate; or failing that, at which they do so best.

    At a low dose, phase contrast leaves little but fine detail, which binning would remove.
    """
    order = start.included
    flattest = np.argsort(abs(start.tilts[order[:-1]] - middle_tilt(start.tilts[order])))[:TRIAL_PAIRS]
    margins: dict[int, float] = {}
    for side in SEARCH_SIDES:
        correlator = Correlator.sized(prepared, prepared.series.view_shape, prepared.binning_for(side), 1, (0.04, 0.3))
        heights = []
        for pair in flattest:
            features = (correlator.features(prepared.view(view, correlator.binning)) for view in order[pair : pair + 2])
            correlation = correlator.correlate(*(correlator.place(each, ViewMap()) for each in features))
            heights.append(correlation.max() / (correlation.std() + 1e-30))
        by_chance = np.sqrt(2 * np.log(np.prod(correlator.shape)))
        margins[side] = float(np.quantile(heights, 0.25) / by_chance)
        if margins[side] > CLEAR_PEAK or correlator.binning == prepared.binning:
            break
    return max(margins, key=lambda side: margins[side] * side**-0.1)


def may_be_sheet(prepared: PreparedSeries, tilts: Array) -> bool:
    return prepared.specimen.fills_view and suit_a_sheet(tilts)


def suit_a_sheet(tilts: Array) -> bool:
    """Whether the tilts stop short of where a sheet would be edge on."""
    return bool(np.ptp(tilts) <= 2 * MAX_STRETCHED_TILT + 5)


def middle_tilt(tilts: Array) -> float:
    """The tilt at which a slab is taken to lie flat: zero, unless the series is not centred near it."""
    low, high = float(tilts.min()), float(tilts.max())
    return 0.0 if low >= -85 and high <= 85 else (low + high) / 2


def foreshortening(tilts: Array, pretilt: float) -> Array:
    return np.cos(np.radians(np.clip(tilts + pretilt, -MAX_STRETCHED_TILT, MAX_STRETCHED_TILT)))
