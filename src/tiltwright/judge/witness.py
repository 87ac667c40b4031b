"""What views far apart in tilt say of an alignment. The refinement leans on close ones, and so fails differently."""

from dataclasses import dataclass

import numpy as np

from tiltwright.align.search.focus import focused
from tiltwright.align.search.measure import CLEARLY, Measure
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.quality.markers import alignment_error

TRIAL_TURN = 4.0
"""Degrees by which the axis is turned either way, to see how much the evidence minds."""


@dataclass(frozen=True)
class Witness:
    significance: float
    """By how many standard errors distant views predict a view better than nothing does."""
    pull: float
    """The raw pixels by which they would move the views, in so far as that would really predict them better."""
    axis_uncertainty: float
    """The degrees by which the axis could turn before the evidence fell noticeably."""


def witness_of(measure: Measure, alignment: Alignment, probes: Array, progress: Progress) -> Witness:
    (prediction,) = measure.compare(alignment)
    views, correlations = prediction.views, prediction.correlations
    turned = (measure.predict(alignment.with_axis(alignment.axis + turn), views) for turn in (-TRIAL_TURN, TRIAL_TURN))
    moved, *rivals = map_threads(lambda each: focused(each, 1, progress), [prediction, *turned])
    gain = np.clip((moved.agreement - prediction.agreement) / (CLEARLY / 4), 0, 1)
    fall = max(measure.evidence(moved), measure.evidence(prediction)) - max(map(measure.evidence, rivals))
    return Witness(
        float(correlations.mean() / (correlations.std() + 1e-9) * np.sqrt(len(views))),
        float(gain * alignment_error(moved.alignment, prediction.alignment, probes)),
        float(TRIAL_TURN * np.sqrt(CLEARLY / 4 / max(fall, CLEARLY / 4))),
    )


def confirms_range(measure: Measure, alignment: Alignment, share: float, progress: Progress) -> bool:
    """Whether distant views predict each other better once the range of tilts is widened by `share`."""
    widened = alignment.replace(tilts=alignment.tilts * np.exp(share))
    before, after = (focused(each, 2, progress).agreement for each in measure.compare(alignment, widened))
    return after > before + CLEARLY / 4
