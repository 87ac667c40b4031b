"""Segmentation: from a view's density, or from a mask made elsewhere, to the specimen's outline."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from skimage.filters import threshold_otsu

from tiltwright.align.contour.outline import Outline, trace
from tiltwright.align.contour.settings import ContourSettings
from tiltwright.align.contour.support import without_support
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, evenly
from tiltwright.model.errors import InputError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import bin_image, binned_shape
from tiltwright.prepare.specimen import empty_level, rim, thumbnail

WORKING_SIDE = 512
"""Larger views are binned to about this side."""
SAMPLE_VIEWS = 24
"""The threshold is chosen on so many views."""
CANDIDATES = 12
"""The thresholds that are tried."""
CROSSED_EDGE = 0.1  # of a view's range: an edge that varies by more has matter across it


@dataclass(frozen=True, eq=False)
class Segmenter:
    """Enhances and thresholds the views of one series on one grey scale."""

    prepared: PreparedSeries
    settings: ContourSettings
    """The settings, with `remove_support` decided."""
    scale: float = 1.0
    """The density that is grey level 1."""

    @classmethod
    def fitted(cls, prepared: PreparedSeries, settings: ContourSettings, progress: Progress) -> "Segmenter":
        """Decide the grey scale, and whether there is a support to remove."""
        sample = evenly(np.flatnonzero(~prepared.preparation.blank), 5)
        if settings.remove_support is None:
            plain = cls(prepared, settings)
            crossed = map_threads(lambda index: _is_crossed(plain._density(index)), sample, progress)
            settings = replace(settings, remove_support=bool(np.mean(crossed) > 0.5))
        unscaled = cls(prepared, settings)
        peaks = map_threads(lambda index: cv2.GaussianBlur(unscaled._density(index), (0, 0), 2).max(), sample, progress)
        return cls(prepared, settings, max(float(np.median(peaks)), 1e-30))

    @property
    def binning(self) -> int:
        return self.prepared.binning_for(WORKING_SIDE)

    def levels(self, index: int) -> Array:
        """One raw view, binned, enhanced and smoothed: the image that is thresholded."""
        settings = self.settings
        levels = (self._density(index) / np.float32(self.scale) - settings.black) / (settings.white - settings.black)
        levels = np.clip(levels, 0, 1) ** np.float32(settings.gamma)
        return cv2.GaussianBlur(levels, (0, 0), settings.smoothing) if settings.smoothing else levels

    def outline(self, levels: Array, threshold: float) -> Outline:
        return trace(levels, threshold, self.binning, self.settings.fill_holes, self.settings.largest)

    def _density(self, index: int) -> Array:
        view = self.prepared.view(index, self.binning)
        if self.settings.polarity not in (None, self.prepared.preparation.contrast):
            view = -view
        return without_support(view) if self.settings.remove_support else view - empty_level(thumbnail(view))


def _is_crossed(density: Array) -> bool:
    """Whether the same matter meets two opposite edges of the view, as a capillary does and a needle does not."""
    small = cv2.GaussianBlur(thumbnail(density), (0, 0), 0.7)
    ends = [np.ptp(side) > CROSSED_EDGE * np.ptp(small) for side in (small[0], small[-1], small[:, 0], small[:, -1])]
    return bool((ends[0] and ends[1]) or (ends[2] and ends[3]))


def consistent_threshold(segmenter: Segmenter, alignment: Alignment, progress: Progress) -> float:
    """Return the threshold at which the contour's height varies least, among those that outline the whole specimen."""
    sample = evenly(alignment.included, SAMPLE_VIEWS)
    images = map_threads(segmenter.levels, sample, progress)
    candidates = _candidates(images)

    def heights(place: int) -> list[float]:
        outlines = (segmenter.outline(images[place], threshold) for threshold in candidates)
        return [each.height(alignment.view(sample[place])) if each.is_whole else np.nan for each in outlines]

    table = np.array(map_threads(heights, range(len(sample)), progress)).T
    spreads = np.array([height_spread(each) for each in table])
    # If the specimen runs out of the view at a middling threshold, a higher one would only outline its dense part.
    if np.isinf(spreads[2 * CANDIDATES // 3]):
        return float(candidates[2 * CANDIDATES // 3])
    # A higher threshold cuts into the specimen, where an outline is no longer a shadow, so it must do clearly better.
    usual = np.array([np.median(each[np.isfinite(each)]) if np.isfinite(each).any() else np.nan for each in table])
    spreads = np.where(np.isfinite(spreads), (spreads + 0.01) * (np.nanmax(usual) / usual) ** 3, np.inf)
    # A lucky threshold between two bad ones would not hold in the views outside the sample.
    padded = np.pad(np.minimum(spreads, 10 * spreads.min() + 1), 1, mode="edge")
    return float(
        candidates[np.argmin(np.convolve(padded, [1, 3, 1], "valid") + np.where(np.isinf(spreads), np.inf, 0))]
    )


def height_spread(heights: Array) -> float:
    """The mean distance of contour heights from their median; infinite if over a quarter are missing (NaN)."""
    known = heights[np.isfinite(heights)]
    return float(np.mean(abs(known - np.median(known)))) if len(known) >= 0.75 * len(heights) else np.inf


def _candidates(images: list[Array]) -> Array:
    empty = np.concatenate([rim(image) for image in images])
    level = float(np.median(empty))
    noise = 1.48 * float(np.median(abs(empty - level)))
    otsu = max(float(threshold_otsu(np.array([image[::2, ::2] for image in images]).ravel())) - level, 1e-3)
    lowest = min(max(4 * noise, 0.05 * otsu), 0.7 * otsu)
    # Otsu's threshold parts the dense from the rest, and the specimen's thin parts lie well below it.
    highest = max(0.5 * otsu, 1.4 * lowest)
    return np.minimum(level + np.geomspace(lowest, highest, CANDIDATES), 1).round(4)


def outline_of_mask(mask: Array, view_shape: tuple[int, int], settings: ContourSettings) -> Outline:
    """The outline of the non-zero pixels of a mask that covers a raw view, at any whole binning."""
    binning = max(round(view_shape[1] / mask.shape[1]), 1)
    if mask.shape != binned_shape(view_shape, binning):
        raise InputError(
            f"The labels are {mask.shape[0]} x {mask.shape[1]} pixels but the views are {view_shape[0]} x "
            f"{view_shape[1]}. Segment the raw views, whole or binned."
        )
    more = max(round(np.sqrt(mask.size) / WORKING_SIDE), 1)
    levels = cv2.GaussianBlur(bin_image(mask != 0, more), (0, 0), 1.0)
    return trace(levels, 0.5, binning * more, settings.fill_holes, settings.largest)
