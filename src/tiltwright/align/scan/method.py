"""The `steady` method: the axis of a scan, from views half a turn apart."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from tiltwright.align.correlation import require_views
from tiltwright.align.scan.fit import ScanFit
from tiltwright.align.scan.jitter import Steps, opposite_drift, solve_jitter
from tiltwright.align.scan.opposite import find_axis
from tiltwright.align.scan.views import ScanViews
from tiltwright.model.alignment import Alignment, rotation_matrices
from tiltwright.model.arrays import Array
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.result import Curve, Result
from tiltwright.model.settings import Settings, setting
from tiltwright.model.turns import covers_half_turn
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.offset import axis_offset

STEADY_WITHIN = 0.15
"""RMS jitter, in the pixels that are measured on, below which a stage counts as steady."""
WORST_STEADY = 0.7
"""The same for any one jolt, and for the drift along the axis."""
STANDARD_ERRORS = 2.0
"""Standard errors of the centre that count as error. The views that it is fitted to are few."""
MOST_JITTER = 2.0
"""Beyond this jitter, opposite views are too far out of place to be fitted from the steady axis."""
SAMPLED_VIEWS = 40
"""The first so many views show whether the stage is steady."""


@dataclass(frozen=True)
class SteadySettings(Settings):
    centre: float | None = setting(
        None, "Centre", "The column of the axis in the middle row, counted from 0. Automatic: search.", unit="px"
    )
    lean: bool = setting(True, "Find the lean", "Of the axis, within a few degrees of the one given or of vertical.")
    jitter: bool = setting(True, "Undo slight jitter", "Shift each view, if the stage shook by up to two pixels.")


def align_steady(prepared: PreparedSeries, start: Alignment, settings: SteadySettings, progress: Progress) -> Result:
    """Find the centre and the lean of the axis from views half a turn apart."""
    require_views(start)
    if not covers_half_turn(start.tilts[start.included]):
        raise UnsuitableMethodError(
            f"The views of {prepared.series.name} do not cover a half turn, so none is opposite another. Use auto."
        )
    views = ScanViews.of(prepared, start, progress)
    return _result(prepared, _fit(views, Steps.of(views, progress), start, settings, progress), settings)


def align_if_steady(prepared: PreparedSeries, start: Alignment, progress: Progress) -> Result | None:
    """The result for a steady, an offset or a thin scan, and None for any other series."""
    fit = fit_if_steady(prepared, start, progress)
    return None if fit is None else _result(prepared, fit, SteadySettings())


def with_centre(alignment: Alignment, view_shape: tuple[int, int], column: float) -> Alignment:
    """Move every view alike, so that the axis crosses the middle row at `column`."""
    across = _across(alignment)
    return alignment.replace(shifts=alignment.shifts + across * (column - centre_of(alignment, view_shape)))


def centre_of(alignment: Alignment, view_shape: tuple[int, int]) -> float:
    """The column, from 0, at which the axis crosses the middle row; for an axis near horizontal, the row."""
    shift = alignment.shifts[alignment.included].mean(axis=0) @ _across(alignment)
    return float(shift + (alignment.aligned_shape(view_shape)[1] - 1) / 2)


def _across(alignment: Alignment) -> Array:
    return np.eye(2)[round(alignment.axis / 90) % 2]


_scan_fits: WeakKeyDictionary[PreparedSeries, tuple[Alignment, ScanFit | None]] = WeakKeyDictionary()


def fit_if_steady(prepared: PreparedSeries, start: Alignment, progress: Progress) -> ScanFit | None:
    """None for a series that needs each view refined. The last answer is kept, since the judge asks again."""
    known = _scan_fits.get(prepared)
    if known is None or known[0] != start:
        known = _scan_fits[prepared] = start, _fit_if_steady(prepared, start, progress)
    return known[1]


def _shakes_in_a_sample(prepared: PreparedSeries, start: Alignment, progress: Progress) -> bool:
    """Whether the first views alone shake so much that the whole series must be over the limit."""
    sample = start.excluding(start.included[SAMPLED_VIEWS:])
    jitter = np.hypot(*Steps.of(ScanViews.of(prepared, sample, progress), progress).jitter)
    return bool(jitter * np.sqrt(len(sample.included) / len(start.included)) > MOST_JITTER)


def _fit_if_steady(prepared: PreparedSeries, start: Alignment, progress: Progress) -> ScanFit | None:
    if not covers_half_turn(start.tilts[start.included]):
        return None
    if not prepared.series.is_thin and _shakes_in_a_sample(prepared, start, progress):
        return None
    views = ScanViews.of(prepared, start, progress)
    steps = Steps.of(views, progress)
    if np.hypot(*steps.jitter) > MOST_JITTER and not prepared.series.is_thin:
        return None
    fit = _fit(views, steps, start, SteadySettings(), progress)
    is_special = fit.is_steady or axis_offset(prepared, fit.alignment) != 0
    return fit if prepared.series.is_thin or (is_special and fit.is_sound) else None


def _fit(views: ScanViews, steps: Steps, start: Alignment, settings: SteadySettings, progress: Progress) -> ScanFit:
    progress.report(0.5, "Matching opposite views")
    axis, rise = find_axis(views, start.axis - views.turn, settings.lean and not views.is_thin)
    jitter, used = float(np.hypot(*steps.jitter)), start.included
    drift = opposite_drift(views, axis, progress)
    is_steady = max(jitter, drift / 2) < STEADY_WITHIN and steps.worst < WORST_STEADY and abs(rise) < WORST_STEADY
    # An even drift has this RMS, and a jolt may have moved half of the views.
    error = float(np.linalg.norm([jitter, rise / np.sqrt(12), steps.worst / 2, drift]))
    places = np.tile([axis.centre, 0.0], (len(start), 1))
    is_shifted = settings.jitter and not is_steady and 0 < jitter <= MOST_JITTER
    if is_shifted:
        moves, left = solve_jitter(views, steps, axis, progress)
        places[used] += moves
        error = float(np.linalg.norm([*left, drift]))
    error = float(np.hypot(error, STANDARD_ERRORS * axis.uncertainty))
    shifts = views.binning * places @ rotation_matrices(views.turn).T
    alignment = Alignment.unaligned(start.tilts, views.turn + axis.lean).replace(shifts=shifts, excluded=start.excluded)
    likeness = np.full(len(start), np.nan)
    likeness[used] = np.maximum(np.r_[steps.likeness, -1], np.r_[-1, steps.likeness])
    return ScanFit(
        alignment, axis.likeness, likeness, views.binning * jitter, views.binning * error, is_steady, is_shifted
    )


def _result(prepared: PreparedSeries, fit: ScanFit, settings: SteadySettings) -> Result:
    shape, alignment = prepared.series.view_shape, fit.alignment
    lean = alignment.axis - 90 * round(alignment.axis / 90)
    notes = [f"Opposite views put the axis at column {centre_of(alignment, shape):.2f}, leaning by {lean:z.2f}°."]
    if settings.centre is not None:
        alignment = with_centre(alignment, shape, settings.centre)
        notes.append(f"Used the centre that was given, {settings.centre:g}.")
    if axis_offset(prepared, alignment):
        notes.append("This is an offset scan: opposite views are joined, and the volume is wider than a view.")
    curves = {"Likeness to a neighbour": Curve(fit.view_likeness)}
    return Result(alignment, tuple(notes), curves)
