"""Shifts for a thick specimen, a view at a time.

Two such views correlate about as well at any shift across the axis, so a chain of correlations wanders. But several
views place the specimen's small features in depth, and these then show where the next view belongs.
"""

from itertools import chain

import numba
import numpy as np
from scipy import fft

from tiltwright.align.consistency.refine import spread_views
from tiltwright.align.markers.find import LOUDEST
from tiltwright.align.markers.spots import Spots, spot_response
from tiltwright.align.peaks import correlation_map, correlation_peak
from tiltwright.model.alignment import Alignment, orbit_basis
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import checker_differences
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import binned_shape, quick_warp

WORKING_SIDE = 150
"""The binned side at which the walk is made, unless the views are too noisy for that."""
SPOT_SIZE = 0.7
"""A standard deviation, in binned pixels."""
ABOVE_NOISE = 1.15
"""The spots' RMS over that which noise alone would give."""
MEMORY = 90.0
"""Degrees. Views further back are forgotten, since what little the walk has drifted would blur the features."""
REACH = 0.6
"""The radius of the volume, over the width of a view."""
MOST_VOXELS = 6e6
"""A larger volume is cut to its middle rows."""


def walk_through(prepared: PreparedSeries, start: Alignment, progress: Progress) -> Alignment:
    """`start` with new shifts. Its axis must be right to about a degree."""
    views = spread_views(start)
    raw = start.of_views(views).replace(shifts=np.zeros((len(views), 2)))
    walk, middle = _Walk(prepared, views, raw, progress), len(views) // 2
    # The first views are placed on little evidence, so the way back places them again.
    first = middle // 2
    out, back = range(first + 1, len(views)), range(middle, -1, -1)
    walk.begin(first)
    for done, view in enumerate(chain(out, back)):
        progress.report(done / (len(out) + len(back)), "Following the features in depth")
        walk.place(view, range(first, view) if done < len(out) else range(view + 1, len(views)))
    return start.corrected_like(views, raw.shifted(-walk.binning * walk.places))


