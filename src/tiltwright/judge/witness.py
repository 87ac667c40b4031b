"""What views far apart in tilt say of an alignment. The refinement leans on close ones, and so fails differently."""

from dataclasses import dataclass

import numpy as np

from tiltwright.align.auto.outcome import Outcome
from tiltwright.align.search.axes import DIRECTIONS
from tiltwright.align.search.focus import disagreement, focused
from tiltwright.model.progress import Progress
from tiltwright.model.turns import axis_gap
from tiltwright.quality.markers import alignment_error


@dataclass(frozen=True)
class Witness:
    correlation: float
    profile: float
    significance: float
    pull: float
    halves: float
    gain: float
    line: float
    line_rival: float
    from_start: float
    from_refined: float
    binning: int


def witness_of(outcome: Outcome) -> Witness:
    measure, alignment, probes = outcome.start.measure, outcome.result.alignment, outcome.model.probes
    (prediction,) = measure.compare(alignment)
    moved = focused(prediction, 1, Progress())
    c = prediction.correlations
    far = np.array([axis_gap(each, alignment.axis) > 15 for each in DIRECTIONS])
    return Witness(
        float(c.mean()),
        float(prediction.profile_correlations.mean()),
        float(c.mean() / c.std() * np.sqrt(len(c))),
        alignment_error(moved.alignment, prediction.alignment, probes),
        disagreement(prediction),
        moved.agreement - prediction.agreement,
        float(np.interp(alignment.axis, DIRECTIONS, measure.common_line, period=180)),
        float(measure.common_line[far].max()),
        alignment_error(alignment, outcome.start.alignment, probes),
        alignment_error(alignment, outcome.refinement.alignment, probes),
        measure.detail.binning,
    )
