"""Pixels and columns whose gain is off. They stand still while the specimen turns, and so draw rings in the volume.

The scan is averaged over a few sectors of angle. What all sectors share is either the detector's or lies round the
axis, like a capillary's wall. The wall shows on both sides of the axis, and a fault of the detector on one only.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np
from scipy import ndimage

from tiltwright.model.arrays import Array, Mask
from tiltwright.model.errors import InputError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.model.turns import covers_half_turn
from tiltwright.prepare.defects import fill_from_neighbours
from tiltwright.prepare.filters import band_passed, blurred
from tiltwright.prepare.mirror import LEAST_LIKENESS, mirror_column, opposite_pair
from tiltwright.prepare.ranks import median_along_rows, median_image

SECTORS = 12
MOST_VIEWS = 720
"""More would cost reading time, and hardly lower the noise."""
WIDTHS = (0.8, 1.6, 3.2, 6.4)
"""The blurs, in pixels, that part the bands of detail. Broader patterns cannot be told from the specimen."""
LEAST_STRENGTH = 1.0
"""The pattern over the noise of the mean view, below which removing it would add as much as it takes."""
LONE_STRIPE = 8.0
"""How far one column must stand out of that noise to count by itself."""
FAINTEST = 1e-3
"""The faintest ring, as a share of the range of the views.

