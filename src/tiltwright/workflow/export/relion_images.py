"""The images that RELION's STAR files name: a stack, or a file for each view, and the even and odd sums."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tiltwright.io.folder import files_of_views
from tiltwright.io.formats import is_read_as
from tiltwright.io.halves import files_of_half
from tiltwright.io.stacks import write_stack
from tiltwright.model.progress import Progress
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.export.raw import NOT_ONE_MRC, copy_stack, corrected_views, link_stack, own_stack, why_copy

_HALVES = {"rlnTomoMicrographNameEven": "_EVN", "rlnTomoMicrographNameOdd": "_ODD"}


def write_images(job: Job, name: str, separate: bool, with_stack: bool) -> tuple[dict[str, list[str]], list[str]]:
    """Returns the columns that name them, with an entry for every view, and warnings.

    The views are `separate` files or a stack. They may be both, if the stack is wanted all the same.
    """
    series, stem, warnings = job.project.series, f"tilt_series/{name}", []
    stack = own_stack(series)
    own_files = files_of_views(series.data) or ([stack] if stack else [])
    share = 1 if series.halves is None else 1 / 3
    progress, columns = job.progress.part(0, share), {}
    if with_stack or not separate:
        part = progress.part(0, 0.5 if separate else 1)
        columns["rlnMicrographName"], reason = _stack(job, own_files, f"{stem}.mrcs", part)
        warnings += [f"The stack is a copy and not a link, since {reason}."] * bool(reason)
    if separate:
        part = progress.part(0.5 if with_stack else 0, 1)
        columns["rlnMicrographName"] = _files(job, own_files, f"{stem}/{name}_view{{:03d}}.mrc", part)
    for done, (half, (label, ending)) in enumerate(zip(series.halves or (), _HALVES.items(), strict=False), 1):
        of_half = replace(job, project=replace(job.project, series=series.replace(data=half)))
        pattern, part = f"{stem}/{name}_view{{:03d}}{ending}.mrc", job.progress.part(done / 3, (done + 1) / 3)
        if len(files := files_of_half(half)) == len(series):
            columns[label] = _files(of_half, files, pattern, part)
        else:
            columns[label], _ = _stack(of_half, files, f"{stem}/{name}{ending}.mrcs", part)
    return columns, warnings


def _stack(job: Job, own_files: Sequence[Path], stack: str, progress: Progress) -> tuple[list[str], str | None]:
    """Each view's name in it, and why it is a copy if it is one."""
    is_mrc = len(own_files) == 1 and is_read_as(own_files[0], ".mrc")
    reason = why_copy(job.project, own_files, progress.part(0, 0.4)) if is_mrc else NOT_ONE_MRC
    if reason is None:
        link_stack(job, own_files[0], stack)
    else:
        (job.staging / stack).parent.mkdir(parents=True, exist_ok=True)
        copy_stack(job, stack, progress.part(0.4, 1))
    return [f"{view + 1}@{stack}" for view in range(len(job.project.series))], reason


def _files(job: Job, own_files: Sequence[Path], pattern: str, progress: Progress) -> list[str]:
    """Each view's name. Only the views in use get a file, which is a link to their own if that will do."""
    series, used = job.project.series, job.project.alignment.included
    names = [pattern.format(view + 1) for view in range(len(series))]
    are_mrc = len(own_files) == len(series) and all(is_read_as(file, ".mrc") for file in own_files)
    if are_mrc and why_copy(job.project, own_files, progress.part(0, 0.4)) is None:
        for view in used:
            link_stack(job, own_files[view], names[view])
        return names
    (job.staging / names[0]).parent.mkdir(parents=True, exist_ok=True)
    for view, pixels in zip(used, corrected_views(job.project, used, progress.part(0.4, 1)), strict=True):
        write_stack(job.staging / names[view], [pixels], (1, *series.view_shape), series.pixel_size)
    return names
