"""Sanders, Prange, Akatay and Binev (2015): shifts that make the motion of every slice's mass physically possible."""

from dataclasses import replace

import cv2
import numpy as np

from tiltwright.align.mass.axis import LARGEST_TURN, axis_correction
from tiltwright.align.mass.paths import WORKING_SIDE, CentrePaths, aligned_density, centre_paths, moves_onto_orbits
from tiltwright.align.mass.profiles import mass_profiles, match_profiles
from tiltwright.align.mass.settings import MassSettings
from tiltwright.align.start import with_axis
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.messages import Message
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.result import Curve, Result
from tiltwright.prepare.prepared import PreparedSeries

ROUGH_ROUNDS, ROUGH_SIDE = 3, 192
"""The first so many rounds work on views that are binned to about this side."""
SETTLED_TURN = 0.1  # degrees: a smaller correction of the axis ends the rough rounds
OFF_ORBIT = 0.01  # of the view's side: a slab's centres that stay further from their orbits mean nothing
LEAST_STEADINESS = 4.0
"""Below this, even the best slices change their mass by a quarter from view to view."""


def align_by_mass(prepared: PreparedSeries, start: Alignment, settings: MassSettings, progress: Progress) -> Result:
    """Shift the views until every slice keeps its mass and its centre of mass follows a circular orbit."""
    alignment = with_axis(prepared, start, progress.part(0, 0.4))
    if settings.centre == "global":
        progress.report(0.5, "Finding each view's centre of mass")
        held = _centred_on(prepared, alignment, 0.0, prepared.binning_for(WORKING_SIDE), progress)
        return Result(held, ("Held the global centre of mass still. Mass that enters the view will have misled it.",))
    if start.is_unaligned:
        alignment = _centred_on(prepared, alignment, 0.3, prepared.binning_for(128), progress)
    first_axis = alignment.axis
    # Rough rounds bring the specimen into the window, and the axis to its angle, before the one that counts.
    for done in range(ROUGH_ROUNDS):
        step = progress.part(0.4 + 0.1 * done, 0.5 + 0.1 * done)
        alignment, paths = _one_round(prepared, alignment, settings, ROUGH_SIDE, step)
        turn = axis_correction(paths) if settings.refine_axis else 0.0
        alignment = alignment.with_axis(alignment.axis + turn)
        if abs(turn) < SETTLED_TURN:
            break
    result = _described(*_one_round(prepared, alignment, settings, WORKING_SIDE, progress.part(0.7, 1)))
    if abs(turn) < LARGEST_TURN:
        return result
    note = f"The axis was turned by {alignment.axis - first_axis:+.1f}°, the most for one run. Run it again to go on."
    return replace(result, notes=(*result.notes, Message(note, kind="doubt")))


def _one_round(
    prepared: PreparedSeries, alignment: Alignment, settings: MassSettings, side: int, progress: Progress
) -> tuple[Alignment, CentrePaths]:
    progress.report(0, "Matching the mass profiles along the axis", alignment)
    alignment = _matched_along(prepared, alignment, side, progress)
    progress.report(0.5, "Putting the slices' centres on their orbits", alignment)
    paths = centre_paths(prepared, alignment, settings, progress, side)
    across = moves_onto_orbits(paths)
    paths = replace(paths, centres=paths.centres + across)
    _refuse_unsteady(paths, prepared)
    return alignment.shifted(np.outer(across, [1, 0])), paths


def _centred_on(
    prepared: PreparedSeries, alignment: Alignment, floor: float, binning: int, progress: Progress
) -> Alignment:
    """Put each view's centre of mass on the axis, counting only density above `floor` times the highest."""

    def centre(index: int) -> Array:
        view = prepared.view(index, binning)
        if floor:
            view = cv2.GaussianBlur(view, (0, 0), 1.5)
            view = np.maximum(view - floor * view.max(), 0)
        total = view.sum(dtype=float)
        moments = [view.sum(axis=axis, dtype=float) @ centred(view.shape[1 - axis]) for axis in (0, 1)]
        return binning * np.array(moments) / total if total > 0 else np.full(2, np.nan)

    used, shifts = alignment.included, alignment.shifts.copy()
    shifts[used] = map_threads(centre, used, progress)
    if not (abs(shifts[used]) < np.array(prepared.series.view_shape[::-1]) / 2).all():
        raise _unsuitable(prepared)
    # The volume keeps its height, so that a specimen which runs out of the view along the axis loses nothing more.
    height = alignment.replace(shifts=shifts).to_aligned(alignment.shifts)[used, 1].mean()
    return alignment.replace(shifts=shifts).shifted(np.outer(~alignment.excluded, [0, -height]))


def _matched_along(prepared: PreparedSeries, alignment: Alignment, side: int, progress: Progress) -> Alignment:
    binning, rough = prepared.binning_for(side), side == ROUGH_SIDE
    profiles = mass_profiles(aligned_density(prepared, alignment, binning, progress), progress)
    moves = np.zeros((len(alignment), 2))
    moves[alignment.included, 1] = binning * match_profiles(profiles, profiles.shape[1] // 4 if rough else 1, progress)
    return alignment.shifted(moves)


def _refuse_unsteady(paths: CentrePaths, prepared: PreparedSeries) -> None:
    if not paths.chosen.any() or np.median(paths.steadiness[paths.chosen]) < LEAST_STEADINESS:
        raise _unsuitable(prepared)
    # A slab's slices can keep their mass by chance, but then no shifts bring their centres onto orbits.
    if prepared.specimen.fills_view and np.nanmedian(paths.view_errors) > OFF_ORBIT * min(prepared.series.view_shape):
        raise _unsuitable(prepared)


def _unsuitable(prepared: PreparedSeries) -> UnsuitableMethodError:
    return UnsuitableMethodError(
        f"No slice of {prepared.series.name} keeps its mass from view to view, as when the specimen is wider than "
        "the view. Use the correlation method, then patches or consistency."
    )


def _described(alignment: Alignment, paths: CentrePaths) -> Result:
    errors = paths.view_errors
    notes = [
        f"Used {np.count_nonzero(paths.chosen)} of the {np.count_nonzero(paths.steadiness)} slices with enough mass. "
        f"Their centres lie {np.sqrt(np.nanmean(errors**2)):.2f} px RMS from their orbits."
    ]
    if unseen := ", ".join(f"{alignment.tilts[i]:g}°" for i in alignment.included if np.isnan(errors[i])):
        notes.append(f"No steady slice is whole in the views at {unseen}, so they are placed only roughly.")
    return Result(alignment, tuple(notes), {"Centres' distance from their orbits": Curve(errors, "px")})
