"""Steps that take no aligning: importing another program's alignment, excluding views and mirroring."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tiltwright.io.angles import checked_degrees
from tiltwright.io.binned_copies import shift_scale
from tiltwright.io.handover.imported import Imported
from tiltwright.io.handover.reading import READERS, read_foreign_alignment
from tiltwright.io.imod import for_reversed_rows, views_text
from tiltwright.io.lazy import MAX_SIDE
from tiltwright.io.recorded import with_files, with_value
from tiltwright.judge.assess import assess
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.model.region import turned_round
from tiltwright.model.result import Assessment
from tiltwright.model.series import MIN_VIEWS, TiltSeries
from tiltwright.model.turns import unwrapped
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.workflow.project.file import load_step
from tiltwright.workflow.project.history import Project, Step

ALIGNMENT_SUFFIXES = (*READERS, ".json")
_FURTHEST_SHIFT, _FURTHEST_TURN, _LARGEST_SCALE = 4 * MAX_SIDE, 3600, 100
_BINNINGS = (2, 3, 4, 6, 8)
_SAME_TILTS = 0.2  # of the range: tilts that differ from the series' by less, an offset apart, are the same ones
_CLEARLY_SMALLER = 0.5
"""Another scale must cut the estimated error to this share before it is believed."""


def ready_for_import(series: TiltSeries, path: Path) -> TiltSeries:
    """The series with the alignment's files among its inputs, and with its tilts if it had no angles."""
    imported = _read(path, series)
    if series.angles is None:
        series = with_value(series, "angles", imported.readings[0].tilts, f"the tilts of {imported.files[0].name}")
    return with_files(series, *(file.absolute() for file in imported.files))


def with_imported(project: Project, prepared: PreparedSeries, path: Path, progress: Progress) -> Project:
    """Add an existing alignment to the history, scored, and compared with the current one."""
    series = project.series
    imported = _read(path, series)
    readings = [_in_sense_of(series, each.excluding(prepared.preparation.blank)) for each in imported.readings]
    # IMOD's transforms for such a file refer to reversed rows, and ours do not; nothing in an .xf says whose it is.
    in_doubt = series.imod_reverses_rows and path.suffix.lower() != ".json"
    candidates = [written for written, _ in readings]
    if in_doubt:
        candidates += [for_reversed_rows(each) for each in candidates]
    judged = [
        _at_best_scale(prepared, each, imported, progress.part(done / len(candidates), (done + 1) / len(candidates)))
        for done, each in enumerate(candidates)
    ]
    # One row for each order of the rows, one column for each reading. Rounded, so that a tie goes to the likeliest.
    scores = np.reshape([assessment.score for _, assessment, _ in judged], (-1, len(readings)))
    best = int(np.argmin(scores.round(4)))
    reverse, reading = divmod(best, len(readings))
    alignment, assessment, scaling = judged[best]
    notes = readings[reading][1] + scaling
    if in_doubt:
        rows = "reversed, as IMOD reads this file" if reverse else "as stored"
        notes.append(
            f"It fits the rows {rows} (score {assessment.score:.3f}, against {scores[1 - reverse, reading]:.3f})."
        )
    if len(readings) > 1:
        notes.append(
            "Its angles match the series' with either sign, so the images decided which view is which "
            f"(score {assessment.score:.3f}, against {scores[reverse, 1 - reading]:.3f})."
        )
    if not project.alignment.is_unaligned:
        notes.append(_comparison(project, alignment))
    step = _step(imported)
    step = replace(step, alignment=alignment, assessment=assessment, notes=(*step.notes, *notes))
    return project.with_step(replace(step, tracks=project.step.tracks if step.tracks is None else step.tracks))


def with_exclusions(project: Project, exclude: Sequence[int], include: Sequence[int]) -> Project:
    """Leave views out or bring them back, by their index in the file."""
    views = len(project.series)
    if (last := max((*exclude, *include), default=0)) >= views:
        raise InputError(f"There is no view {last + 1}: {project.series.name} has {views}, counted from 1.")
    alignment = project.alignment.excluding(exclude).excluding(include, excluded=False)
    if len(alignment.included) < MIN_VIEWS:
        raise InputError(f"That leaves {len(alignment.included)} views, but {MIN_VIEWS} are needed. Exclude fewer.")
    changes = (("Excluded", exclude), ("Brought back", include))
    notes = tuple(f"{what} views {views_text(np.unique(indices))}." for what, indices in changes if len(indices))
    return project.with_step(Step("manual", alignment, notes=notes, tracks=project.step.tracks))


