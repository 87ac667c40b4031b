"""Finding the points of the specimen that show as a spot from every direction."""

import numba
import numpy as np

from tiltwright.align.markers.spots import Spots
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, evenly
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.resample import quick_warp
from tiltwright.reconstruct.projector import Projector

MOST_VIEWS = 64
"""More views would take longer to back-project, and show hardly more peaks."""
LOUDEST = 2.5
"""A view's vote is cut off at this many times the clutter, so that a membrane seen edge on in a few cannot win."""
LEAST_HEIGHT = 3.5
"""The least height of a peak, in standard deviations of the volume."""
ENOUGH_CLEAR, CLEAR_HEIGHT = 400, 7.5
"""So many peaks of this height place the views as well as any number. Fainter ones help only in their thousands."""
MOST_SIGHTINGS = 300_000
"""Markers of one size times views. It bounds the time and the memory."""


def find_points(spots: Spots, geometry: Alignment, box: SpecimenBox, faint: bool, progress: Progress) -> Array:
    """(points, 3): the highest peaks, dense or hollow, of the back-projected responses; `faint` ones too."""
    binning, chosen = spots.binning, evenly(np.arange(len(geometry)), MOST_VIEWS)
    depth, rows, width = (max(round(side / binning), 5) for side in (box.depth, box.length, box.width))
    pixels = min(round(np.hypot(width, depth)), round(np.hypot(*spots.responses[0].shape)))

    def votes(at: int) -> Array:
        relative = np.clip(spots.responses[at] / spots.clutter[at], -LOUDEST, LOUDEST)
        return quick_warp(relative, geometry.view(at, binning), (rows, pixels))

    stack = np.array(map_threads(votes, chosen, progress))
    projector = Projector(geometry.tilts[chosen] + box.pretilt, pixels, (depth, width), "voxel")
    volume, peaks, spreads = projector.new_volume(), [], []
    # Blocks overlap by two slices, since a peak needs a neighbour on each side.
    for first in range(0, rows - 2, projector.lanes - 2):
        block = stack[:, first : first + projector.lanes]
        projector.add_back(volume, projector.packed_views(block), progress, keep=False)
        found = _peaks(volume, block.shape[1], np.float32(2.0 * np.sqrt(len(chosen))))
        peaks.append(found + np.array([0, first, 0, 0]))
        spreads.append(np.mean(volume[::3, ::3, : block.shape[1]] ** 2))
    found = np.vstack(peaks)
    heights = found[:, 3] / min(np.sqrt(np.median(spreads)), np.sqrt(len(chosen)))
    are_enough = not faint or np.count_nonzero(heights > CLEAR_HEIGHT) >= ENOUGH_CLEAR
    count = min(ENOUGH_CLEAR if are_enough else MOST_SIGHTINGS // len(geometry), np.sum(heights > LEAST_HEIGHT))
    points = binning * (found[np.argsort(-heights)[:count], :3] - (np.array([width, rows, depth]) - 1) / 2)
    return box.in_specimen(points)


@numba.njit(nogil=True, cache=True)
def _peaks(volume: Array, rows: int, least: np.float32) -> Array:
    """Rows of (x, y, z, height) for the voxels of a (z, x, y) block that stand out beyond their 26 neighbours."""
    found, is_crest = [], np.zeros(rows, np.bool_)
    for z in range(1, volume.shape[0] - 1):
        for x in range(1, volume.shape[1] - 1):
            # Few voxels top their nearest neighbours, and a loop without branches finds those many times as fast.
            line, left, right, front, back = (
                volume[z, x],
                volume[z, x - 1],
                volume[z, x + 1],
                volume[z - 1, x],
                volume[z + 1, x],
            )
            for y in range(rows):
                is_crest[y] = abs(line[y]) >= max(abs(left[y]), abs(right[y]), abs(front[y]), abs(back[y]), least)
            for y in range(1, rows - 1):
                if not is_crest[y]:
                    continue
                height, highest = abs(line[y]), True
                if height < abs(line[y - 1]) or height < abs(line[y + 1]):
                    continue
                for near in range(27):
                    if abs(volume[z - 1 + near // 9, x - 1 + near // 3 % 3, y - 1 + near % 3]) > height:
                        highest = False
                        break
                if highest:
                    found.append((float(x), float(y), float(z), np.float64(height)))
    peaks = np.empty((len(found), 4))
    for at, peak in enumerate(found):
        peaks[at] = peak
    return peaks
