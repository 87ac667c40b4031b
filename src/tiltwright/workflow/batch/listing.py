"""The series of a day's work: what is known of each, the user's marks, and corrections on their way to disk."""

import weakref
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from tiltwright.io.atomic import safe_name
from tiltwright.io.reading import browse_series
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.workflow.batch.finding import series_in
from tiltwright.workflow.batch.folder import (
    Mark,
    Outcome,
    Receipt,
    folder_names,
    is_batch_output,
    read_mark,
    recorded_outcomes,
    write_mark,
)
from tiltwright.workflow.export import Exported, export_project
from tiltwright.workflow.project.file import PROJECT_SUFFIX, is_project_path, load_project
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.report.results import result_paths, write_keeping_earlier_work

RESULTS = "tiltwright-results"
"""The folder, among the series, that their results go to unless the user chooses another."""


@dataclass(eq=False)
class Entry:
    """It holds no pixels, so that a list may be of any length."""

    name: str
    path: Path | None = None
    """None for work that has no file of its own to start from, such as a sample."""
    folder: Path | None = None
    """The folder where its results are, or will be."""
    outcome: Outcome | None = None
    is_corrected: bool = False
    """Whether the project among its results is the user's, and newer than its volume."""
    mark: Mark = ""
    is_queued: bool = False
    work: Project | None = None
    """What the user has done to it, until that is among its results."""
    views: Callable[[], object] = lambda: None
    """The data that it was last opened with, for as long as anything else holds that."""

    @property
    def state(self) -> str:
        if self.is_queued:
            return "queued"
        if self.work is not None or self.is_corrected:
            return "edited"
        return "new" if self.outcome is None else "failed" if self.outcome.status == "failed" else "done"

    @property
    def judgement(self) -> tuple[str, float | None]:
        """The verdict, and the estimated error in pixels."""
        if self.work is not None:
            found = self.work.assessment
            return ("", None) if found is None else (found.verdict, float(found.error))
        return ("", None) if self.outcome is None else (self.outcome.verdict, self.outcome.error_px)

    @property
    def project_file(self) -> Path | None:
        """The one among its results, if it has any."""
        files = sorted(self.folder.glob(f"[!.]*{PROJECT_SUFFIX}")) if self.folder else []
        return max(files, key=lambda file: file.stat().st_mtime, default=None)

    def load(self) -> Project | TiltSeries:
        """The furthest that it has got."""
        if self.work is not None:
            return self.work
        file = self.project_file or self.path
        if file is None:
            raise InputError(f"{self.name} has no file, and no work on it was kept. Open it again.")
        return load_project(file) if is_project_path(file) else browse_series(file)

    def series(self) -> TiltSeries:
        """Open the series without its results, which take longer to open."""
        if self.work is None and self.path is not None and self.path.exists() and not is_project_path(self.path):
            return browse_series(self.path)
        loaded = self.load()
        return loaded.series if isinstance(loaded, Project) else loaded

    def read_results(self) -> None:
        if self.folder is not None:
            receipt, self.mark = Receipt.read(self.folder), read_mark(self.folder)
            self.outcome = Outcome(**receipt.outcome) if receipt.outcome else self.outcome
            self.is_corrected = bool(receipt.corrected) and receipt.volume is None

    def set_mark(self, mark: Mark) -> None:
        if self.folder is not None:
            write_mark(self.folder, mark)
        self.mark = mark

    def store_work(self) -> None:
        """Write the user's work among the results. A batch then reconstructs from it, and does not align it again."""
        project, folder = self.work, self.folder
        if project is None or folder is None:
            return
        write_keeping_earlier_work(project, folder)
        file, (verdict, error) = result_paths(project.series, folder)[0], self.judgement
        score = None if project.assessment is None else round(float(project.assessment.score), 4)
        outcome = Outcome(folder.name, "done", verdict, score, error and round(error, 4), input=str(self.path))
        Receipt(str(self.path), outcome=asdict(outcome), corrected=file.name).write(folder)
        self.work = None
        self.read_results()


