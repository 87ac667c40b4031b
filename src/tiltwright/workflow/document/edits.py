"""The user's own angles, axis, pixel size, preparation and imports, applied without losing the history."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tiltwright.io.reading import with_user_values
from tiltwright.io.recorded import with_value
from tiltwright.judge.cures import Cure
from tiltwright.model.errors import InputError
from tiltwright.model.messages import Message
from tiltwright.model.progress import Progress
from tiltwright.model.region import Region
from tiltwright.model.series import MIN_VIEWS, TiltSeries
from tiltwright.model.turns import list_tilts
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.document.document import Document
from tiltwright.workflow.project.edits import ready_for_import, with_imported
from tiltwright.workflow.project.history import Project, Step
from tiltwright.workflow.project.local_motion import with_motion
from tiltwright.workflow.project.steps import new_project


def set_metadata(
    document: Document, name: str, value: Any, preparation: PreparationSettings, then: Callable[[], None] | None = None
) -> None:
    """Set the series' "angles", "axis", "pixel_size" or "order". New angles or a new axis start from the raw views."""
    if document.series is None:
        return
    if value is None:
        sources = {key: text for key, text in document.series.sources.items() if key != name}
        series = document.series.replace(**{name: None}, sources=sources)
    else:
        series = with_user_values(document.series, **{name: value})
    if name == "angles":
        series.unaligned()  # refuses angles that cannot be used
    if document.project is None:
        document.open_series(series, preparation)
    elif name in ("pixel_size", "order"):
        document.commit(document.project.with_series(series))
    else:
        _prepare_again(document, document.project, series, document.project.preparation, then)


def apply_cure(document: Document, cure: Cure, align_again: Callable[[], None]) -> None:
    """Make the change that the verdict suggests. After new angles or a new axis, align again."""
    if (project := document.project) is None or document.runner.busy:
        return
    if cure.exclude:
        tilts = list_tilts(project.alignment.tilts[list(cure.exclude)])
        document.edit(project.alignment.excluding(cure.exclude), f"Excluded the views at {tilts}.")
    elif cure.angles:
        set_metadata(document, "angles", np.array(cure.angles), project.preparation, align_again)
    else:  # this axis came from the images, so it says nothing of the hand
        series = with_value(project.series, "axis", cure.axis, Message("found in the images", kind="found"))
        _prepare_again(document, project, series, project.preparation, align_again)


def set_view_used(document: Document, view: int, used: bool) -> None:
    if document.project is not None:
        changed = document.project.alignment.excluding([view], not used)
        if len(changed.included) < MIN_VIEWS:
            raise InputError(f"At least {MIN_VIEWS} views must stay in use.")
        document.edit(changed, f"{'Brought back' if used else 'Excluded'} the view at {changed.tilts[view]:+z.1f}°.")


def set_preparation(document: Document, preparation: PreparationSettings) -> None:
    if document.project is not None:
        _prepare_again(document, document.project, document.project.series, preparation)
    elif document.series is not None:
        document.open_series(document.series, preparation)


def set_region(document: Document, region: Region | None) -> None:
    if document.project is not None:
        document.commit(
            unscored(replace(document.project, preparation=replace(document.project.preparation, region=region)))
        )


def set_crop(document: Document, crop: Region | None) -> None:
    if document.project is not None:
        document.commit(document.project.cropped(crop))


def switch_local_motion(document: Document, on: bool) -> None:
    """Take the local motion out of the alignment, or put it back. Nothing happens if none has been found."""
    project = document.project
    if project is None or (moving := with_motion(project)) is None or on == (project.alignment.motion is not None):
        return
    wanted = moving if on else moving.rigid
    for index, step in enumerate(project.history):  # to and fro needs no more than two entries, scored once
        is_next = index == project.step.parent or step.parent == project.current
        if is_next and step.alignment == wanted and step.tracks is project.step.tracks:
            document.commit(project.restored(index))
            return
    document.edit(wanted, f"Switched local motion {'on' if on else 'off'}.")


def import_alignment(document: Document, path: Path, then: Callable[[Step], None] = lambda _: None) -> None:
    """Add the alignment in a file to the history. A series without angles takes its tilts."""
    series, project, prepared = document.series, document.project, document.prepared
    if series is None:
        return

    def work(progress: Progress) -> tuple[Project, PreparedSeries | None]:
        guarded = ready_for_import(series, path)
        if project is not None and prepared is not None:
            return replace(with_imported(project, prepared, path, progress), series=guarded), None
        fresh = PreparedSeries(guarded, progress=progress.part(0, 0.3))
        return with_imported(new_project(fresh), fresh, path, progress.part(0.3, 1)), fresh

    def done(result: tuple[Project, PreparedSeries | None]) -> None:
        document.commit(*result)
        then(result[0].step)

    document.runner.run(f"Importing {path.name}", work, done)


def _prepare_again(
    document: Document,
    project: Project,
    series: TiltSeries,
    settings: PreparationSettings,
    then: Callable[[], None] | None = None,
) -> None:
    def arrive(prepared: PreparedSeries) -> None:
        fresh = new_project(prepared)
        if len(project.history) == 1:
            changed = replace(fresh, placement=project.placement)
        elif series is project.series:
            changed = unscored(replace(project, preparation=settings))
        else:
            changed = replace(project, series=series).with_step(fresh.step)
        document.commit(changed, prepared)
        if then is not None:
            then()

    document.runner.run(f"Reading {series.name}", lambda progress: PreparedSeries(series, settings, progress), arrive)


def unscored(project: Project) -> Project:
    """Scores compare only under one preparation, so all are worked out again."""
    return replace(project, history=tuple(replace(step, assessment=None) for step in project.history))
