"""Faults of the images that spoil a fit in the same way as wrong angles do, and must not be blamed on those."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from tiltwright.judge.angles import FEWEST_VIEWS, Unlikeness
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import evenly
from tiltwright.model.result import Finding
from tiltwright.prepare.prepared import PreparedSeries

SAMPLED_VIEWS = 7
CLIPPED_SHARE = 0.01
"""This share of the middle of a view must hold the very same extreme value."""
FEWEST_LEVELS = 16
"""Views with fewer grey levels are counts or masks, whose extremes always repeat."""
SCALE_STEP = 0.03
SCALE_STEPS = np.arange(-25, 26)
"""The changes of magnification that are tried, in steps of their logarithm, reach a factor of two either way."""
CLEAR_GAIN = 1.2
"""The factor by which magnifying must raise the correlation."""


def find_saturation(prepared: PreparedSeries, alignment: Alignment) -> Finding | None:
    """Look for a detector that clipped the densest parts of the specimen."""
    shares, sign = [], -1 if prepared.preparation.contrast == "dark" else 1
    for index in evenly(alignment.included, SAMPLED_VIEWS):
        view = sign * prepared.series.view(index)
        # Another program may have filled the border with an extreme value, so only the middle counts.
        middle = view[tuple(slice(side // 5, side - side // 5, 1 + side // 256) for side in view.shape)]
        levels, counts = np.unique(middle[np.isfinite(middle)], return_counts=True)
        shares.append(counts[-1] / middle.size if len(levels) > FEWEST_LEVELS else 0.0)
    share = float(np.median(shares))
    return Finding("saturated", "doubtful", {"share": share}) if share > CLIPPED_SHARE else None


def find_change_of_scale(unlikeness: Unlikeness, alignment: Alignment) -> Finding | None:
    """Look for a place in the series across which views are alike only once one of them is magnified."""
    order = alignment.included.tolist()
    if len(order) < FEWEST_VIEWS:
        return None
    likeness = 1 - unlikeness.of([(min(pair), max(pair)) for pair in pairwise(order)])
    at = 1 + int(np.argmin((likeness / ndimage.median_filter(likeness, 7, mode="mirror"))[1:-1]))
    # Chance suits one pair at some scale, but not three at the same.
    pairs = [(order[at + first], order[at + second]) for first, second in ((0, 1), (-1, 1), (0, 2))]
    scaled = 1 - np.array([unlikeness.of_scaled(*pair, np.exp(SCALE_STEP * SCALE_STEPS)) for pair in pairs])
    mean, best = scaled.mean(axis=0), SCALE_STEPS[scaled.argmax(axis=1)]
    if np.ptp(best) > 1 or abs(best[0]) < 2 or mean.max() < CLEAR_GAIN * mean[SCALE_STEPS == 0][0]:
        return None
    fewer = order[: at + 1] if at < len(order) // 2 else order[at + 1 :]
    figures = {"share": float(np.expm1(SCALE_STEP * abs(best.mean()))), "tilt": float(alignment.tilts[order[at]])}
    return Finding("scale", "poor", figures, tuple(fewer))
