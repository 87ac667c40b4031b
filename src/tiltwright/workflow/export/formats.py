"""The table of formats, and what all exports share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from tiltwright.io.atomic import atomic_files, inputs_of, staged_moves
from tiltwright.model.errors import InputError
from tiltwright.model.messages import joined
from tiltwright.model.progress import Progress
from tiltwright.model.settings import Settings
from tiltwright.workflow.export.aligned import write_aligned_stack, write_movie
from tiltwright.workflow.export.aretomo import write_aln
from tiltwright.workflow.export.imod import write_imod_folder
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.export.relion import RelionSettings, write_relion_files
from tiltwright.workflow.export.table import write_table
from tiltwright.workflow.export.warp import WarpSettings, write_warp_folder
from tiltwright.workflow.project.history import Project

Writer = Callable[[Job], list[str]]
"""Returns warnings."""


@dataclass(frozen=True)
class Format:
    summary: str
    write: Writer
    settings: type[Settings] = Settings


@dataclass(frozen=True)
class Exported:
    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    """What the format could not hold, or what its reader must know."""


def _stack_writer(suffix: str) -> Writer:
    return lambda job: write_aligned_stack(job.project, job.file(f"_aligned{suffix}"), job.progress)


FORMATS = {
    "imod": Format("A folder that IMOD reconstructs from", write_imod_folder),
    "aretomo": Format("AreTomo's .aln", write_aln),
    "relion": Format("RELION 5's STAR files", write_relion_files, RelionSettings),
    "warp": Format("A folder for Warp's ts_import_alignments", write_warp_folder, WarpSettings),
    "stack": Format("The aligned stack as MRC, with its .tlt", _stack_writer(".mrc")),
    "tiff": Format("The aligned stack as TIFF, with its .tlt", _stack_writer(".tif")),
    "movie": Format("The aligned series as an animated GIF", write_movie),
    "csv": Format("A table with one row for each view", write_table),
}


def format_named(name: str) -> Format:
    if name not in FORMATS:
        raise InputError(f"There is no format called {name!r}. Choose from: {', '.join(FORMATS)}.")
    return FORMATS[name]


def export_project(
    project: Project | Sequence[Project],
    out: Path | str,
    format: str,
    progress: Progress | None = None,
    before_replacing: Callable[[Sequence[Path]], object] | None = None,
    settings: Settings | None = None,
) -> Exported:
    """Write the current alignment of one project or many into the folder `out`: all of the format's files, or none."""
    chosen, out, progress = format_named(format), Path(out), progress or Progress()
    projects = [project] if isinstance(project, Project) else list(project)
    if not projects:
        raise InputError("There is no project to export. Give one or more.")
    if format == "imod" and len(projects) > 1:
        raise InputError("An IMOD folder holds one series. Export each project into a folder of its own.")
    inputs = [file for each in projects for file in inputs_of(each.series)]
    with atomic_files(out, inputs) as staging:
        parts = [progress.part(done / len(projects), (done + 1) / len(projects)) for done in range(len(projects))]
        jobs = [
            Job(each, staging, out, settings or chosen.settings(), part)
            for each, part in zip(projects, parts, strict=True)
        ]
        _require_exportable(jobs)
        warnings = {job.project.series.name: chosen.write(job) + _left_out(job.project, format) for job in jobs}
        files = tuple(staged_moves(staging, out).values())
        if before_replacing is not None:
            before_replacing(files)
    return Exported(files, _merged(warnings))


def _require_exportable(jobs: Sequence[Job]) -> None:
    names = [job.plain_name.casefold() for job in jobs]
    for job, name in zip(jobs, names, strict=True):
        series = job.project.series
        if not len(job.project.alignment.included):
            raise InputError(f"Every view of {series.name} is excluded. Bring some back before exporting.")
        if names.count(name) > 1:
            raise InputError(
                f"Two of the series would be written as {job.plain_name}, and one would replace the other. "
                "Export them into separate folders."
            )


def _left_out(project: Project, format: str) -> list[str]:
    warnings = []
    if project.crop is not None and format in ("imod", "aretomo", "relion", "warp"):
        warnings.append("These files align the whole views; only stacks, movies and volumes are cropped.")
    if project.placement.is_positioned and format in ("aretomo", "relion", "warp"):
        warnings.append("These files leave the slab as it lies; only Tiltwright's volumes and IMOD's are positioned.")
    return warnings


def _merged(warnings: dict[str, list[str]]) -> tuple[str, ...]:
    """What holds for every series is said once, and the rest after the series' name."""
    merged = [
        warning if all(warning in others for others in warnings.values()) else joined(name, ": ", warning)
        for name, own in warnings.items()
        for warning in own
    ]
    return tuple(dict.fromkeys(merged))
