"""Coarse alignment by cross-correlation (Haroon 2015, section 4.1)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tiltwright.align.axis import common_line_axis, slab_orientation
from tiltwright.align.centring import centre_specimen
from tiltwright.align.deep.depth import is_flat
from tiltwright.align.deep.parallax import parallax_axis
from tiltwright.align.features import SEARCH_SIDES, Correlator, foreshortening, search_side
from tiltwright.align.peaks import correlation_peak
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.errors import InputError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.result import Curve, Result
from tiltwright.model.series import MIN_VIEWS
from tiltwright.model.settings import Settings, setting
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import warp

# Neighbours may each be 30 % off centre, in opposite directions.
SEARCH_PADDING = 1.5
POLISH_SIDE = 256
POLISH_REACH = 8
RUNNING_MEMORY = 0.5
OPPOSITE_WITHIN = 4.0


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


def align_by_correlation(
    prepared: PreparedSeries, start: Alignment, settings: CorrelationSettings, progress: Progress
) -> Result:
    """Shift each view onto those nearer the middle of the series, and find the tilt axis."""
    require_views(start)
    find_axis = needs_axis(prepared, start) if settings.find_axis is None else settings.find_axis
    alignment, cosines, stretch = start, np.ones(len(start)), stretches(prepared, start, settings)
    progress.report(0, "Searching for the tilt axis")
    if stretch:
        axis, pretilt = slab_orientation(prepared, start, find_axis, progress)
        alignment, cosines = _on_branch(prepared, start, axis), foreshortening(start.tilts, pretilt)
    elif find_axis and prepared.specimen.fills_view:
        alignment = _on_branch(prepared, start, parallax_axis(prepared, start, progress))

    progress.report(0.3, "Correlating neighbouring views")
    side = search_side(prepared, start)
    finer = prepared.binning_for(SEARCH_SIDES[0]) / prepared.binning_for(side)
    search = correlator_for(prepared, alignment, settings, side, SEARCH_PADDING, finer)
    alignment, _ = _chain(prepared, alignment, search, cosines, settings.reference, None, progress)
    alignment = centre_specimen(prepared, alignment)
    progress.report(0.55, "Correlating neighbouring views", alignment)
    polish = correlator_for(prepared, alignment, settings, 2 * side, 1.0, finer)
    alignment, peaks = _chain(prepared, alignment, polish, cosines, settings.reference, POLISH_REACH, progress)

    if find_axis and not stretch and not prepared.specimen.fills_view:
        progress.report(0.8, "Searching for the tilt axis")
        alignment = _on_branch(prepared, alignment, common_line_axis(prepared, alignment, progress))
    alignment = centre_specimen(prepared, alignment)
    if prepared.specimen.fills_view:
        alignment = _axis_from_opposite_views(prepared, alignment, search)
    progress.report(1, "Correlated the views", alignment)
    notes = (f"Found the tilt axis near {alignment.axis:z.1f}°.",) if find_axis else ()
    return Result(alignment, notes, {"Correlation peak": Curve(peaks)})


def needs_axis(prepared: PreparedSeries, start: Alignment) -> bool:
    """Whether nobody has said or found where the axis lies."""
    return prepared.series.axis is None and start.is_unaligned and not start.rotations.any()


def require_views(alignment: Alignment) -> None:
    if len(alignment.included) < MIN_VIEWS:
        raise InputError(f"Only {len(alignment.included)} views are in use; aligning needs {MIN_VIEWS} or more.")


def _axis_from_opposite_views(prepared: PreparedSeries, alignment: Alignment, correlator: Correlator) -> Alignment:
    """Views half a turn apart are mirror images about the axis. Nothing else shows where it runs in a wide specimen."""
    order = alignment.included
    gaps = abs(alignment.tilts[order] - alignment.tilts[order[0]] - 180)
    if gaps.min() > OPPOSITE_WITHIN:
        return alignment
    opposite = order[gaps.argmin()]
    first, second = (
        correlator.place(correlator.features(prepared.view(view, correlator.binning)), alignment.view(view))
        for view in (order[0], opposite)
    )
    offset, _ = correlation_peak(correlator.correlate(first[:, ::-1], second))
    turned = (alignment.tilts - alignment.tilts[order[0]]) / 180
    moves = np.column_stack([np.full(len(alignment), offset[0] / 2), offset[1] * (turned - turned.mean())])
    return centre_specimen(prepared, alignment.shifted(-correlator.binning * moves))


def stretches(prepared: PreparedSeries, alignment: Alignment, settings: CorrelationSettings) -> bool:
    return is_flat(prepared, alignment.tilts[alignment.included]) if settings.stretch is None else settings.stretch


def _on_branch(prepared: PreparedSeries, alignment: Alignment, axis: float) -> Alignment:
    """Turn to `axis`, or to its opposite if that is nearer the stated one: the two differ in handedness."""
    stated = prepared.series.axis is not None or alignment.rotations.any()
    return alignment.with_axis(axis + 180 * round((alignment.axis - axis) / 180) if stated else axis)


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


def _chain(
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
