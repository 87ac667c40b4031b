"""Aligning and reconstructing many series, each into a folder of its own."""

import csv
import io
import json
import shutil
import time
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict, astuple, dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import psutil

from tiltwright.io.atomic import check_output, inputs_of, safe_name, write_text
from tiltwright.io.reading import open_series
from tiltwright.model.errors import Cancelled, TiltwrightError
from tiltwright.model.parallel import core_count
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.batch_recipe import Recipe
from tiltwright.workflow.cluster import ClusterError, local_workers, run_tasks
from tiltwright.workflow.reconstruct import memory_limit, reconstruct
from tiltwright.workflow.reconstruct_source import Source
from tiltwright.workflow.results import check_results, result_paths, write_results
from tiltwright.workflow.steps import new_project, run_method

SUMMARY = "summary.csv"
_RECEIPT = "done.json"
_CORES_A_SERIES = 4
"""One series keeps about this many busy; beyond that, several series at once are faster."""


@dataclass(frozen=True)
class Order:
    """What to do with every series."""

    recipe: Recipe = field(default_factory=Recipe)
    angles: str | None = None
    suffix: str = ".mrc"
    memory: float | None = None


@dataclass(frozen=True)
class Outcome:
    """One row of the summary."""

    series: str
    status: Literal["done", "skipped", "failed"]
    verdict: str = ""
    score: float | None = None
    error_px: float | None = None
    seconds: float | None = None
    message: str = ""
    input: str = ""


def run_batch(paths: Sequence[Path], out: Path, order: Order, progress: Progress, client: Any = None) -> list[Outcome]:
    """Process every series that is not done yet, here or on the workers of `client`, and write the summary."""
    out, paths = out.absolute(), list(dict.fromkeys(path.expanduser().absolute() for path in paths))
    check_output(out / SUMMARY, paths)
    if order.angles and Path(order.angles).is_file():
        order = replace(order, angles=str(Path(order.angles).absolute()))
    names = _folder_names(paths)
    tasks = [partial(_attempt, path, out / name, order) for path, name in zip(paths, names, strict=True)]
    outcomes: dict[int, Outcome] = {}
    with ExitStack() as stack:
        room = int(psutil.virtual_memory().available / (2e9 * memory_limit(order.memory)))
        if client is None and (count := min(len(paths), core_count() // _CORES_A_SERIES, room)) > 1:
            client = stack.enter_context(local_workers(count, core_count() // count))
        for index, result in run_tasks(tasks, client, progress, "Series"):
            lost = isinstance(result, ClusterError)
            outcome = Outcome(names[index], "failed", message=str(result)) if lost else result
            outcomes[index] = replace(outcome, input=str(paths[index]))
            write_text(out / SUMMARY, _table([outcomes[each] for each in sorted(outcomes)]))
    return [outcomes[index] for index in range(len(paths))]


def _attempt(path: Path, folder: Path, order: Order, progress: Progress) -> Outcome:
    try:
        return _process(path, folder, order, progress)
    except Cancelled:
        raise
    except TiltwrightError as error:
        return Outcome(folder.name, "failed", message=str(error))
    except Exception as error:  # not even a fault of ours may cost the other series
        return Outcome(folder.name, "failed", message=f"Unexpected {type(error).__name__}: {error}")


def _process(path: Path, folder: Path, order: Order, progress: Progress) -> Outcome:
    began = time.perf_counter()
    series = open_series(path, order.angles, order.recipe.axis)
    volume = folder / f"{safe_name(series.name)}.volume{order.suffix}"
    signature = _signature(series, order)
    if all(file.exists() for file in (volume, *result_paths(series, folder))):
        with suppress(OSError, ValueError, KeyError, TypeError):
            receipt = json.loads((folder / _RECEIPT).read_text(encoding="utf-8"))
            if receipt["signature"] == signature:
                return Outcome(**receipt["outcome"] | {"status": "skipped"})

    series.unaligned()  # refuse before the slow reading
    check_results(series, folder)
    _clear_unfinished(folder)
    prepared, steps = PreparedSeries(series, order.recipe.preparation, progress.part(0, 0.1)), order.recipe.steps
    project, aligning = new_project(prepared), progress.part(0.1, 0.6)
    for done, (name, settings) in enumerate(steps):
        project = run_method(
            project, prepared, name, settings, aligning.part(done / len(steps), (done + 1) / len(steps))
        )
    write_results(project, prepared, folder, progress.part(0.6, 0.7))
    made = reconstruct(
        Source(project, prepared), order.recipe.volume, progress.part(0.7, 1), volume, memory=order.memory
    )

    judged = project.step.assessment
    assert judged is not None
    doubts = judged.reasons if judged.verdict != "good" else ()
    score, error, seconds = (
        round(float(each), 4) for each in (judged.score, judged.error, time.perf_counter() - began)
    )
    outcome = Outcome(folder.name, "done", judged.verdict, score, error, seconds, " ".join((*doubts, *made.notes)))
    write_text(folder / _RECEIPT, json.dumps({"signature": signature, "outcome": asdict(outcome)}))
    return outcome


def _signature(series: TiltSeries, order: Order) -> int:
    """Changes with the data, the geometry or the settings."""
    files = [
        (file.name, file.stat().st_size, int(file.stat().st_mtime))
        for source in inputs_of(series)
        for file in (sorted(source.rglob("*")) if source.is_dir() and not series.files else [source])
        if file.is_file()
    ]
    geometry = None if series.angles is None else series.angles.tolist(), series.axis, series.pixel_size
    return zlib.crc32(json.dumps([str(series.path), files, geometry, order.recipe.to_dict()]).encode())


def _clear_unfinished(folder: Path) -> None:
    """Remove the receipt of an earlier run, and the scratch files of one that was killed."""
    (folder / _RECEIPT).unlink(missing_ok=True)
    for leftover in folder.glob(".partial-*"):
        if leftover.is_dir():
            shutil.rmtree(leftover, ignore_errors=True)
        else:
            leftover.unlink(missing_ok=True)


def _folder_names(paths: Sequence[Path]) -> list[str]:
    """Each input's stem. Those that share one are told apart in a way that does not depend on their order."""
    names = [safe_name(path.name if path.is_dir() else path.stem) for path in paths]
    longer = (
        [safe_name(f"{path.parent.name}-{name}") for path, name in zip(paths, names, strict=True)],
        [f"{name}-{zlib.crc32(bytes(path)):08x}" for path, name in zip(paths, names, strict=True)],
    )
    for others in longer:
        counts = Counter(name.casefold() for name in (*names, SUMMARY))
        names = [other if counts[name.casefold()] > 1 else name for name, other in zip(names, others, strict=True)]
    return names


def _table(outcomes: Sequence[Outcome]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([[each.name for each in fields(Outcome)], *map(astuple, outcomes)])
    return text.getvalue()
