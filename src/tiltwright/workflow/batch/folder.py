"""What a batch keeps in its folder: where each series goes, what is done, and the table of verdicts."""

import csv
import json
import shutil
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal, get_args

from tiltwright.io.atomic import OutputError, safe_name, write_text
from tiltwright.io.spreadsheets import csv_text
from tiltwright.io.text import natural_key, read_text
from tiltwright.model.errors import InputError
from tiltwright.workflow.project.file import PROJECT_SUFFIX, is_project_path

SUMMARY = "summary.csv"
_SPARE_SUMMARIES = [f"summary-{number}.csv" for number in range(2, 10)]
_RECEIPT, _MARK = "done.json", "mark.txt"

Mark = Literal["", "kept", "rejected"]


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


@dataclass(frozen=True)
class Receipt:
    """What has been done in a series' folder. The signatures change with all that a result depends on."""

    input: str = ""
    alignment: int | None = None
    volume: int | None = None
    outcome: dict[str, Any] | None = None
    corrected: str = ""
    """The name of the project file, if the user has saved their own work in it from the list of series."""

    @classmethod
    def read(cls, folder: Path) -> "Receipt":
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads((folder / _RECEIPT).read_text(encoding="utf-8")))
        return cls()

    def write(self, folder: Path) -> None:
        write_text(folder / _RECEIPT, json.dumps(asdict(self)))


def read_mark(folder: Path) -> Mark:
    with suppress(OSError, ValueError):
        word = (folder / _MARK).read_text(encoding="utf-8-sig").strip()
        return next((mark for mark in get_args(Mark) if mark == word), "")
    return ""


def write_mark(folder: Path, mark: Mark) -> None:
    write_text(folder / _MARK, f"{mark}\n")


def is_batch_output(folder: Path) -> bool:
    return any(folder.glob(f"*/{_RECEIPT}"))


def recorded_outcomes(out: Path) -> list[Outcome]:
    """From the receipts, and from the summary for a series that failed before it had a folder."""
    outcomes = {file.parent.name: _recorded_outcome(file.parent) for file in out.glob(f"*/{_RECEIPT}")}
    with suppress(InputError, csv.Error):
        for row in csv.DictReader(read_text(out / SUMMARY).splitlines()):
            name, known = safe_name(row.get("series") or ""), outcomes.get(row.get("series") or "")
            if row.get("status") == "failed" and row.get("input") and (known is None or known.status == "failed"):
                outcomes[name] = Outcome(name, "failed", message=row.get("message") or "", input=row["input"])
    return [outcomes[name] for name in sorted(outcomes, key=natural_key)]


def clear_scratch(folder: Path) -> None:
    """Remove what a run that was killed has left."""
    for leftover in folder.glob(".partial-*"):
        if leftover.is_dir():
            shutil.rmtree(leftover, ignore_errors=True)
        else:
            leftover.unlink(missing_ok=True)


def folder_names(paths: Sequence[Path], out: Path) -> list[str]:
    """Each input's stem. Those that share one, now or with an earlier run, are told apart whatever their order."""
    names = [safe_name(_stem(path)) for path in paths]
    longer = (
        [safe_name(f"{path.parent.name}-{name}") for path, name in zip(paths, names, strict=True)],
        [f"{name}-{zlib.crc32(bytes(path)):08x}" for path, name in zip(paths, names, strict=True)],
    )
    for others in longer:
        counts = Counter(name.casefold() for name in (*names, SUMMARY))
        names = [
            other if counts[name.casefold()] > 1 or _is_anothers(out / name, path) else name
            for path, name, other in zip(paths, names, others, strict=True)
        ]
    return names


def _stem(path: Path) -> str:
    return path.name.removesuffix(PROJECT_SUFFIX) if path.is_dir() or is_project_path(path) else path.stem


def _is_anothers(folder: Path, path: Path) -> bool:
    owner = Path(Receipt.read(folder).input or path)
    return owner.exists() and not (path.exists() and owner.samefile(path))


class SummaryFile:
    """The table of this run's series, after those of earlier runs whose results are still there."""

    def __init__(self, out: Path, names: Sequence[str]) -> None:
        self._out = out
        # From the receipts, since a spreadsheet may hold the old table locked, or have saved it in its own way.
        folders = [file.parent for file in sorted(out.glob(f"*/{_RECEIPT}")) if file.parent.name not in names]
        self._earlier = [_recorded_outcome(folder) for folder in folders]
        self.path: Path | None = None
        """Where it was last written."""

    def write(self, outcomes: Sequence[Outcome]) -> None:
        """Never fails. While summary.csv is locked, as it is when open in Excel, the table goes beside it."""
        text = csv_text([[each.name for each in fields(Outcome)], *map(astuple, (*self._earlier, *outcomes))])
        before, self.path = self.path, None
        for name in (SUMMARY, *_SPARE_SUMMARIES):
            with suppress(OutputError):
                write_text(self._out / name, text)
                self.path = self._out / name
                break
        if self.path and before and before not in (self.path, self._out / SUMMARY):
            with suppress(OSError):
                before.unlink()


def _recorded_outcome(folder: Path) -> Outcome:
    receipt = Receipt.read(folder)
    unfinished = Outcome(folder.name, "failed", message="It did not finish in an earlier run.")
    outcome = Outcome(**receipt.outcome) if receipt.outcome else unfinished
    return replace(outcome, series=folder.name, input=receipt.input)
