"""The one place that decodes users' text files."""

import codecs
import math
import re
from pathlib import Path

import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError

MAX_TEXT_BYTES = 64 * 1024**2
MAX_LINES = 1_000_000
MAX_VALUES = 4_000_000

_KINDS = bytes(ord("," if code in b",;|\t" else " " if code <= ord(" ") else "x") for code in range(256))
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path | str, most_bytes: int = MAX_TEXT_BYTES, most_values: int = MAX_VALUES) -> str:
    """The text of a file in any usual encoding, with "\\n" ending its lines."""
    path = Path(path)
    raw = read_bytes(path, most_bytes)
    # Each line and each value becomes a Python object when it is parsed, which takes far more room than its text.
    if max(raw.count(b"\n"), raw.count(b"\r")) > MAX_LINES:
        raise InputError(f"{path.name} has more than the limit of {MAX_LINES:,} lines. Check that it is the right one.")
    if len(raw) > most_values and count_values(raw) > most_values:
        raise InputError(f"{path.name} holds more than the limit of {most_values:,} values. Check the file.")
    text = decode(raw).rstrip("\0\x1a")
    if re.search(r"[\0-\x08\x0e-\x19]", text):
        raise InputError(f"{path.name} is not a text file. Check the path, or save it as plain text or CSV.")
    return re.sub(r"\r{1,3}\n|\r", "\n", text).replace("\ufeff", "")


def count_values(raw: bytes) -> int:
    """The words or the cells, whichever are more. It is quick, and right in any usual encoding."""
    kinds = raw.translate(_KINDS, b"\0")
    return max(kinds.count(b" x") + kinds.count(b",x") + kinds.startswith(b"x"), kinds.count(b","))


def read_bytes(path: Path, limit: int) -> bytes:
    require_file(path, limit)
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error


def decode(raw: bytes) -> str:
    """Go by the byte-order mark, else UTF-16 if every other byte is zero, else UTF-8, else Windows-1252.

    Digits, signs and keywords are the same in every legacy code page, so a wrong guess touches only titles.
    """
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    for zeros, others, encoding in ((raw[1::2], raw[::2], "utf-16-le"), (raw[::2], raw[1::2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros) and others.count(0) < 0.1 * len(others):
            return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def require_file(path: Path, limit: float = math.inf) -> None:
    """Refuse what is missing, empty, no ordinary file, or text of more than `limit` bytes."""
    try:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        if not path.is_file():
            raise InputError(f"{path} is not a file. Check the path.")
        if path.stat().st_size == 0:
            raise InputError(f"{path.name} is empty. Copy or save it again.")
        if path.stat().st_size > limit:
            raise InputError(f"{path.name} is over the limit of {limit // 1024**2} MB for such a file. Check the path.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts view_2 before view_10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def views_text(indices: Array) -> str:
    """Rising indices from 0 as a list such as "1,4-6", which counts from 1."""
    runs = np.split(indices + 1, np.flatnonzero(np.diff(indices) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs if len(run))
