"""Aligning and reconstructing many series, each into a folder of its own."""

import json
import re
import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from tiltwright.ctf.estimate import NoRingsError
from tiltwright.ctf.settings import CtfSettings
from tiltwright.io.atomic import check_output, inputs_of, safe_name
from tiltwright.io.backups import is_ours, kept
from tiltwright.io.calibration import calibration_paths
from tiltwright.io.handover.dose import file_for, given_order
from tiltwright.io.reading import open_series, with_user_values
from tiltwright.model.errors import Cancelled, TiltwrightError
from tiltwright.model.exposure import is_scheme
from tiltwright.model.limits import available_memory, core_count
from tiltwright.model.messages import Audience, worded
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.reconstruct.settings import Placement
from tiltwright.workflow.batch.folder import (
    SUMMARY,
    Outcome,
    Receipt,
    SummaryFile,
    claimed,
    clear_scratch,
    folder_names,
    stored_bytes,
)
from tiltwright.workflow.batch.recipe import Recipe
from tiltwright.workflow.cluster import ClusterError, local_workers, run_tasks
from tiltwright.workflow.ctf import ctf_facts, ctf_notes, with_ctf
from tiltwright.workflow.project.file import alignments_in, is_project_path, load_project
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.project.steps import new_project, run_methods, scored
from tiltwright.workflow.report.results import check_results, result_paths, write_results
from tiltwright.workflow.volume.make import memory_limit, reconstruct
from tiltwright.workflow.volume.source import Source

_CORES_A_SERIES = 4
"""One series keeps about this many busy; beyond that, several series at once are faster."""


@dataclass(frozen=True)
class Order:
    """What to do with every series."""

    recipe: Recipe = field(default_factory=Recipe)
    angles: str | None = None
    suffix: str = ".mrc"
    memory: float | None = None
    spare_angles: tuple[float, ...] | None = None
    """The angles for a series that has none of its own."""
    audience: Audience = "command"
    """Whom the messages are worded for."""
    exposure_order: str | None = None
    """A tilt scheme or a file, in place of each series' own order."""


