"""Moving each view onto its prediction, which takes the slow drift out of any start."""

import numpy as np
from scipy import ndimage

from tiltwright.align.search.prediction import WEDGES, Prediction
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, rms
from tiltwright.model.progress import Progress

DAMPING = 0.8
"""All views move at once, so a full step would overshoot where two wedges each move to meet the other."""
SETTLED = 0.15
"""RMS binned pixels of a step after which no more are taken."""


def focused(prediction: Prediction, rounds: int, progress: Progress) -> Prediction:
    """Return the prediction after up to `rounds` steps."""
    detail, views = prediction.detail, prediction.views
    for done in range(rounds):
        progress.check()
        offsets = _slow_part(prediction.offsets())
        moved = prediction.alignment.shifted(-DAMPING * offsets)
        is_last = done == rounds - 1 or rms(offsets) < SETTLED * detail.binning
        # Other borders between the wedges, or each wedge would settle as a block.
        prediction = Prediction.of(detail, views, moved, WEDGES + (not is_last and done % 2 == 0))
        if is_last:
            break
    return prediction


def _slow_part(offsets: Array) -> Array:
    """Neighbours have fixed the quick part far better than a distant view can. The median keeps a jump sharp."""
    return ndimage.gaussian_filter1d(ndimage.median_filter(offsets, (5, 1), mode="nearest"), 1, axis=0, mode="nearest")


def disagreement(prediction: Prediction) -> float:
    """RMS raw pixels by which the two halves of the specimen along the axis would place the views differently."""
    middle = int(np.searchsorted(np.cumsum(power := np.sum(prediction.predicted**2, axis=(0, 1))), power.sum() / 2))
    upper, lower = (_slow_part(prediction.offsets(rows)) for rows in (np.s_[:middle], np.s_[middle:]))
    return rms(np.linalg.norm(upper - lower, axis=1))


def for_all_views(start: Alignment, prediction: Prediction) -> Alignment:
    """`start` corrected as the predicted views were. The others change as their neighbours in tilt do."""
    views, solved = prediction.views, prediction.alignment
    return start.corrected_like(views, solved.replace(excluded=start.excluded[views]))
