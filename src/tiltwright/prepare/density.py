"""The choices that turn detector values into projected density, zero in empty space."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from tiltwright.model.arrays import Array, Mask
from tiltwright.model.errors import InputError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.model.turns import covers_half_turn
from tiltwright.prepare.settings import Contrast, PreparationSettings
from tiltwright.prepare.shadows import mostly_shadowed
from tiltwright.prepare.specimen import (
    LEAST_MATTER,
    THUMBNAIL,
    Shape,
    blank_views,
    classify,
    empty_level,
    rim,
    thumbnail,
    thumbnail_noise,
)

DARKEST_SHARE, BRIGHTEST_TRANSMISSION = 0.03, 1.2  # the range of views that are shares of the open beam
OFTEN_CUT = 0.1  # the share of views with matter at their rim from which a change of mass is no change of gain
UNEVEN_GAIN = 0.01  # the scatter of the views' masses above which they are evened out


@dataclass(frozen=True, eq=False)
class Preparation:
    """How each view of one series becomes density."""

    shape: Shape
    contrast: Contrast
    logarithm: bool
    zero: float
    """The detector's value for no signal."""
    floor: float
    """The least signal that the logarithm sees."""
    backgrounds: Array
    gains: Array
    blank: Mask
    """Views with nothing to align on."""
    levels: Array | None = None
    """What to add to each view's density to undo its background, if the specimen turns and overfills the view."""
    is_absolute: bool = False
    """Whether those sums are the attenuation of the open beam, and not just the rise above the thinnest part."""

    def density(self, view: Array, index: int) -> Array:
        """A repaired view, at any binning, as density."""
        if self.logarithm:
            view = np.log(np.maximum(view - np.float32(self.zero), np.float32(self.floor)))
        sign = -1 if self.contrast == "dark" else 1
        return (np.float32(sign) * view - np.float32(self.backgrounds[index])) * np.float32(self.gains[index])

    def describe(self) -> str:
        steps = ["the logarithm"] * self.logarithm + ["a gain per view"] * bool(np.ptp(self.gains))
        specimen = "a slab" if self.shape.fills_view else "a compact cluster" if self.shape.is_cluster else "compact"
        return f"The specimen is {specimen} and {self.contrast}" + (f"; using {' and '.join(steps)}." if steps else ".")


def choose_preparation(
    series: TiltSeries, views: Array, settings: PreparationSettings, progress: Progress | None
) -> Preparation:
    """Decide whatever `settings` leaves open, from the repaired and binned `views`."""
    thumbnails = np.array(map_threads(thumbnail, views, progress))
    blank = blank_views(thumbnails, series.angles)
    if blank.all():
        raise InputError(f"Every view of {series.name} is blank: there is nothing to align. Check the file.")
    middle = np.flatnonzero(~blank)[np.count_nonzero(~blank) // 2]
    noise = thumbnail_noise(views[middle])
    angles = None if series.angles is None else series.angles[~blank]
    shape, contrast = classify(thumbnails[~blank], noise, angles)
    shape = replace(shape, kind=settings.kind or shape.kind)
    is_scan = shape.fills_view and angles is not None and covers_half_turn(angles)
    is_wide_scan = is_scan and (settings.interior or settings.offset is not False)
    is_flat_fielded = series.flat is not None or bool(settings.flats)
    is_transmission = is_wide_scan and (is_flat_fielded or _looks_flat_fielded(thumbnails[~blank]))
    contrast = settings.contrast or ("dark" if is_transmission else contrast)

    zero, floor, is_signal = _signal_range(series, thumbnails[~blank], noise**2 * views[0].size / THUMBNAIL**2)
    logarithm = contrast == "dark" and is_signal if settings.logarithm is None else settings.logarithm
    if logarithm and not is_signal:
        raise InputError(f"{series.name} has negative values, so it has no logarithm. Switch the logarithm off.")

    plain = Preparation(shape, contrast, logarithm, zero, floor, np.zeros(len(views)), np.ones(len(views)), blank)
    thumbnails = np.array(map_threads(lambda at: thumbnail(plain.density(views[at], at)), range(len(views)), progress))
    if shape.fills_view and logarithm and not is_scan:
        blank = blank | mostly_shadowed(thumbnails)
    backgrounds = np.array([np.median(image) if shape.fills_view else empty_level(image) for image in thumbnails])
    gains = _gains(thumbnails - backgrounds[:, None, None], blank, shape, settings.gain)
    if not settings.background:
        backgrounds[:] = np.median(backgrounds[~blank])
    chosen = replace(plain, backgrounds=backgrounds, gains=gains, blank=blank)
    if not is_wide_scan or np.ptp(gains):
        return chosen
    is_absolute = is_transmission and logarithm and contrast == "dark"
    thinnest = 0 if is_absolute else np.quantile(thumbnails[~blank].mean(axis=(0, 1)), 0.02)
    return replace(chosen, shape=replace(shape, is_round=True), levels=backgrounds - thinnest, is_absolute=is_absolute)


def _signal_range(series: TiltSeries, thumbnails: Array, variance: float) -> tuple[float, float, bool]:
    """`Preparation`'s zero and floor, and whether the values are an intensity, which is never below that zero."""
    # Some microscopes store unsigned counts in signed 16-bit files, with 32,768 taken off.
    zero = -32768.0 if series.data.dtype.kind == "i" and np.median(thumbnails) < -2000 else 0.0
    typical = float(np.median(np.quantile(thumbnails, 0.9, axis=(1, 2)))) - zero
    is_signal = bool(typical > 0 and np.quantile(thumbnails, 0.01) - zero > -0.01 * typical)
    # With few counts, the logarithm of the rare empty pixel would outweigh all the others.
    one_count = variance / typical if is_signal else 0.0
    return zero, float(np.clip(one_count, 2e-3 * abs(typical), 0.25 * abs(typical))), is_signal


def _looks_flat_fielded(thumbnails: Array) -> bool:
    """Whether the values could be shares of the open beam. Empty space at zero would make them densities."""
    low, high = np.quantile(thumbnails, [0.01, 0.99])
    return bool(DARKEST_SHARE * high < low and high < BRIGHTEST_TRANSMISSION)


def _gains(thumbnails: Array, blank: Mask, shape: Shape, wanted: bool | None) -> Array:
    gains = np.ones(len(thumbnails))
    if wanted is False or (wanted is None and shape.fills_view):
        return gains
    images = thumbnails[~blank]
    if shape.fills_view:
        amounts = images.std(axis=(1, 2))
    else:
        matter = images > LEAST_MATTER * np.quantile(images, 0.995, axis=(1, 2), keepdims=True)
        amounts = np.sum(images * ndimage.maximum_filter(matter, (1, 7, 7)), axis=(1, 2))
        # Mass is conserved only while the whole specimen stays in view.
        isolated = np.mean([rim(mask).any() for mask in matter]) < OFTEN_CUT
        if wanted is None and not (isolated and amounts.std() > UNEVEN_GAIN * amounts.mean()):
            return gains
    if (amounts > 0).all():
        gains[~blank] = np.median(amounts) / amounts
    return gains
