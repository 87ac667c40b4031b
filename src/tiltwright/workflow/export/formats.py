"""The table of formats, and what all exports share."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

from tiltwright.io.atomic import checked_moves, inputs_of, move_files, safe_name, staging_folder
from tiltwright.io.backups import before_moving
from tiltwright.io.locks import folder_lock
from tiltwright.model.errors import InputError
from tiltwright.model.messages import joined
from tiltwright.model.plugins import Plugin, Plugins, load_plugins
from tiltwright.model.progress import Progress
from tiltwright.model.settings import Settings
from tiltwright.workflow.export.aligned import write_aligned_stack, write_movie
from tiltwright.workflow.export.aretomo import write_aln
from tiltwright.workflow.export.imod import write_imod_folder
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.export.pretilt import PretiltSettings, levelled, notes_on_pretilt, pretilt_of
from tiltwright.workflow.export.relion import RelionSettings, add_earlier_series, missing_figures, write_relion_files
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
    missing: Callable[[Project, Settings], tuple[str, ...]] = lambda project, settings: ()
    merge: Callable[[Path, Path], None] = lambda staging, out: None
    """Adds to the staged files what other exports have put into the folder. No other command writes meanwhile."""
    is_plugin: bool = False


@dataclass(frozen=True)
class Exported:
    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    """What was backed up, what the format could not hold, and what its reader must know."""


def _stack_writer(suffix: str) -> Writer:
    return lambda job: write_aligned_stack(job.project, job.file(f"_aligned{suffix}"), job.progress)


FORMATS = {
    "imod": Format("A folder that IMOD reconstructs from", write_imod_folder),
    "aretomo": Format("AreTomo's .aln", write_aln, PretiltSettings),
    "relion": Format("RELION 5's STAR files", write_relion_files, RelionSettings, missing_figures, add_earlier_series),
    "warp": Format("A folder for Warp's ts_import_alignments", write_warp_folder, WarpSettings),
    "stack": Format("The aligned stack as MRC, with its .tlt", _stack_writer(".mrc")),
    "tiff": Format("The aligned stack as TIFF, with its .tlt", _stack_writer(".tif")),
    "movie": Format("The aligned series as an animated GIF", write_movie),
    "csv": Format("A table with one row for each view", write_table),
}


@cache
def export_plugins() -> Plugins:
    return load_plugins("export", FORMATS)


def all_formats() -> dict[str, Format]:
    """Ours, and then those of other packages."""
    return FORMATS | {
        name: Format(plugin.summary, partial(_write_by_plugin, plugin), plugin.settings, is_plugin=True)
        for name, plugin in export_plugins().working.items()
    }


def format_named(name: str) -> Format:
    formats = FORMATS if name in FORMATS else all_formats()
    if name not in formats:
        unknown = f"There is no format called {name!r}. Choose from: {', '.join(formats)}; or install its plugin."
        raise InputError(export_plugins().broken.get(name, unknown))
    return formats[name]


def _write_by_plugin(plugin: Plugin, job: Job) -> list[str]:
    """Each series gets an empty folder, so that a plugin with fixed file names cannot write one over another."""
    with TemporaryDirectory(dir=job.staging) as scratch:
        plugin(job.project, Path(scratch), settings=job.settings)
        if not (files := [file for file in sorted(Path(scratch).rglob("*")) if file.is_file()]):
            raise InputError(f"{plugin.title} wrote no file. Tell that package's authors.")
        for file in files:
            if (target := job.staging / file.relative_to(scratch)).exists():
                raise InputError(f"{plugin.title} names two series' files {file.name}. Export them one at a time.")
            target.parent.mkdir(parents=True, exist_ok=True)
            file.rename(target)
    return []


def export_project(
    project: Project | Sequence[Project],
    out: Path | str,
    format: str,
    progress: Progress | None = None,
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
    settings = settings or chosen.settings()
    _require_exportable(projects)
    with staging_folder(out) as staging:
        warnings = {}
        for done, each in enumerate(projects):
            job = Job(each, staging, out, settings, progress.part(done / len(projects), (done + 1) / len(projects)))
            warnings[each.series.name] = _write(job, format)
        with folder_lock(out):
            chosen.merge(staging, out)
            moves = checked_moves(staging, out, inputs)
            backups = before_moving(moves)
            move_files(moves)
    return Exported(tuple(moves.values()), (*backups, *_merged(warnings)))


def missing_settings(project: Project, format: str, settings: Settings) -> tuple[str, ...]:
    """The names of the format's settings that the user should be asked for. It reads no pixels."""
    try:
        return format_named(format).missing(project, settings)
    except InputError:  # exporting will say what is wrong with what was given
        return ()


def _write(job: Job, format: str) -> list[str]:
    notes = []
    if isinstance(job.settings, PretiltSettings):
        notes = notes_on_pretilt(job.project, format, job.settings.pretilt)
        if job.settings.pretilt:
            job = replace(job, project=levelled(job.project), pretilt=pretilt_of(job.project))
    return format_named(format).write(job) + notes + _left_out(job.project, format)


def _require_exportable(projects: Sequence[Project]) -> None:
    names = [safe_name(each.series.name) for each in projects]
    counts = Counter(name.casefold() for name in names)
    for project, name in zip(projects, names, strict=True):
        if not len(project.alignment.included):
            raise InputError(f"Every view of {project.series.name} is excluded. Bring some back before exporting.")
        if counts[name.casefold()] > 1:
            raise InputError(
                f"Two of the series would be written as {name}, and one would replace the other. "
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
