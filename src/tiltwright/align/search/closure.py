"""The centre of rotation from the two ends of a half turn.

An offset of the axis is almost a movement of the volume, so reprojections hardly show it. But the first views,
mirrored, continue the last ones even if the detector is not linear, and an offset makes the specimen jump there.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from tiltwright.align.peaks import vertex
from tiltwright.align.search.detail import Detail
from tiltwright.model.alignment import Alignment, orbit_basis
from tiltwright.model.arrays import Array, rms
from tiltwright.model.turns import covers_half_turn
from tiltwright.prepare.resample import quick_warp

END_PAIRS = ((-1, 0), (-2, 0), (-1, 1))
"""The places, in order of tilt, of the views at the two ends that are compared."""
WIDEST_OVERLAP = 10.0
"""Degrees beyond a half turn. With more, reprojections show the centre too."""


@dataclass(frozen=True)
class Closure:
    offset: float
    """The raw pixels by which the specimen's axis lies to the right of the aligned views' middle."""
    scatter: float
    """The RMS difference in `offset` between pairs of views."""
    error: float
    """The RMS raw pixels by which that offset misplaces the specimen, once the volume has moved to suit it."""


def closure_of(detail: Detail, alignment: Alignment) -> Closure | None:
    """Measure the jump between the ends of a half turn. Return None for any other range of tilts."""
    views = alignment.included
    tilts = alignment.tilts[views]
    if not covers_half_turn(tilts) or np.ptp(tilts) > 180 + WIDEST_OVERLAP:
        return None
    rows, columns = alignment.aligned_shape((detail.images.shape[1], detail.images.shape[2]))

    def image(tilt: float) -> Array:
        view = views[np.argmin(abs(tilts - tilt))]
        return quick_warp(detail.images[view], alignment.rigid.view(view, detail.binning), (rows, 2 * columns))

    offsets = []
    for last, first in tilts[np.array(END_PAIRS)]:
        gap = first + 180 - last
        run = [image(last - abs(gap)), image(last), image(first)[:, ::-1], image(first + abs(gap))[:, ::-1]]
        before, across, after = (_shift(*pair) for pair in pairwise(run))
        # What the specimen's turning adds across the gap, it adds on either side of it too.
        offsets.append(detail.binning * (np.sign(gap) * (before + after) / 2 - across) / 2)
    offset, orbits = float(np.median(offsets)), orbit_basis(tilts)
    left = 1 - orbits @ np.linalg.lstsq(orbits, np.ones(len(tilts)), rcond=None)[0]
    return Closure(offset, rms(np.array(offsets) - offset), abs(offset) * rms(left))


def _shift(first: Array, second: Array) -> float:
    """Return the columns by which `second` lies to the right of `first`."""
    columns = first.shape[1]
    line = fft.irfft(np.sum(fft.rfft(second) * fft.rfft(first).conj(), axis=0), columns)
    peak = int(np.argmax(line))
    return (peak + columns // 2) % columns - columns // 2 + vertex(*line.take([peak - 1, peak, peak + 1], mode="wrap"))