def _binning(prepared: PreparedSeries, view: int) -> int:
    """The finest that is affordable, and at which the spots are more than noise."""
    noise = 1.48 * np.median(abs(checker_differences(prepared.view(view, prepared.binning)))) * prepared.binning
    noise *= np.linalg.norm(spot_response(np.pad([[1.0]], 8), SPOT_SIZE))
    binning = prepared.binning_for(WORKING_SIDE)
    while binning < prepared.binning_for(WORKING_SIDE // 3):
        if spot_response(prepared.view(view, binning), SPOT_SIZE).std() > ABOVE_NOISE * noise / binning:
            break
        binning *= 2
    return binning


class _Walk:
    """The back-projection of the last few views' spots. Images are (x, y), and the volume is (z, x, y)."""

    def __init__(self, prepared: PreparedSeries, views: Array, raw: Alignment, progress: Progress) -> None:
        self.binning, self._raw = _binning(prepared, views[len(views) // 2]), raw
        self._spots = Spots(prepared, views, self.binning, SPOT_SIZE, progress)
        rows, columns = binned_shape(raw.aligned_shape(prepared.series.view_shape), self.binning)
        side = round(2 * REACH * columns)
        self._shape = min(rows, max(int(MOST_VOXELS / side**2), 32)), columns
        self._volume = np.zeros((side, side, self._shape[0]), np.float32)
        self._counts = np.zeros((side, side), np.float32)
        self._orbits = orbit_basis(raw.tilts)
        self._images: dict[int, Array] = {}
        """The spots of the placed views, moved along the axis to where they belong."""
        self._inside: set[int] = set()
        self.places = np.zeros((len(views), 2))
        """The place of the volume's centre in each view, in binned pixels."""

    def begin(self, view: int) -> None:
        self._images[view] = self._image(view, 0.0)

    def place(self, view: int, earlier: range) -> None:
        gaps = abs(self._raw.tilts[earlier] - self._raw.tilts[view])
        self._hold({each for each, gap in zip(earlier, gaps, strict=True) if gap <= max(MEMORY, gaps.min())})
        foreseen = np.zeros(self._shape[::-1], np.float32)
        _project_peaks(self._volume, self._counts, self._orbits[view], foreseen)
        padded = (fft.next_fast_len(int(1.3 * len(foreseen)), True), fft.next_fast_len(int(1.3 * self._shape[0]), True))
        spectra = (fft.rfft2(image, padded) for image in (foreseen, self._image(view, 0.0)))
        self.places[view] = correlation_peak(correlation_map(next(spectra), next(spectra), padded).T)[0]
        self._images[view] = self._image(view, self.places[view, 1])
        if len(self._images).bit_count() == 1:
            self._recentre()

    def _image(self, view: int, along: float) -> Array:
        relative = np.clip(self._spots.responses[view] / self._spots.clutter[view], -LOUDEST, LOUDEST)
        moved = self._raw.shifted([0, -self.binning * along]).view(view, self.binning)
        return np.ascontiguousarray(quick_warp(relative, moved, self._shape).T)

    def _hold(self, views: set[int]) -> None:
        """Make the volume that of just these views."""
        for view in sorted(views ^ self._inside):
            sign = np.float32(1 if view in views else -1)
            _add_view(self._volume, self._counts, self._images[view], self._orbits[view], self.places[view, 0], sign)
        self._inside = views

    def _recentre(self) -> None:
        """The first two views may meet at any depth. The stage keeps the middle of the specimen in view."""
        placed = sorted(self._images)
        basis = np.column_stack([self._orbits, np.ones(len(self._orbits))])[placed]
        orbit = np.linalg.solve(basis.T @ basis + np.diag([0.01, 0.01, 0.1]), basis.T @ self.places[placed, 0])
        self.places[placed, 0] -= self._orbits[placed] @ orbit[:2]
        self._volume[:], self._counts[:], self._inside = 0, 0, set()


@numba.njit(nogil=True, cache=True, fastmath=True)
def _add_view(volume: Array, counts: Array, image: Array, orbit: Array, place: float, sign: np.float32) -> None:
    middle, (cos, sin) = (len(volume) - 1) / 2, orbit
    for z in range(len(volume)):
        for x in range(len(volume)):
            at = (x - middle) * cos + (z - middle) * sin + place + (len(image) - 1) / 2
            if 0 <= at < len(image) - 1 and (x - middle) ** 2 + (z - middle) ** 2 < middle**2:
                voxels, left, right = volume[z, x], image[int(at)], image[int(at) + 1]
                share = sign * np.float32(at - int(at))
                for y in range(len(voxels)):
                    voxels[y] += (sign - share) * left[y] + share * right[y]
                counts[z, x] += sign


@numba.njit(nogil=True, cache=True, fastmath=True)
def _project_peaks(volume: Array, counts: Array, orbit: Array, image: Array) -> None:
    """Each voxel counts by about its cube, so the places where many views agree outweigh all else."""
    middle, (cos, sin) = (len(volume) - 1) / 2, orbit
    peaks = np.empty(volume.shape[2], np.float32)
    for z in range(len(volume)):
        for x in range(len(volume)):
            at = (x - middle) * cos + (z - middle) * sin + (len(image) - 1) / 2
            if 0 <= at < len(image) - 1 and counts[z, x] > 0:
                voxels, left, right = volume[z, x], image[int(at)], image[int(at) + 1]
                share, scale = np.float32(at - int(at)), np.float32(counts[z, x] ** -0.5)
                for y in range(len(voxels)):
                    height = scale * voxels[y]
                    peaks[y] = height * max(height * height - np.float32(1), np.float32(0))
                for y in range(len(voxels)):
                    left[y] += (np.float32(1) - share) * peaks[y]
                for y in range(len(voxels)):
                    right[y] += share * peaks[y]
