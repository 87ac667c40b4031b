"""The search for the tilt axis's direction."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
from scipy import fft, ndimage

from tiltwright.align.features import Correlator, foreshortening, middle_tilt, search_side
from tiltwright.align.peaks import correlation_peak, taper, vertex
from tiltwright.model.alignment import Alignment, rotation_matrices
from tiltwright.model.arrays import Array, centred, evenly
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import warp

PAIRS_A_SIDE = 5
"""The pairs of views that are compared near each end of the series."""
PROFILE_VIEWS = 20
"""The sums across the axis are compared in so many views, evenly spread."""


def principal_angle(axis: float) -> float:
    """The same line, as an angle in (-90, 90]."""
    return 90 - (90 - axis) % 180


_searches: WeakKeyDictionary[PreparedSeries, dict[bytes, tuple[float, float]]] = WeakKeyDictionary()


def slab_orientation(
    prepared: PreparedSeries, start: Alignment, find_axis: bool, progress: Progress
) -> tuple[float, float]:
    """The axis and pre-tilt whose cosine stretch makes steeply tilted neighbours correlate best."""
    if not find_axis:
        return _slab_orientation(prepared, start, False, progress)
    searches, key = _searches.setdefault(prepared, {}), start.tilts.tobytes() + start.excluded.tobytes()
    if key not in searches:
        searches[key] = _slab_orientation(prepared, start, True, progress)
    return searches[key]


def _slab_orientation(
    prepared: PreparedSeries, start: Alignment, find_axis: bool, progress: Progress
) -> tuple[float, float]:
    pretilt = -middle_tilt(start.tilts[start.included])
    agreement = stretch_agreement(prepared, start, pretilt)
    axis = start.axis
    if find_axis:
        axis = best_of(lambda angle: agreement(angle, start.tilts + pretilt), np.arange(-90, 90, 12.0), progress)
    pretilt = best_of(lambda offset: agreement(axis, start.tilts + offset), pretilt + np.arange(-24, 25, 6.0), progress)
    if find_axis:
        near = axis + np.arange(-8, 9, 4.0)
        axis = principal_angle(best_of(lambda angle: agreement(angle, start.tilts + pretilt), near, progress))
    return axis, pretilt


def stretch_axis(prepared: PreparedSeries, start: Alignment, progress: Progress) -> float:
    """The axis, within 8° of that of `start`, about which a sheet's steepest views foreshorten."""
    level = -middle_tilt(start.tilts[start.included])
    agreement, (_, pretilt) = (
        stretch_agreement(prepared, start, level),
        slab_orientation(prepared, start, False, progress),
    )
    return best_of(lambda axis: agreement(axis, start.tilts + pretilt), start.axis + np.arange(-8, 9, 4.0), progress)


def stretch_agreement(prepared: PreparedSeries, start: Alignment, pretilt: float) -> Callable[[float, Array], float]:
    """How well the steepest pairs of views correlate, as a function of the axis and the slab's own tilts."""
    pairs, side = _steep_pairs(start, pretilt), max(prepared.series.view_shape)
    binning = prepared.binning_for(search_side(prepared, start))
    correlator = Correlator.sized(prepared, (side, side), binning, 1.25, (0.03, 0.22))
    features = {view: correlator.features(prepared.view(view, correlator.binning)) for view in np.unique(pairs)}

    def agreement(axis: float, tilts: Array) -> float:
        turned, cosines = ViewMap(rotation_matrices(axis)), foreshortening(tilts, 0)
        total = 0.0
        for inner, outer in pairs:
            half = np.sqrt(cosines[outer] / cosines[inner])
            reference = correlator.place(features[inner], turned, half)
            moving = correlator.place(features[outer], turned, 1 / half)
            total += _peak_height(correlator.correlate(reference, moving))
        return total

    return agreement


