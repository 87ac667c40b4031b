"""The user's own angles, axis, pixel size and preparation, applied without losing the history."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.io.reading import with_user_values
from tiltwright.judge.cures import Cure
from tiltwright.model.region import Region
from tiltwright.model.series import TiltSeries
from tiltwright.model.turns import list_tilts
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.project.steps import new_project


def set_metadata(
    bench: Workbench, name: str, value: Any, preparation: PreparationSettings, then: Callable[[], None] | None = None
) -> None:
    """Set the series' "angles", "axis" or "pixel_size". New angles or a new axis start again from the raw views."""
    if bench.series is None:
        return
    if value is None:
        sources = {key: text for key, text in bench.series.sources.items() if key != name}
        series = bench.series.replace(**{name: None}, sources=sources)
    else:
        series = with_user_values(bench.series, **{name: value})
    if name == "angles":
        series.unaligned()  # refuses angles that cannot be used
    if bench.project is None:
        bench.open_series(series, preparation)
    elif name == "pixel_size":
        bench.commit(replace(bench.project, series=series))
    else:
        _prepare_again(bench, bench.project, series, bench.project.preparation, then)


def apply_cure(bench: Workbench, cure: Cure) -> None:
    """Make the change that the verdict suggests. After new angles or a new axis, align again."""
    if (project := bench.project) is None or bench.blocked():
        return
    if cure.exclude:
        tilts = list_tilts(project.alignment.tilts[list(cure.exclude)])
        bench.edit(project.alignment.excluding(cure.exclude), f"Excluded the views at {tilts}.")
    else:
        name, value = ("angles", np.array(cure.angles)) if cure.angles else ("axis", cure.axis)
        set_metadata(bench, name, value, project.preparation, lambda: bench.aligning.run("auto"))


def set_preparation(bench: Workbench, preparation: PreparationSettings) -> None:
    if bench.project is not None:
        _prepare_again(bench, bench.project, bench.project.series, preparation)
    elif bench.series is not None:
        bench.open_series(bench.series, preparation)


def set_region(bench: Workbench, region: Region | None) -> None:
    if bench.project is not None:
        bench.commit(_unscored(replace(bench.project, preparation=replace(bench.project.preparation, region=region))))


def set_crop(bench: Workbench, crop: Region | None) -> None:
    if bench.project is not None:
        bench.commit(bench.project.cropped(crop))


def _prepare_again(
    bench: Workbench,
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
            changed = _unscored(replace(project, preparation=settings))
        else:
            changed = replace(project, series=series).with_step(fresh.step)
        bench.commit(changed, prepared)
        if then is not None:
            then()

    bench.jobs.run(f"Reading {series.name}", lambda progress: PreparedSeries(series, settings, progress), arrive)


def _unscored(project: Project) -> Project:
    """Scores compare only under one preparation, so all are worked out again."""
    return replace(project, history=tuple(replace(step, assessment=None) for step in project.history))
