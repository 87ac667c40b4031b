"""What a batch keeps in its folder: where each series goes, what is done, and the table of verdicts."""

import csv
import json
import os
import re
import shutil
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, astuple, dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal, get_args, get_origin, get_type_hints

from tiltwright.io.atomic import OutputError, safe_name, write_text
from tiltwright.io.backups import kept
from tiltwright.io.locks import folder_lock
from tiltwright.io.members import member_stem, split_member
from tiltwright.io.nested import read_json
from tiltwright.io.spreadsheets import csv_text
from tiltwright.io.text import natural_key, read_text
from tiltwright.model.errors import InputError
from tiltwright.model.settings import required_type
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


_COLUMNS = [each.name for each in fields(Outcome)]


@dataclass(frozen=True)
class Receipt:
    """What has been done in a series' folder. The signatures change with all that a result depends on."""

    input: str = ""
    alignment: int | None = None
    volume: int | None = None
    outcome: dict[str, Any] | None = None
    corrected: str = ""
    """The name of the project file, if the user has saved their own work in it from the list of series."""
    volume_bytes: int | None = None
    """The volume's size, to notice a volume that a full disk or a broken copy has cut short."""
    ctf: int | None = None

    @classmethod
    def read(cls, folder: Path) -> "Receipt":
        """What cannot be understood is left out, so at worst the work is done again."""
        try:
            record = read_json(folder / _RECEIPT)
        except (InputError, ValueError):
            return cls()
        known = _understood(record, cls)
        if outcome := known.pop("outcome", None):
            outcome = _understood(outcome, Outcome)
            known["outcome"] = outcome if {"series", "status"} <= outcome.keys() else None
        return cls(**known)

    def write(self, folder: Path) -> None:
        write_text(folder / _RECEIPT, json.dumps(asdict(self)))


def _understood(record: Any, kind: type) -> dict[str, Any]:
    """The entries of a JSON object that are fields of `kind`, and of the right type."""

    def fits(value: Any, hint: Any) -> bool:
        wanted, is_optional = required_type(hint)
        if get_origin(wanted) is Literal:
            return value in get_args(wanted)
        return (value is None and is_optional) or type(value) is (get_origin(wanted) or wanted)

    hints, entries = get_type_hints(kind), record.items() if isinstance(record, dict) else ()
    return {name: value for name, value in entries if name in hints and fits(value, hints[name])}


def stored_bytes(path: Path) -> int:
    """Return the size of a file, or of all those in a folder."""
    return sum(file.stat().st_size for file in (path, *path.rglob("*")) if file.is_file())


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
    """Read the outcomes from the receipts, and from the summary for a series that failed before it had a folder."""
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


def claimed(folder: Path, path: Path) -> Path:
    """The folder for the series at `path`: this one, unless another job has taken it since its name was chosen."""
    with folder_lock(folder.parent):
        if _is_anothers(folder, path):
            folder = folder.parent / folder_names([path], folder.parent)[0]
        if not (receipt := Receipt.read(folder)).input:
            replace(receipt, input=str(path)).write(folder)
    return folder


def _stem(path: Path) -> str:
    return path.name.removesuffix(PROJECT_SUFFIX) if path.is_dir() or is_project_path(path) else member_stem(path)


def _is_anothers(folder: Path, path: Path) -> bool:
    owner, path = split_member(Path(Receipt.read(folder).input or path))[0], split_member(path)[0]
    return os.path.exists(owner) and not (path.exists() and path.samefile(owner))  # noqa: PTH110  It takes any name.


class SummaryFile:
    """The table of this run's series, after those of earlier runs and of other jobs that write to the same folder."""

    def __init__(self, out: Path) -> None:
        self._out = out
        self.path: Path | None = None
        """The path where it was last written."""
        self.notes: list[str] = []

    def write(self, outcomes: Sequence[Outcome]) -> None:
        """Never fails. While summary.csv is locked, as it is when open in Excel, the table goes beside it."""
        before, self.path = self.path, None
        names, inputs = {each.series for each in outcomes}, {each.input for each in outcomes}
        with folder_lock(self._out):
            others = [each for each in recorded_outcomes(self._out) if each.series not in names]
            # A failure is dropped once its input has been tried again, or is gone.
            others = [each for each in others if each.status != "failed" or _is_pending(each.input, inputs)]
            text = csv_text([_COLUMNS, *map(astuple, (*others, *outcomes))])
            for file in (self._out / name for name in (SUMMARY, *_SPARE_SUMMARIES)):
                with suppress(OutputError):
                    self.notes += kept([file] if _has_other_columns(file) else [])
                    write_text(file, text)
                    self.path = file
                    break
        if self.path and before and before not in (self.path, self._out / SUMMARY):
            with suppress(OSError):
                before.unlink()


def _is_pending(path: str, tried: set[str]) -> bool:
    return path not in tried and os.path.exists(split_member(Path(path))[0])  # noqa: PTH110  It takes any name.


def _has_other_columns(file: Path) -> bool:
    """Whether someone has added to the table, or it is another program's."""
    try:
        return re.findall(r"\w+", read_text(file).partition("\n")[0]) != _COLUMNS
    except InputError:
        return False


def _recorded_outcome(folder: Path) -> Outcome:
    receipt = Receipt.read(folder)
    unfinished = Outcome(folder.name, "failed", message="It did not finish in an earlier run.")
    outcome = Outcome(**receipt.outcome) if receipt.outcome else unfinished
    return replace(outcome, series=folder.name, input=receipt.input)