def entries_in(folder: Path, listed: Sequence[Entry] = ()) -> list[Entry]:
    """The series in a folder or in a batch's output, with their results. Those that are `listed` are left out."""
    folder, known = folder.absolute(), {entry.path for entry in listed}
    if not is_batch_output(folder):
        paths = series_in(folder)
        if not paths:
            raise InputError(f"There is no series in {folder.name}. Choose a folder of stacks, projects or results.")
        return _entries([path for path in paths if path not in known], folder / RESULTS, listed)
    taken = {entry.folder for entry in listed}
    entries = [
        Entry(each.series, Path(each.input), folder / each.series, each)
        for each in recorded_outcomes(folder)
        if folder / each.series not in taken
    ]
    for entry in entries:
        entry.read_results()
    return entries


def entry_for(series: TiltSeries, listed: Sequence[Entry]) -> Entry:
    """The entry of a series that was opened by itself; a new one if it is not listed, or its entry has other work."""
    entry = next((each for each in listed if each.views() is series.data), None)
    same_file = [each for each in listed if series.path is not None and each.path == series.path]
    entry = entry or next((each for each in same_file if each.work is None and each.project_file is None), None)
    if entry is None and series.path is not None and not same_file:
        (entry,) = _entries([series.path], series.path.parent / RESULTS, listed)
        entry = entry if entry.project_file is None else None
    entry = entry or Entry(series.name)
    entry.views = weakref.ref(series.data)
    return entry


def export_entries(entries: Sequence[Entry], out: Path, format: str, progress: Progress, **options: Any) -> Exported:
    """All into `out`, except that IMOD gets a folder for each. `options` are those of `export_project`."""
    projects, unaligned = [], []
    for done, entry in enumerate(entries):
        progress.report(0.3 * done / len(entries), f"Opening {entry.name}")
        loaded = entry.load() if entry.state != "failed" else None
        if isinstance(loaded, Project) and not loaded.alignment.is_unaligned:
            projects.append(loaded)
        else:
            unaligned.append(entry.name)
    if unaligned:
        raise InputError(f"Align these first, or take their marks off: {', '.join(unaligned)}.")
    if format != "imod":
        return export_project(projects, out, format, progress.part(0.3, 1), **options)
    files, warnings, writing = list[Path](), list[str](), progress.part(0.3, 1)
    for done, (entry, project) in enumerate(zip(entries, projects, strict=True)):
        part = writing.part(done / len(entries), (done + 1) / len(entries))
        exported = export_project(project, out / safe_name(entry.name), format, part, **options)
        files += exported.files
        warnings += exported.warnings
    return Exported(tuple(files), tuple(dict.fromkeys(warnings)))


def send_results_to(out: Path, entries: Iterable[Entry]) -> None:
    """Move those that have no results yet, with their marks."""
    entries = list(entries)
    moving = [each for each in entries if each.path is not None and each.project_file is None and not each.is_queued]
    paths = [each.path for each in moving if each.path is not None]
    for entry, new in zip(moving, _entries(paths, out, [each for each in entries if each not in moving]), strict=True):
        mark, entry.folder = entry.mark, new.folder
        entry.read_results()
        if mark:
            entry.set_mark(mark)


def _entries(paths: Sequence[Path], out: Path, listed: Sequence[Entry]) -> list[Entry]:
    others = [each.path for each in listed if each.path and each.folder and each.folder.parent == out]
    # A series that failed before it had a folder is only in the summary.
    failures = {each.input: each for each in recorded_outcomes(out) if each.status == "failed"}
    entries = []
    for path, name in zip(paths, folder_names([*paths, *others], out), strict=False):
        entries.append(Entry(name, path, out / name, failures.get(str(path))))
        entries[-1].read_results()
    return entries
