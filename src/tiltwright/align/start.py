"""What a method needs first when it is run on raw data."""

from tiltwright.align.correlation import CorrelationSettings, align_by_correlation, needs_axis, require_views
from tiltwright.model.alignment import Alignment
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries


def coarse_start(prepared: PreparedSeries, start: Alignment, progress: Progress) -> Alignment:
    """`start`, after cross-correlation and the search for the axis if it is still unaligned."""
    require_views(start)
    if not start.is_unaligned:
        return start
    return align_by_correlation(prepared, start, CorrelationSettings(), progress).alignment


def with_axis(prepared: PreparedSeries, start: Alignment, progress: Progress) -> Alignment:
    """`start` with its shifts as they are, turned to the tilt axis if nobody has said where that lies."""
    require_views(start)
    if not needs_axis(prepared, start):
        return start
    return start.with_axis(coarse_start(prepared, start, progress.silent()).axis)