def mirrored(project: Project) -> Project:
    """The other hand. Turning the axis by 180° inverts the volume through its centre, and fits the views as well."""
    alignment = _turned_half(project.alignment)
    note = "Turned the tilt axis by 180°, which gives the volume the other hand."
    assessment = project.step.assessment
    if assessment is not None and assessment.height is not None:
        assessment = replace(assessment, height=-assessment.height)
    step = Step("mirrored", alignment, assessment=assessment, notes=(note,), tracks=project.step.tracks)
    preparation = replace(project.preparation, region=turned_round(project.preparation.region))
    placement = replace(project.placement, crop=turned_round(project.crop), height=0 - project.placement.height)
    return replace(project, preparation=preparation, placement=placement).with_step(step)


def _read(path: Path, series: TiltSeries) -> Imported:
    """Checked against the series, and scaled to it if the file gives a size."""
    if path.suffix.lower() == ".json":
        step, made_for = load_step(path)
        scale, notes = shift_scale(path.name, made_for, series.view_shape)
        alignment = step.alignment.scaled(scale)
        imported = Imported(
            [alignment], notes, [path], tracks=None if step.tracks is None else step.tracks.scaled(scale)
        )
    else:
        imported = read_foreign_alignment(path, series)
    if (views := len(imported.readings[0])) != len(series):
        raise InputError(
            f"{imported.files[0].name} aligns {views} views but {series.name} has {len(series)}. "
            "Give the alignment of this very stack."
        )
    _require_plausible(imported.readings[0], imported.files[0].name)
    return imported


def _require_plausible(alignment: Alignment, name: str) -> None:
    """A damaged file may hold any numbers, and they would be written on."""
    checked_degrees(alignment.tilts, name)
    scales = np.concatenate([alignment.magnifications, 1 / alignment.magnifications, alignment.stretches + 1])
    motion = np.zeros(1) if alignment.motion is None else alignment.motion.grids
    limits = {
        "shift": (np.append(alignment.shifts, motion), _FURTHEST_SHIFT),
        "rotation": (alignment.rotations, _FURTHEST_TURN),
        "change of scale": (np.append(scales, alignment.skews), _LARGEST_SCALE),
    }
    for what, (values, limit) in limits.items():
        if (largest := abs(values).max()) > limit:
            raise InputError(f"{name} holds a {what} of {largest:g}, which no alignment has. Check the file.")


def _step(imported: Imported) -> Step:
    notes = (f"Imported from {imported.files[0].name}.", *imported.notes)
    return Step("imported", imported.readings[0], notes=notes, tracks=imported.tracks)


def _at_best_scale(
    prepared: PreparedSeries, alignment: Alignment, imported: Imported, progress: Progress
) -> tuple[Alignment, Assessment, list[str]]:
    """IMOD's transforms do not record the size of their stack, so ones that fit badly are tried at other binnings."""
    written, path = assess(prepared, alignment, progress), imported.files[0]
    if imported.has_scale or written.verdict == "good" or alignment.is_unaligned:
        return alignment, written, []
    trials = {factor: alignment.scaled(factor) for binning in _BINNINGS for factor in (binning, 1 / binning)}
    judged = {factor: assess(prepared, trial, progress.silent()) for factor, trial in trials.items()}
    best = min(judged, key=lambda factor: judged[factor].score)
    if judged[best].verdict != "poor" and judged[best].error < _CLEARLY_SMALLER * written.error:
        note = (
            f"{path.name} fits views {1 / best:.3g} times as wide, so its shifts were scaled "
            f"(estimated error {judged[best].error:.2f} px, against {written.error:.2f} px)."
        )
        return trials[best], judged[best], [note]
    return alignment, written, [f"{path.name} records no image size. Check that it was made for a stack of this size."]


def _in_sense_of(series: TiltSeries, alignment: Alignment) -> tuple[Alignment, list[str]]:
    """Some programs negate the tilts. Negating them again and turning the axis by 180° keeps the hand."""
    assert series.angles is not None
    alignment = alignment.replace(tilts=unwrapped(alignment.tilts)).on_turn_of(series.angles)
    if np.ptp(alignment.tilts - series.angles) < _SAME_TILTS * np.ptp(series.angles):
        return alignment, []
    if np.ptp(alignment.tilts + series.angles) < _SAME_TILTS * np.ptp(series.angles):
        turned = _turned_half(alignment.with_negated_tilts())
        return turned, ["Its tilts have the opposite sign to the series'; converted them, keeping its hand."]
    return alignment, ["Its tilts do not follow the series' angles: it may be for the stack in another order."]


def _turned_half(alignment: Alignment) -> Alignment:
    return alignment.with_axis(alignment.axis + (-180 if alignment.axis > 0 else 180))


def _comparison(project: Project, other: Alignment) -> str:
    rows, columns = other.aligned_shape(project.series.view_shape)
    points = box_of_points((columns / 4, rows / 4, columns / 8))
    distance = alignment_error(other.excluding(project.alignment.excluded), project.alignment, points)
    return f"It differs from the step before ({project.step.action}) by {distance:.2f} px RMS."
