"""A chain of cross-correlations, from the middle of the series to each end."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tiltwright.align.features import SEARCH_SIDES, Correlator, foreshortening, search_side
from tiltwright.align.peaks import correlation_peak
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.settings import Settings, setting
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import warp

# Neighbours may each be 30 % off centre, in opposite directions.
SEARCH_PADDING = 1.5
"""Views are padded to this many times their size, so that a large shift does not wrap around."""
POLISH_SIDE = 256
"""The side, in binned pixels, for which the filter's cuts are given."""
RUNNING_MEMORY = 0.5
"""The weight of the views before the last one in a running reference."""


@dataclass(frozen=True)
class CorrelationSettings(Settings):
    reference: Literal["running", "neighbour", "central"] = setting(
        "running",
        "Reference",
        "What each view is matched to: a running mean of the views before it, its neighbour, or the central view.",
    )
    low_cut: float = setting(
        0.02, "Low cut", "Coarser structure, such as uneven light, is ignored.", unit="1/px", low=0.002, high=0.2
    )
    high_cut: float = setting(
        0.15, "High cut", "Finer structure, mostly noise, is ignored.", unit="1/px", low=0.02, high=0.5
    )
    stretch: bool | None = setting(
        None, "Cosine stretch", "Undo the foreshortening of a tilted slab before correlating.", advanced=True
    )
    find_axis: bool | None = setting(
        None, "Search for the axis", "By default, only if the series is unaligned and has no axis.", advanced=True
    )


def chained(
    prepared: PreparedSeries, start: Alignment, tame: bool, pretilt: float | None, progress: Progress
) -> Alignment:
    """One quick chain of correlations, with the cosine stretch of a slab if there is a `pretilt`.

    `tame` damps regions of unusual contrast, which suits a slab and would lose a lone particle on a film.
    """
    settings, side = CorrelationSettings(), search_side(prepared, start)
    finer = prepared.binning_for(SEARCH_SIDES[0]) / prepared.binning_for(side)
    search = replace(correlator_for(prepared, start, settings, side, SEARCH_PADDING, finer), tame=tame)
    cosines = np.ones(len(start)) if pretilt is None else foreshortening(start.tilts, pretilt)
    return correlate_outwards(prepared, start, search, cosines, settings.reference, None, progress)[0]


def correlator_for(
    prepared: PreparedSeries,
    alignment: Alignment,
    settings: CorrelationSettings,
    side: int,
    padding: float,
    finer: float = 1.0,
) -> Correlator:
    """`finer` raises both cuts, for views that share only fine detail."""
    binning = prepared.binning_for(side)
    scale = finer * binning / prepared.binning_for(POLISH_SIDE)  # the cuts are given at this size
    shape = alignment.aligned_shape(prepared.series.view_shape)
    return Correlator.sized(
        prepared, shape, binning, padding, (settings.low_cut * scale, min(settings.high_cut * scale, 0.5))
    )


def correlate_outwards(
    prepared: PreparedSeries,
    start: Alignment,
    correlator: Correlator,
    cosines: Array,
    mode: str,
    reach: int | None,
    progress: Progress,
) -> tuple[Alignment, Array]:
    """Walk from the middle of the series to each end. `reach` limits each step, in binned pixels."""
    features, order = correlator.all_features(prepared, progress), start.included
    shifts, peaks = start.shifts.copy(), np.full(len(start), np.nan)
    middle = int(np.argmax(cosines[order])) if np.ptp(cosines) else len(order) // 2
    distance = np.hypot(*np.meshgrid(*(centred(length) for length in correlator.shape[::-1])))

    def walk(views: Array) -> None:
        anchor, carried = views[0], np.zeros(2)
        reference = correlator.place(features[anchor], start.view(anchor).centred_on(shifts[anchor]))
        for view in views[1:]:
            progress.check()
            stretch, expected = cosines[view] / cosines[anchor], reference
            if stretch != 1:
                expected = warp(reference, ViewMap(np.diag([1 / stretch, 1])), correlator.shape, fill=0)
            guess = start.view(view).centred_on(shifts[view] + carried)
            correlation = correlator.correlate(expected, correlator.place(features[view], guess))
            if reach is not None:
                correlation[distance > reach] = 0
            offset, peaks[view] = correlation_peak(correlation)
            shifts[view] = guess.to_raw(correlator.binning * offset * (peaks[view] > 0))
            if reach is not None:
                carried = shifts[view] - start.shifts[view]
            if mode != "central":
                placed = correlator.place(features[view], guess.centred_on(shifts[view]))
                anchor, reference = view, placed + RUNNING_MEMORY * expected if mode == "running" else placed

    map_threads(walk, (order[middle:], order[middle::-1]))
    return start.replace(shifts=shifts), peaks