def run_batch(
    paths: Sequence[Path],
    out: Path,
    order: Order,
    progress: Progress,
    client: Any = None,
    summarised: Callable[[Path | None], None] = lambda _: None,
    *,
    names: Sequence[str] = (),
    finished: Callable[[Outcome], None] = lambda _: None,
    noted: Callable[[str], None] = lambda _: None,
) -> list[Outcome]:
    """Process every series that is not done yet, here or on the workers of `client`, and write the summary.

    `finished` hears of each series in turn, and at the end `summarised` hears which file holds the summary, or None if
    none could be written. `names` are those of the series' folders, if they have been chosen already. `noted` hears of
    a summary that was backed up.
    """
    out, paths = out.absolute(), list(dict.fromkeys(path.expanduser().absolute() for path in paths))
    check_output(out / SUMMARY, paths)
    if order.angles and Path(order.angles).is_file():
        order = replace(order, angles=str(Path(order.angles).absolute()))
    if order.exposure_order and not is_scheme(order.exposure_order) and re.search(r"[./\\]", order.exposure_order):
        order = replace(order, exposure_order=str(Path(order.exposure_order).expanduser().absolute()))
    names = names or folder_names(paths, out)
    summary = SummaryFile(out)
    tasks = [partial(_attempt, path, out / name, order) for path, name in zip(paths, names, strict=True)]
    outcomes: dict[int, Outcome] = {}
    with ExitStack() as stack:
        room = int(available_memory() / (2e9 * memory_limit(order.memory)))
        if client is None and (count := min(len(paths), core_count() // _CORES_A_SERIES, room)) > 1:
            client = stack.enter_context(local_workers(count, core_count() // count))
        for index, result in stack.enter_context(closing(run_tasks(tasks, client, progress, "Series"))):
            lost = isinstance(result, ClusterError)
            outcome = (
                Outcome(names[index], "failed", message=worded(result.message, order.audience)) if lost else result
            )
            outcomes[index] = replace(outcome, input=str(paths[index]))
            summary.write([outcomes[each] for each in sorted(outcomes)])
            finished(outcomes[index])
    summarised(summary.path)
    for note in summary.notes:
        noted(note)
    return [outcomes[index] for index in range(len(paths))]


def _attempt(path: Path, folder: Path, order: Order, progress: Progress) -> Outcome:
    try:
        return _process(path, folder, order, progress)
    except Cancelled:
        raise
    except TiltwrightError as error:
        return Outcome(folder.name, "failed", message=worded(error.message, order.audience))
    except MemoryError:
        return Outcome(folder.name, "failed", message="There was not enough memory. Give the job more, or bin it.")
    except Exception as error:  # not even a fault of ours may cost the other series
        return Outcome(folder.name, "failed", message=f"Unexpected {type(error).__name__}: {error}")


def _process(path: Path, folder: Path, order: Order, progress: Progress) -> Outcome:
    began = time.perf_counter()
    receipt = Receipt.read(folder)
    corrected = receipt.corrected if (folder / receipt.corrected).is_file() else ""
    own_file = folder / corrected if corrected else path if is_project_path(path) else None
    own = None if own_file is None else load_project(own_file)
    series = _opened(path, order) if own is None else own.series
    volume, files = folder / f"{safe_name(series.name)}.volume{order.suffix}", result_paths(series, folder)
    preparation = (own or order.recipe).preparation
    signature = _alignment_signature(series, order.recipe, preparation, None if corrected else own_file)
    aligned = receipt.alignment == signature and all(file.exists() for file in files)
    is_whole, ctf = receipt.volume_bytes == stored_bytes(volume), _ctf_signature(series, order.recipe.ctf)
    has_ctf = aligned and ctf in (None, receipt.ctf)
    if has_ctf and receipt.outcome and is_whole and receipt.volume == _volume_signature(series, files[0], order):
        return replace(Outcome(**receipt.outcome), status="skipped")

    series.unaligned()  # refuse before the slow reading
    check_results(series, folder)
    if (own_folder := claimed(folder, path)) != folder:
        return _process(path, own_folder, order, progress)
    clear_scratch(folder)
    receipt, notes = (
        Receipt(str(path), signature if aligned else None, corrected=corrected, ctf=receipt.ctf if has_ctf else None),
        [],
    )
    receipt.write(folder)
    if aligned and alignments_in(files[0]):  # with whatever the user has made of it since
        source = _scored(load_project(files[0]), progress.part(0, 0.7))
    else:
        source = _aligned(own or series, order.recipe, progress.part(0, 0.6))
        notes = write_results(source.project, source.prepared, folder, progress.part(0.6, 0.7))
        receipt = replace(receipt, alignment=signature)
        receipt.write(folder)
    if order.recipe.ctf is not None and not (own is not None and own.ctf) and not (has_ctf and source.project.ctf):
        source, said = _with_ctf(source, order.recipe.ctf, folder, progress.part(0.7, 0.75))
        notes += said
    receipt = replace(receipt, ctf=receipt.ctf if ctf is None else ctf)
    settings = order.recipe.volume_for(source.project)
    if own is not None and own.placement != Placement(crop=own.crop):
        settings = replace(settings.placed(own.placement), flatten=False)
    notes += kept([volume] if volume.exists() and not (is_whole or is_ours(volume)) else [])
    made = reconstruct(source, settings, progress.part(0.75, 1), volume, memory=order.memory)

    judged = source.project.step.assessment
    assert judged is not None
    doubts = judged.reasons if judged.verdict != "good" else ()
    seconds = time.perf_counter() - began
    score, error, seconds = (round(float(each), 4) for each in (judged.score, judged.error, seconds))
    message = " ".join(worded(note, order.audience) for note in (*doubts, *notes, *made.notes))
    outcome = Outcome(folder.name, "done", judged.verdict, score, error, seconds, message)
    receipt = replace(receipt, volume=_volume_signature(series, files[0], order), volume_bytes=stored_bytes(volume))
    replace(receipt, outcome=asdict(outcome)).write(folder)
    return outcome


def _opened(path: Path, order: Order) -> TiltSeries:
    series = open_series(path, order.angles, order.recipe.axis)
    angles = order.spare_angles if series.angles is None else None
    return with_user_values(series, angles, order=order.exposure_order)


def _aligned(start: TiltSeries | Project, recipe: Recipe, progress: Progress) -> Source:
    """A project that has been aligned keeps its alignment, and any project its preparation."""
    if isinstance(start, Project) and not start.alignment.is_unaligned:
        return _scored(start, progress)
    series, preparation = (
        (start.series, start.preparation) if isinstance(start, Project) else (start, recipe.preparation)
    )
    prepared = PreparedSeries(series, preparation, progress.part(0, 0.15))
    project = start if isinstance(start, Project) else new_project(prepared)
    return Source(run_methods(project, prepared, recipe.steps, progress.part(0.15, 1)), prepared)


def _scored(project: Project, progress: Progress) -> Source:
    source = Source.of(project, progress.part(0, 0.15))
    return replace(source, project=scored(project, source.prepared, progress.part(0.15, 1)))


def _with_ctf(source: Source, settings: CtfSettings, folder: Path, progress: Progress) -> tuple[Source, list[str]]:
    """Views that show no rings still give a volume. Also returns what there is to say."""
    try:
        project = with_ctf(source.project, settings, progress.part(0, 0.9))
    except NoRingsError as error:
        return source, [error.message]
    backups = write_results(project, source.prepared, folder, progress.part(0.9, 1))
    return replace(source, project=project), [
        f"Defocus: {ctf_facts(project)['Defocus']}.",
        *ctf_notes(project),
        *backups,
    ]


def _ctf_signature(series: TiltSeries, settings: CtfSettings | None) -> int | None:
    if settings is None:
        return None
    defoci = _stamps([file_for(series, settings.defocus_file)]) if settings.defocus_file else []
    return zlib.crc32(json.dumps([settings.to_dict(), *defoci]).encode())


def _alignment_signature(
    series: TiltSeries, recipe: Recipe, preparation: PreparationSettings, project: Path | None
) -> int:
    files = _stamps(source for source in inputs_of(series) if not (series.files and source.is_dir()))
    for names in (preparation.flats, preparation.darks):
        files += _stamps(sorted(calibration_paths(names, series)))
    geometry = (
        None if series.angles is None else series.angles.tolist(),
        series.axis,
        series.pixel_size,
        given_order(series),
    )
    described = json.dumps(
        [str(series.path), series.member, files, geometry, replace(recipe, ctf=None).to_dict() | {"volume": None}]
    )
    return zlib.crc32(described.encode() + (project.read_bytes() if project else b""))


def _volume_signature(series: TiltSeries, project: Path, order: Order) -> int:
    volume = order.recipe.volume
    doses = _stamps([file_for(series, volume.dose_file)]) if volume.dose_file else []
    return zlib.crc32(json.dumps([volume.to_dict(), order.suffix, *doses]).encode() + project.read_bytes())


def _stamps(paths: Iterable[Path]) -> list[tuple[str, int, int]]:
    """The name, size and time of each file, and of all that is in each folder."""
    return [
        (file.name, file.stat().st_size, int(file.stat().st_mtime))
        for path in paths
        for file in (sorted(path.rglob("*")) if path.is_dir() else [path])
        if file.is_file()
    ]
