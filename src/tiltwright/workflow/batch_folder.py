"""What a batch keeps in its folder: where each series goes, what is done, and the table of verdicts."""

import csv
import io
import json
import shutil
import zlib
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, Literal

from tiltwright.io.atomic import safe_name, write_text
from tiltwright.io.text import read_text
from tiltwright.model.errors import InputError

SUMMARY = "summary.csv"
_RECEIPT = "done.json"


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

    @classmethod
    def read(cls, folder: Path) -> "Receipt":
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads((folder / _RECEIPT).read_text(encoding="utf-8")))
        return cls()

    def write(self, folder: Path) -> None:
        write_text(folder / _RECEIPT, json.dumps(asdict(self)))


def clear_scratch(folder: Path) -> None:
    """Remove what a run that was killed has left."""
    for leftover in folder.glob(".partial-*"):
        if leftover.is_dir():
            shutil.rmtree(leftover, ignore_errors=True)
        else:
            leftover.unlink(missing_ok=True)


def folder_names(paths: Sequence[Path], out: Path) -> list[str]:
    """Each input's stem. Those that share one, now or with an earlier run, are told apart whatever their order."""
    names = [safe_name(path.name if path.is_dir() else path.stem) for path in paths]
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


def _is_anothers(folder: Path, path: Path) -> bool:
    owner = Path(Receipt.read(folder).input or path)
    return owner.exists() and not (path.exists() and owner.samefile(path))


def earlier_rows(out: Path, names: Sequence[str]) -> list[dict[str, Any]]:
    """Those of the summary whose results are still there, and which are not among `names`."""
    with suppress(InputError, csv.Error, KeyError, TypeError):
        rows = csv.DictReader(io.StringIO(read_text(out / SUMMARY)))
        return [row for row in rows if row["series"] not in names and (out / row["series"] / _RECEIPT).is_file()]
    return []


def write_summary(out: Path, earlier: list[dict[str, Any]], outcomes: Sequence[Outcome]) -> None:
    text = io.StringIO()
    table = csv.DictWriter(text, [each.name for each in fields(Outcome)], extrasaction="ignore", lineterminator="\n")
    table.writeheader()
    table.writerows([*earlier, *map(asdict, outcomes)])
    write_text(out / SUMMARY, text.getvalue())
