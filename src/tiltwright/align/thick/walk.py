"""Shifts from features in depth, a view at a time.

Two views of a thick specimen correlate about as well at any shift across the axis, so a chain of correlations wanders.
But several views place the specimen's small features in depth, and these then show where the next view belongs.
"""

from dataclasses import replace

import numba
import numpy as np
from scipy import fft

from tiltwright.align.consistency.refine import spread_views
from tiltwright.align.markers.find import LOUDEST
from tiltwright.align.markers.spots import Spots, spot_response
from tiltwright.align.peaks import correlation_map, correlation_peak
from tiltwright.model.alignment import Alignment, orbit_basis
from tiltwright.model.arrays import Array, centred
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import checker_differences
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import binned_shape, quick_warp
from tiltwright.reconstruct.kernels import PAD
from tiltwright.reconstruct.lanes import NARROW
from tiltwright.reconstruct.projector import Projector

WORKING_SIDE = 150
"""The binned side at which the walk is made, unless the views are too noisy for that."""
SPOT_SIZE = 0.7
"""A standard deviation, in binned pixels."""
ABOVE_NOISE = 1.15
"""The spots' RMS over that which noise alone would give."""
MEMORY = 90.0
"""Degrees. Views further back are forgotten, since what little the walk has drifted would blur the features."""
STRIDE = 4.2
"""Degrees. Views within this are placed at once, since each pass over the volume is slow and they add little to it."""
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
    size = max(int(STRIDE * (len(views) - 1) / (np.ptp(raw.tilts) + 1e-9)), 1)
    strides = [
        way[at : at + size]
        for way in (range(first + 1, len(views)), range(middle, -1, -1))
        for at in range(0, len(way), size)
    ]
    walk.begin(first)
    for done, stride in enumerate(strides):
        progress.report(done / len(strides), "Following the features in depth")
        walk.place(stride, range(first, stride[0]) if stride.step > 0 else range(stride[0] + 1, len(views)))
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
    """The back-projection of the last few views' spots. Images are (y, x), and the volume is packed."""

    def __init__(self, prepared: PreparedSeries, views: Array, raw: Alignment, progress: Progress) -> None:
        self.binning, self._raw = _binning(prepared, views[len(views) // 2]), raw
        spots = Spots(prepared, views, self.binning, SPOT_SIZE, progress)
        rows, columns = binned_shape(raw.aligned_shape(prepared.series.view_shape), self.binning)
        side = round(2 * REACH * columns)
        self._shape = min(rows, max(int(MOST_VOXELS / side**2), 32)), columns
        self._projector = Projector(raw.tilts, side, (side, side), "voxel")
        self._blocks = list(self._projector.blocks(self._shape[0]))
        self._volume, self._counts = self._projector.new_volume(len(self._blocks)), np.zeros((side, side), np.float32)
        self._is_inside = np.hypot(*np.ix_(centred(side), centred(side))) < (side - 1) / 2
        self._relative = np.clip(spots.responses / spots.clutter, -LOUDEST, LOUDEST)
        self._placed: set[int] = set()
        self._inside: set[int] = set()
        self.places = np.zeros((len(views), 2))
        """The place of the volume's centre in each view, in binned pixels."""

    def begin(self, view: int) -> None:
        self._placed.add(view)

    def place(self, views: range, earlier: range) -> None:
        gaps = abs(self._raw.tilts[earlier] - self._raw.tilts[views[0]])
        self._hold({each for each, gap in zip(earlier, gaps, strict=True) if gap <= max(MEMORY, gaps.min())})
        padded = tuple(fft.next_fast_len(int(1.3 * length), True) for length in self._shape)
        for view, foreseen in zip(views, self._foreseen(np.array(views)), strict=True):
            spectra = (fft.rfft2(image, padded) for image in (foreseen, self._image(view, 0, self._shape)))
            self.places[view] = correlation_peak(correlation_map(next(spectra), next(spectra), padded))[0]
        before = len(self._placed)
        self._placed.update(views)
        if len(self._placed).bit_length() > before.bit_length():
            self._recentre()

    def _image(self, view: int, place: Array | float, shape: tuple[int, int]) -> Array:
        """Return the view's spots, with `place` in the middle."""
        moved = self._raw.of_views(np.array([view])).shifted(-self.binning * np.asarray(place))
        return quick_warp(self._relative[view], moved.view(0, self.binning), shape)

    def _hold(self, views: set[int]) -> None:
        """Make the volume that of just these views."""
        changed, (rows, columns), side = np.array(sorted(views ^ self._inside), int), self._shape, len(self._counts)
        signs, self._inside = np.where(np.isin(changed, list(views)), 1, -1).astype(np.float32), views
        if not len(changed):
            return
        images = np.array([self._image(view, self.places[view], (rows, side)) for view in changed])
        images *= signs[:, None, None]
        projector = self._projector.of_views(changed)
        for block in self._blocks:
            projector.add_back(self._volume, projector.packed_views(images[:, block]), first=block.start)
        shown = signs[:, None] * (abs(centred(side) + self.places[changed, :1]) < columns / 2)
        self._counts += replace(projector, lanes=NARROW).back_project(shown[:, None])[:, 0]

    def _foreseen(self, views: Array) -> Array:
        projector, rows = replace(self._projector.of_views(views), pixels=self._shape[1]), self._shape[0]
        scales = ((self._counts > 0.5) * self._is_inside / np.sqrt(np.maximum(self._counts, 1))).astype(np.float32)
        peaks, parts = projector.new_volume(), []
        for block in self._blocks:
            _cube(self._volume, block.start, scales, peaks)
            parts.append(projector.forward(peaks)[:, PAD:-PAD].swapaxes(1, 2))
        return np.concatenate(parts, axis=1)[:, :rows]

    def _recentre(self) -> None:
        """The first two views may meet at any depth. The stage keeps the middle of the specimen in view."""
        placed = sorted(self._placed)
        basis = np.column_stack([orbit_basis(self._raw.tilts[placed]), np.ones(len(placed))])
        orbit = np.linalg.solve(basis.T @ basis + np.diag([0.01, 0.01, 0.1]), basis.T @ self.places[placed, 0])
        self.places[placed, 0] -= basis[:, :2] @ orbit[:2]
        self._volume[:], self._counts[:], self._inside = 0, 0, set()


@numba.njit(nogil=True, cache=True, fastmath=True)
def _cube(volume: Array, first: int, scales: Array, peaks: Array) -> None:
    """Each voxel of a block counts by about its cube, so the places where many views agree outweigh all else."""
    for z in range(len(volume)):
        for x in range(len(volume)):
            voxels, out, scale = volume[z, x, first:], peaks[z, x], scales[z, x]
            for y in range(len(out)):
                height = scale * voxels[y]
                out[y] = height * max(height * height - np.float32(1), np.float32(0))
