"""One view against its neighbour, quickly enough to follow a slider."""

from dataclasses import dataclass

import numpy as np

from tiltwright.align.chain import POLISH_SIDE
from tiltwright.align.correlation import (
    SEARCH_PADDING,
    CorrelationSettings,
    correlator_for,
    needs_axis,
    require_views,
    stretches,
)
from tiltwright.align.features import foreshortening, middle_tilt
from tiltwright.align.peaks import correlation_peak
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.prepare.prepared import PreparedSeries


@dataclass(frozen=True, eq=False)
class PairCorrelation:
    correlation: Array
    """No shift is at `shape // 2`."""
    shift: Array
    """(x, y) by which the view is off, in aligned, unbinned pixels."""
    peak: float


def neighbour_of(alignment: Alignment, view: int) -> int:
    """The next view in use towards the middle of the series."""
    others, tilt = alignment.included[alignment.included != view], alignment.tilts[view]
    ahead = others[(alignment.tilts[others] - tilt) * (np.median(alignment.tilts) - tilt) >= 0]
    candidates = ahead if len(ahead) else others
    return int(candidates[np.argmin(abs(alignment.tilts[candidates] - tilt))])


def correlate_with_neighbour(
    prepared: PreparedSeries, alignment: Alignment, view: int, settings: CorrelationSettings
) -> PairCorrelation:
    """Correlate a view with its neighbour, as the method `correlation` would."""
    require_views(alignment)
    neighbour, stretch = neighbour_of(alignment, view), 1.0
    if stretches(prepared, alignment, settings) and not needs_axis(prepared, alignment):
        cosines = foreshortening(alignment.tilts, -middle_tilt(alignment.tilts))
        stretch = cosines[view] / cosines[neighbour]
    correlator = correlator_for(prepared, alignment, settings, POLISH_SIDE, SEARCH_PADDING)
    ours, theirs = (correlator.features(prepared.view(each, correlator.binning)) for each in (view, neighbour))
    reference = correlator.place(theirs, alignment.view(neighbour), stretch)
    correlation = correlator.correlate(reference, correlator.place(ours, alignment.view(view)))
    offset, peak = correlation_peak(correlation)
    return PairCorrelation(correlation, offset * correlator.binning, peak)
