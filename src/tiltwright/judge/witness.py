"""What views far apart in tilt say of an alignment. The refinement leans on close ones, and so fails differently."""

from dataclasses import dataclass

import numpy as np

from tiltwright.align.auto.search import AXIS_DISAGREEMENT, REFINEMENT_REACH, Start, distance_between
from tiltwright.align.search.axes import DIRECTIONS
from tiltwright.align.search.candidates import proposals
from tiltwright.align.search.focus import disagreement, focused
from tiltwright.align.search.measure import CLEARLY, Measure
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.model.turns import axis_gap
from tiltwright.quality.markers import alignment_error


@dataclass(frozen=True)
class DistantViews:
    """Distances are in RMS raw pixels."""

    significance: float
    """The standard errors by which they predict a view better than nothing does."""
    pull: float
    """How far they would move the views."""
    gain: float
    """How clearly that move would predict the views better, from 0 to 1."""
    halves: float
    """How differently the two halves of the specimen would place the views."""
    rival: float
    """The distance to the furthest other start or axis that is not clearly worse, nor within a refinement's reach."""
    parallax_along: float
    """How much more of the parallax between close views runs along the axis than across it, as a share."""


def distant_views(start: Start, alignment: Alignment, probes: Array, progress: Progress) -> DistantViews:
    measure = start.measure
    (prediction,) = measure.compare(alignment)
    moved, correlations = focused(prediction, 1, progress), prediction.correlations
    axes = [
        each
        for each in proposals(measure, progress)
        if axis_gap(each.alignment.axis, alignment.axis) > AXIS_DISAGREEMENT
    ]
    # The rivals were weighed on every view, and so must the alignment be, whatever it has excluded since.
    bar = max(start.chosen.evidence, measure.evidence(focused(measure.predict(alignment), 1, progress))) - 2 * CLEARLY
    rivals = [each.alignment for each in (*start.rivals, *axes) if each.evidence > bar]
    distances = [distance_between(alignment, each, probes) for each in rivals]
    across, along = np.interp(alignment.axis + np.array([0, 90]), DIRECTIONS, measure.parallax, period=180)
    return DistantViews(
        float(correlations.mean() / (correlations.std() + 1e-9) * np.sqrt(len(correlations))),
        alignment_error(moved.alignment, prediction.alignment, probes),
        float(np.clip((moved.agreement - prediction.agreement) / (CLEARLY / 4), 0, 1)),
        disagreement(prediction),
        max((each for each in distances if each > REFINEMENT_REACH * measure.detail.binning), default=0.0),
        float(along / (across + 1e-9) - 1),
    )


def confirms_range(measure: Measure, alignment: Alignment, share: float, progress: Progress) -> bool:
    """Whether distant views predict each other better once the range of tilts is widened by `share`."""
    widened = alignment.replace(tilts=alignment.tilts * np.exp(share))
    before, after = (focused(each, 2, progress).agreement for each in measure.compare(alignment, widened))
    return after > before + CLEARLY / 4