def _steep_pairs(start: Alignment, pretilt: float) -> Array:
    """Pairs of views near each end of the series, about three degrees apart, the less tilted first."""
    pairs = []
    for order in (start.included, start.included[::-1]):
        outer = 0
        for _ in range(PAIRS_A_SIDE):
            gaps = abs(start.tilts[order[outer + 1 :]] - start.tilts[order[outer]])
            if not len(gaps):
                break
            wanted = np.clip(3.5 / max(np.tan(np.radians(abs(start.tilts[order[outer]] + pretilt))), 0.1), 2, 6)
            inner = outer + 1 + int(np.argmin(abs(gaps - wanted)))
            pairs.append((order[inner], order[outer]))
            outer = inner
    return np.array(pairs)


def _peak_height(correlation: Array) -> float:
    """Interpolated, or the search would favour angles at which the peak happens to fall on a pixel."""
    offset, _ = correlation_peak(correlation)
    at = offset[::-1] + np.array(correlation.shape) // 2
    corner = np.round(at).astype(int) - 4
    near = correlation.take(corner[0] + np.arange(9), 0, mode="wrap").take(corner[1] + np.arange(9), 1, mode="wrap")
    return float(ndimage.map_coordinates(near, (at - corner)[:, None], order=3, mode="nearest")[0])


def common_line_axis(prepared: PreparedSeries, shifted: Alignment, progress: Progress) -> float:
    """The direction along which a compact specimen's mass is spread alike in every view. They must overlap already."""
    order, binning = shifted.included, prepared.binning_for(128)
    chosen = evenly(order, PROFILE_VIEWS)
    side = max(prepared.series.view_shape) // binning
    views = np.array(
        [warp(prepared.view(i, binning), ViewMap(shift=shifted.shifts[i] / binning), (side, side)) for i in chosen]
    )
    seen = np.isfinite(views)
    # Empty space may be missing from a view; the specimen must be cut at the same place in all.
    typical = np.nansum(views, axis=0) / np.maximum(seen.sum(axis=0), 1)
    occupied = typical > 0.05 * typical.max()
    cut = ndimage.binary_dilation(occupied & ~seen.all(axis=0), iterations=3)
    window = ndimage.gaussian_filter(1.0 - cut, 1.5) * taper((side, side), 0.05)
    views = np.nan_to_num(views) * window

    def agreement(axis: float) -> float:
        return -_profile_mismatch(_profiles(views, axis))

    rough = best_of(agreement, np.arange(-90, 90, 3.0), progress)
    return principal_angle(best_of(agreement, rough + np.arange(-3, 3.1, 0.75), progress))


def _profiles(views: Array, axis: float) -> Array:
    """The slope of each view's mass along the direction `axis`."""
    side, direction = views.shape[1], rotation_matrices(axis)[:, 1]
    along = (centred(side) * direction[0] + centred(side)[:, None] * direction[1]).ravel() + side
    # Four bins a pixel, or the pixel grid would show in the profile at diagonal directions.
    bins = np.round(4 * along).astype(int)
    sums = np.array([np.bincount(bins, view.ravel(), 8 * side) for view in views])
    return ndimage.gaussian_filter1d(sums, 5, order=1)


def _profile_mismatch(profiles: Array) -> float:
    """How much views a fifth of the series apart differ, at their best offset."""
    gap, length = max(len(profiles) // 5, 1), profiles.shape[1]
    spectra = fft.rfft(profiles)
    overlaps = fft.fftshift(fft.irfft(spectra[gap:] * spectra[:-gap].conj(), length), axes=1)
    offsets = [
        peak + vertex(*row.take([peak - 1, peak, peak + 1], mode="wrap")) - length // 2
        for row, peak in zip(overlaps, overlaps.argmax(axis=1), strict=True)
    ]
    moved = fft.irfft(spectra[gap:] * np.exp(2j * np.pi * np.outer(offsets, fft.rfftfreq(length))), length)
    # Square roots, so that the few rows where mass enters or leaves count for little.
    return float(np.mean(np.sqrt(abs(moved - profiles[:-gap]))))


def best_of(score: Callable[[float], float], candidates: Array, progress: Progress) -> float:
    """Return the value where `score` peaks, between evenly spaced `candidates`."""
    scores = np.array(map_threads(score, candidates, progress))
    top = int(np.argmax(scores))
    between = vertex(*scores[top - 1 : top + 2]) if 0 < top < len(scores) - 1 else 0.0
    return float(candidates[top] + between * (candidates[1] - candidates[0]))
