"""What a method needs first when it is run on raw data."""

from dataclasses import replace

from tiltwright.align.centring import centre_specimen
from tiltwright.align.correlation import CorrelationSettings, align_by_correlation, needs_axis, require_views
from tiltwright.align.thick.depth import is_thick
from tiltwright.align.thick.walk import walk_through
from tiltwright.model.alignment import Alignment
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.prepare.prepared import PreparedSeries


def coarse_result(prepared: PreparedSeries, start: Alignment, progress: Progress) -> Result:
    """Cross-correlation, and for a thick specimen the walk that takes out its drift."""
    if not _needs_walk(prepared, start):
        return align_by_correlation(prepared, start, CorrelationSettings(), progress)
    correlated = align_by_correlation(prepared, start, CorrelationSettings(), progress.part(0, 0.5))
    walked = walked_if_deep(prepared, correlated.alignment, progress.part(0.5, 1))
    note = "The specimen is thick, so each view was placed on the features that the views before it had found."
    return replace(correlated, alignment=walked, notes=(*correlated.notes, note))


def walked_if_deep(prepared: PreparedSeries, correlated: Alignment, progress: Progress) -> Alignment:
    """The walk leaves the axis as it is, so whoever wants only that can do without."""
    if not _needs_walk(prepared, correlated):
        return correlated
    return centre_specimen(prepared, walk_through(prepared, correlated, progress))


def _needs_walk(prepared: PreparedSeries, alignment: Alignment) -> bool:
    return is_thick(prepared, alignment.tilts[alignment.included]) and not prepared.series.is_thin


def coarse_start(prepared: PreparedSeries, start: Alignment, progress: Progress) -> Alignment:
    """`start`, after cross-correlation and the search for the axis if it is still unaligned."""
    require_views(start)
    if not start.is_unaligned:
        return start
    return coarse_result(prepared, start, progress).alignment


def with_axis(prepared: PreparedSeries, start: Alignment, progress: Progress) -> Alignment:
    """`start` with its shifts as they are, turned to the tilt axis if nobody has said where that lies."""
    require_views(start)
    if not needs_axis(prepared, start):
        return start
    correlated = align_by_correlation(prepared, start, CorrelationSettings(), progress.silent())
    return start.with_axis(correlated.alignment.axis)
