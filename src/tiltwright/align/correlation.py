"""Coarse alignment by cross-correlation (Haroon 2015, section 4.1)."""

import numpy as np

from tiltwright.align.axis import slab_orientation
from tiltwright.align.centring import centre_specimen
from tiltwright.align.chain import SEARCH_PADDING, CorrelationSettings, correlate_outwards, correlator_for
from tiltwright.align.features import SEARCH_SIDES, Correlator, foreshortening, search_side
from tiltwright.align.peaks import correlation_peak
from tiltwright.align.search.candidates import about_best_axis, on_branch
from tiltwright.align.thick.depth import is_flat
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.model.result import Curve, Result
from tiltwright.model.series import MIN_VIEWS
from tiltwright.prepare.prepared import PreparedSeries

POLISH_REACH = 8
"""Binned pixels by which the second, finer pass may move a view."""
OPPOSITE_WITHIN = 4.0
"""Degrees. Two views that are nearer than this to a half turn apart are mirror images."""


def align_by_correlation(
    prepared: PreparedSeries, start: Alignment, settings: CorrelationSettings, progress: Progress
) -> Result:
    """Shift each view onto those nearer the middle of the series, and find the tilt axis."""
    require_views(start)
    find_axis = needs_axis(prepared, start) if settings.find_axis is None else settings.find_axis
    alignment, cosines, stretch = start, np.ones(len(start)), stretches(prepared, start, settings)
    progress.report(0, "Searching for the tilt axis")
    if find_axis:
        alignment = start.with_axis(
            on_branch(prepared, about_best_axis(prepared, start, progress).alignment, start).axis
        )
    if stretch:
        cosines = foreshortening(start.tilts, slab_orientation(prepared, alignment, False, progress)[1])

    progress.report(0.3, "Correlating neighbouring views")
    side = search_side(prepared, start)
    finer = prepared.binning_for(SEARCH_SIDES[0]) / prepared.binning_for(side)
    search = correlator_for(prepared, alignment, settings, side, SEARCH_PADDING, finer)
    alignment, _ = correlate_outwards(prepared, alignment, search, cosines, settings.reference, None, progress)
    alignment = centre_specimen(prepared, alignment)
    progress.report(0.55, "Correlating neighbouring views", alignment)
    polish = correlator_for(prepared, alignment, settings, 2 * side, 1.0, finer)
    alignment, peaks = correlate_outwards(
        prepared, alignment, polish, cosines, settings.reference, POLISH_REACH, progress
    )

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
