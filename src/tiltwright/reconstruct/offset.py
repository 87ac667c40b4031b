"""Offset scans: a full turn with the axis near one edge, so that opposite views show the specimen's two halves."""

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.turns import covers_full_turn
from tiltwright.prepare.prepared import PreparedSeries

LEAST_OFFSET = 0.15
"""The least offset, as a share of a view's width. An axis nearer the middle is taken to be meant for the middle."""


def axis_offset(prepared: PreparedSeries, alignment: Alignment) -> float:
    """The aligned x of the detector's middle in an offset scan, in raw pixels; 0 in any other scan."""
    wanted, used = prepared.settings.offset, alignment.included
    if wanted is False or not covers_full_turn(alignment.tilts):
        return 0.0
    offset = float(alignment.to_aligned(np.zeros((len(alignment), 2)))[used, 0].mean()) if len(used) else 0.0
    width = alignment.aligned_shape(prepared.series.view_shape)[1]
    is_offset = (wanted or abs(offset) > LEAST_OFFSET * width) and abs(offset) < width / 2
    return offset if is_offset else 0.0


def stitched(view: Array, opposite: Array) -> Array:
    """An aligned view, continued across the axis by the mirror image of its opposite. NaN is no data.

    Each pixel counts by its distance from the end of its row, so that one view fades into the other with no seam.
    """
    pair = np.array([view, opposite[:, ::-1]])
    known = np.isfinite(pair)
    weights = np.minimum(known.cumsum(axis=2), known[..., ::-1].cumsum(axis=2)[..., ::-1]).astype(np.float32) * known
    total = weights.sum(axis=0)
    return np.sum(weights * np.where(known, pair, 0), axis=0) / np.where(total > 0, total, np.nan)
