"""The one place that decodes users' text files."""

import codecs
import json
import re
from itertools import chain
from pathlib import Path
from typing import Any

from tiltwright.model.errors import InputError

MAX_TEXT_BYTES = 64 * 1024**2
MAX_JSON_VALUES = 8_000_000
MAX_NESTING = 32

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path | str, limit: int = MAX_TEXT_BYTES) -> str:
    """The text of a file in any usual encoding, with "\\n" ending its lines."""
    path = Path(path)
    require_file(path)
    if path.stat().st_size > limit:
        raise InputError(f"{path.name} is over {limit // 1024**2} MB, too large for a text file. Check the path.")
    try:
        text = decode(path.read_bytes()).rstrip("\0\x1a")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from error
    if re.search(r"[\0-\x08\x0e-\x19]", text):
        raise InputError(f"{path.name} is not a text file. Check the path, or save it as plain text or CSV.")
    return re.sub(r"\r*\n|\r", "\n", text).replace("\ufeff", "")


def parse_json(text: str, name: str) -> Any:
    """Raises ValueError where it is not JSON. Its size is checked first, since each value takes a Python object."""
    if (values := text.count(",") + 4 * (text.count("[") + text.count("{"))) > MAX_JSON_VALUES:
        raise InputError(f"{name} holds about {values:,} values, beyond the limit of {MAX_JSON_VALUES:,}. Check it.")
    too_deep = InputError(f"{name} is nested more than {MAX_NESTING} levels deep. Check that it is the right file.")
    try:
        record = json.loads(text)
    except RecursionError as error:
        raise too_deep from error
    level = [record] if isinstance(record, list | dict) else []
    for _ in range(MAX_NESTING):
        inner = chain.from_iterable(each.values() if isinstance(each, dict) else each for each in level)
        level = [each for each in inner if type(each) in (list, dict)]
    if level:
        raise too_deep
    return record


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


def require_file(path: Path) -> None:
    """Refuse what is missing, empty or no ordinary file."""
    try:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        if not path.is_file():
            raise InputError(f"{path} is not a file. Check the path.")
        if path.stat().st_size == 0:
            raise InputError(f"{path.name} is empty. Copy or save it again.")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts view_2 before view_10."""
    parts = re.split(r"(\d+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