In a series without noise, anything would otherwise stand out.
"""
WIDEST_STRIPE = 2.0
"""The `WIDTHS` below this hold the stripes that are stronger than the even pattern."""
SPECK_SIDE, SPECK_SIGMAS = 31, 5.0
"""Dust on the scintillator is under half this many pixels across, and stands out by this much."""
ERRATIC = 4.0
"""How many times further than those around it a pixel must stray from its neighbours, and by varying amounts."""
COLUMN_ROWS = 7
ROWS_AT_ONCE = 128
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1], np.float32) / np.float32(np.sqrt(70))
"""Blind to anything smooth. White noise keeps its standard deviation."""


@dataclass(frozen=True, eq=False)
class Rings:
    pattern: Array
    is_gain: bool
    """Whether the pattern is the logarithm of a gain. In views that are densities already, it is an offset."""
    erratic: Mask
    """Pixels whose response no gain can mend. They are interpolated."""

    def remove(self, view: Array) -> None:
        if self.is_gain:
            view *= np.exp(-self.pattern)
        else:
            view -= self.pattern
        fill_from_neighbours(view, self.erratic)

    def describe(self) -> str:
        size = f"{self.pattern.std():.2%} of the signal" if self.is_gain else f"{self.pattern.std():.2g}"
        erratic = f", and {self.erratic.sum()} pixels that respond erratically" * bool(self.erratic.any())
        return f"Removed rings: a pattern on the detector of {size} (RMS){erratic}."


def find_rings(
    series: TiltSeries, view: Callable[[int], Array], mode: Literal["auto", "on", "off"], progress: Progress
) -> Rings | None:
    """The pattern in the views that `view` reads. With "auto", None unless a half turn or more clearly has one."""
    angles = np.arange(len(series), dtype=float) if series.angles is None else series.angles
    is_scan = series.angles is not None and covers_half_turn(angles)
    if mode == "off" or (mode == "auto" and not (is_scan and len(series) >= 2 * SECTORS)):
        return None
    if len(series) < SECTORS:
        raise InputError(f"Finding rings takes {SECTORS} views, but {series.name} has {len(series)}. Switch rings off.")
    order = np.argsort(angles, kind="stable")
    sectors = _sector_means(view, order[:: -(-len(order) // MOST_VIEWS)], progress)
    is_gain = bool(np.quantile(sectors[:, :: max(sectors.shape[1] // 32, 1)], 0.02) > 0)
    floor = np.float32(1e-3 * sectors.mean())

    def linear(image: Array) -> Array:
        return np.log(np.maximum(image, floor)) if is_gain else image

    map_threads(lambda sector: np.copyto(sector, linear(sector)), sectors, progress)
    axis = None
    if is_scan:
        first, second = opposite_pair(lambda index: linear(view(index)), angles, order)
        column, likeness = mirror_column(first, second, angles)
        axis = column if likeness > LEAST_LIKENESS else None
    erratic = _erratic_pixels(sectors, axis, progress)
    for sector in sectors:
        fill_from_neighbours(sector, erratic)
    strength, noise, lone = _measure(sectors, axis)
    if mode == "auto" and strength < LEAST_STRENGTH * noise and lone < LONE_STRIPE * noise and not erratic.any():
        return None
    return Rings(_whole_pattern(sectors, axis, progress), is_gain, erratic)


def _sector_means(view: Callable[[int], Array], order: Array, progress: Progress) -> Array:
    def mean(indices: Array) -> Array:
        total = view(indices[0]).astype(np.float32)
        for index in indices[1:]:
            progress.check()
            total += view(index)
        return total / len(indices)

    progress.report(0, "Looking for rings")
    return np.array(map_threads(mean, np.array_split(order, SECTORS), progress))


def _erratic_pixels(sectors: Array, axis: float | None, progress: Progress) -> Mask:
    faintest, slack = FAINTEST * np.ptp(sectors), _slack(sectors)

    def strip(start: int) -> Mask:
        rows = sectors[:, start : start + ROWS_AT_ONCE]
        strays = np.array([each - median_along_rows(each, 5) for each in rows])
        # In most sectors, since a grain of the specimen stands still in one or two.
        spread = median_image(abs(strays - median_image(strays)))
        bends = median_image(abs(np.diff(rows - median_image(rows), axis=2, prepend=np.float32(0))))
        usual = np.maximum(median_along_rows(bends, 15), faintest)
        return (spread > ERRATIC * usual) & (spread > 3 * _mirrored(spread, axis, slack))

    return np.concatenate(map_threads(strip, range(0, sectors.shape[1], ROWS_AT_ONCE), progress))


def _measure(sectors: Array, axis: float | None) -> tuple[float, float, float]:
    """The standard deviations of the even pattern and of the mean view's noise, and the strongest lone column."""
    sample = sectors[:, :: max(sectors.shape[1] // 64, 1)]
    fine = ndimage.convolve1d(sample, _FOURTH_DIFFERENCE, axis=2)
    # Sectors in turn, added and subtracted, have the noise of the mean and nothing of the pattern.
    total, noise = (1.48 * float(np.median(abs(each))) for each in (fine.mean(0), (fine[::2] - fine[1::2]).mean(0) / 2))
    strength = float(np.sqrt(max(total**2 - noise**2, 0)))
    shared = np.maximum(np.maximum(fine.min(axis=0), -fine.max(axis=0)), 0)
    columns = np.median(shared, axis=0)[None]
    lone = float(np.max(columns - 3 * _mirrored(columns, axis, _slack(sectors))))
    return strength, max(noise, FAINTEST * float(np.ptp(sample)) / 2), lone


def _slack(sectors: Array) -> int:
    """Pixels by which a mirror image may be out of place, since the axis leans and is only roughly known."""
    return 2 + sectors.shape[1] // 100


def _mirrored(power: Array, axis: float | None, slack: int) -> Array:
    """The most `power` near each pixel's mirror image; its own where that is unknown or off the detector."""
    if axis is None:
        return power
    width = power.shape[1]
    others = round(2 * axis) + width - 1 - np.arange(width)
    nearby = ndimage.maximum_filter1d(power, 2 * slack + 1, axis=1)
    return np.where((others >= 0) & (others < width), nearby[:, others.clip(0, width - 1)], power)


def _whole_pattern(sectors: Array, axis: float | None, progress: Progress) -> Array:
    """Overwrites `sectors`."""
    strong = _specks(sectors, axis) + _lone_stripes(sectors, axis)
    sectors -= strong
    # A wall runs along the columns, so what differs from row to row can be removed even on the wall.
    columns = ndimage.uniform_filter1d(sectors, COLUMN_ROWS, axis=1)
    sectors -= columns
    parts = (columns, sectors) if sectors.shape[1] > 1 else (columns,)
    return strong + sum(_pattern(part, _measure(part, axis)[0], axis, progress) for part in parts)


def _lone_stripes(sectors: Array, axis: float | None) -> Array:
    """Single pixels that every sector shows far off the curve through their neighbours, with no mirror image."""
    off = ndimage.convolve1d(sectors, _FOURTH_DIFFERENCE / _FOURTH_DIFFERENCE[2], axis=2)
    middle = median_image(off)
    size = abs(middle)
    usual = np.maximum(median_image(abs(off - middle)), np.median(size))
    is_peak = size == ndimage.maximum_filter1d(size, 5, axis=1)
    return middle * (is_peak & (size > LONE_STRIPE * usual) & (size > 3 * _mirrored(size, axis, _slack(sectors))))


def _specks(sectors: Array, axis: float | None) -> Array:
    """Small patches that are the same in every sector, and have no mirror image."""
    mean = sectors.mean(axis=0)
    if axis is None or len(mean) < SPECK_SIDE:
        return np.zeros_like(mean)
    detail = mean - ndimage.median_filter(mean, (SPECK_SIDE, 1))
    detail -= ndimage.median_filter(detail, (1, SPECK_SIDE))
    size = abs(blurred(detail, 1.5))
    scatter = np.sqrt(sum(band_passed(each - mean, 1.5, 8) ** 2 for each in sectors)) / len(sectors)
    uncertainty = np.maximum(blurred(scatter, 2), 1.48 * np.median(size))
    cores = (size > SPECK_SIGMAS * uncertainty) & (size > 2 * _mirrored(size, axis, _slack(sectors)))
    return detail * blurred(ndimage.binary_dilation(cores, iterations=3), 1)


def _pattern(sectors: Array, strength: float, axis: float | None, progress: Progress) -> Array:
    rows, halo, slack = sectors.shape[1], 16, _slack(sectors)

    def strip(start: int) -> Array:
        first = max(start - halo, 0)
        pattern = _strip_pattern(sectors[:, first : start + ROWS_AT_ONCE + halo], strength, axis, slack)
        return pattern[start - first :][:ROWS_AT_ONCE]

    return np.concatenate(map_threads(strip, range(0, rows, ROWS_AT_ONCE), progress))


def _strip_pattern(sectors: Array, strength: float, axis: float | None, slack: int) -> Array:
    """Return the share of what the sectors agree on that is likely to be the detector's, in each band of detail."""
    pattern = np.zeros(sectors.shape[1:], np.float32)
    impulse = np.eye(1, 101, 50)[0]
    finer, finer_kernel = sectors, impulse
    for width in WIDTHS:
        coarser, kernel = (ndimage.gaussian_filter1d(each, width, mode="nearest") for each in (sectors, impulse))
        shared, uncertainty = _agreed(finer - coarser, width)
        even = strength**2 * float(np.sum((finer_kernel - kernel) ** 2))
        power = _local_mean(shared**2, width)
        concentric = np.maximum(np.minimum(power, _mirrored(power, axis, slack)) - 3 * even, 0)
        if width > WIDEST_STRIPE:
            concentric = np.maximum(power - 3 * even, 0)
        detector = np.maximum(power - 6 * (concentric + uncertainty), even) if width < WIDEST_STRIPE else even
        pattern += shared * detector / (detector + concentric + uncertainty + 1e-30)
        finer, finer_kernel = coarser, kernel
    return pattern


def _agreed(bands: Array, width: float) -> tuple[Array, Array]:
    """The mean of the sectors, each counting less where the specimen shows in it, and that mean's variance."""
    scatter = np.array([_local_mean(each**2, width) for each in bands - median_image(bands)])
    weights = 1 / (scatter + 0.2 * median_image(scatter) + np.float32(1e-20))
    return np.sum(weights * bands, axis=0) / weights.sum(axis=0), 1 / weights.sum(axis=0)


def _local_mean(image: Array, width: float) -> Array:
    return cv2.GaussianBlur(image, (0, 0), sigmaX=0.5 + 0.7 * width, sigmaY=1.5)
