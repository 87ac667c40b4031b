"""The raw stack for another program: a link to the series' own file where that will do, or else a repaired copy."""

import os
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from tiltwright.io.formats import is_read_as
from tiltwright.io.images import is_plain_tiff
from tiltwright.io.lazy import LazyStack
from tiltwright.io.mrc import is_plain_mrc
from tiltwright.io.stacks import write_stack
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.corrections import Corrections
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.project.history import Project

NOT_ONE_MRC = "the series is not one MRC file"


def corrected_views(project: Project, indices: Array, progress: Progress) -> Iterator[Array]:
    """Raw views in the detector's values, after every correction."""
    corrections = Corrections.of(project.series, project.preparation, progress)
    for done, index in enumerate(indices):
        progress.report(done / len(indices), "Writing the views")
        yield corrections.view(index).pixels


def own_stack(series: TiltSeries) -> Path | None:
    """The series' file, if it is a single MRC or TIFF stack."""
    if not isinstance(series.data, LazyStack):
        return None
    path = series.data.path
    return path if is_read_as(path, ".mrc") or is_read_as(path, ".tif") else None


def why_copy(project: Project, files: Sequence[Path], progress: Progress) -> str | None:
    """Why the series' own `files` would not give another program what was aligned here. None if they would."""
    series = project.series
    corrections = Corrections.of(series, project.preparation, progress)
    if change := next((step.change for step in corrections.steps if step.change), None):
        return change
    for index in range(len(series)):
        progress.report(index / len(series), "Looking for repairs")
        view = corrections.view(index)
        if view.invalid or view.hot:
            return f"{'NaN or infinite' if view.invalid else 'hot'} pixels were repaired"
    if not files:
        return NOT_ONE_MRC
    if all(is_usable_as_it_is(file, series.pixel_size) for file in files):
        return None
    return "other programs may refuse the original, or miss its pixel size"


def is_usable_as_it_is(file: Path, pixel_size: float | None) -> bool:
    if is_read_as(file, ".mrc"):
        return is_plain_mrc(file, pixel_size)
    return is_plain_tiff(file) and pixel_size is None


def copy_stack(job: Job, relative: str, progress: Progress, reverse_rows: bool = False) -> None:
    """Every view, excluded ones too, as float32 MRC."""
    series = job.project.series
    views = corrected_views(job.project, np.arange(len(series)), progress)
    views = (view[::-1] if reverse_rows else view for view in views)
    write_stack(job.staging / relative, views, (len(series), *series.view_shape), series.pixel_size)


def link_stack(job: Job, original: Path, relative: str) -> None:
    staged, destination = job.staging / relative, job.out / relative
    staged.parent.mkdir(parents=True, exist_ok=True)
    if destination.exists() and destination.samefile(original):
        return
    try:
        staged.symlink_to(os.path.relpath(original.resolve(), destination.parent.resolve()))
    except (OSError, ValueError):  # Windows lets few users make links
        shutil.copyfile(original, staged)
