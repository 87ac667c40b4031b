"""The centre of rotation from the two ends of a half turn.

An offset of the axis is almost a movement of the volume, so reprojections hardly show it. But the first views,
mirrored, continue the last ones even if the detector is not linear, and an offset makes the specimen jump there.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from tiltwright.align.estimate.unknowns import Unknowns
from tiltwright.align.peaks import vertex
from tiltwright.align.search.detail import Detail
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parameters import Step
from tiltwright.model.turns import covers_half_turn
from tiltwright.prepare.resample import quick_warp

END_PAIRS = ((-1, 0), (-2, 0), (-1, 1))
"""The places, in order of tilt, of the views at the two ends that are compared."""
WIDEST_OVERLAP = 10.0
"""Degrees beyond a half turn. With more, reprojections show the centre too."""
PRECISION = 0.3
"""Binned pixels by which one pair of views may misplace the centre, even if all pairs agree."""


@dataclass(frozen=True, eq=False)
class Closure:
    """A term of evidence, whose strips are the pairs of views."""

    offsets: Array
    """The raw pixels by which each pair puts the specimen's axis to the right of the aligned views' middle."""
    pairs: Array
    """(views, pairs): how each view's shift across the axis counts in that."""
    variance: float
    features: float = 1.0

    def curvature(self, unknowns: Unknowns[str]) -> Array:
        slopes = unknowns.gathered(np.array([self.pairs * (name == "x") for name in unknowns.bases]))
        return slopes @ slopes.T / self.variance

    def pulls(self, step: Step) -> Array:
        pulls = self.pairs * (self.offsets - step["x"] @ self.pairs) / self.variance
        return np.array([pulls * (name == "x") for name in step])


def closure_of(detail: Detail, alignment: Alignment, raw_views: Array) -> Closure | None:
    """Measure the jump between the ends of a half turn, or return None. `alignment` holds just the `raw_views`."""
    views = alignment.included
    tilts = alignment.tilts[views]
    if not covers_half_turn(tilts) or np.ptp(tilts) > 180 + WIDEST_OVERLAP:
        return None
    rows, columns = alignment.aligned_shape((detail.images.shape[1], detail.images.shape[2]))

    def image(tilt: float) -> Array:
        view = views[np.argmin(abs(tilts - tilt))]
        return quick_warp(
            detail.images[raw_views[view]], alignment.rigid.view(view, detail.binning), (rows, 2 * columns)
        )

    offsets = []
    for last, first in tilts[np.array(END_PAIRS)]:
        gap = first + 180 - last
        run = [image(last - abs(gap)), image(last), image(first)[:, ::-1], image(first + abs(gap))[:, ::-1]]
        before, across, after = (_shift(*pair) for pair in pairwise(run))
        # What the specimen's turning adds across the gap, it adds on either side of it too.
        offsets.append(detail.binning * (np.sign(gap) * (before + after) / 2 - across) / 2)
    pairs = np.zeros((len(alignment), len(END_PAIRS)))
    pairs[views[np.array(END_PAIRS).T], np.arange(len(END_PAIRS))] = 0.5
    return Closure(np.array(offsets), pairs, np.var(offsets, ddof=1) + (PRECISION * detail.binning) ** 2)


def _shift(first: Array, second: Array) -> float:
    """Return the columns by which `second` lies to the right of `first`."""
    columns = first.shape[1]
    line = fft.irfft(np.sum(fft.rfft(second) * fft.rfft(first).conj(), axis=0), columns)
    peak = int(np.argmax(line))
    return (peak + columns // 2) % columns - columns // 2 + vertex(*line.take([peak - 1, peak, peak + 1], mode="wrap"))
