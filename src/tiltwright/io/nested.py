"""JSON and XML, within limits. Parsing either takes many times the room of its text, and recurses."""

import json
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from tiltwright.io.text import MAX_TEXT_BYTES, decode, read_bytes, read_text, require_file
from tiltwright.model.errors import InputError
from tiltwright.model.settings import MAX_NESTING

MAX_JSON_VALUES = 16_000_000
MAX_XML_PARTS = 1_000_000
_MORE_VALUES = "TILTWRIGHT_MAX_VALUES"
_WEIGHTS = {b",": 1, b'"': 1, b"[": 3, b"{": 6}
"""The room that each takes once it is parsed, where a number takes 1."""


def read_json(path: Path, limit: int = MAX_TEXT_BYTES) -> Any:
    """Raises ValueError where it is not JSON."""
    require_file(path, limit)
    _require_few_values(path)
    try:
        record = json.loads(decode(read_bytes(path, limit)).rstrip("\0\x1a").replace("\ufeff", ""))
    except RecursionError as error:
        raise _too_deep(path) from error
    _require_shallow(path, [record], _containers_in)
    return record


def read_xml(path: Path) -> ElementTree.Element:
    text = read_text(path).strip()
    if text.count("<") + text.count("=") > MAX_XML_PARTS:
        raise InputError(f"{path.name} has more than the limit of {MAX_XML_PARTS:,} tags and attributes. Check it.")
    if "<!ENTITY" in text:
        raise InputError(
            f"{path.name} defines entities, which may grow without limit. Check that it is the right file."
        )
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path.name} is not XML, or is cut short ({error}). Copy it again.") from error
    _require_shallow(path, [root], iter)
    return root


def _require_few_values(path: Path) -> None:
    """A real project beyond the limit must still open, so the user may raise it."""
    wanted, count = os.environ.get(_MORE_VALUES, ""), 0
    limit = int(wanted) if wanted.isdecimal() else MAX_JSON_VALUES
    with suppress(OSError), path.open("rb") as file:  # reading it whole will name any cause
        while count <= limit and (chunk := file.read(2**22)):
            count += sum(weight * chunk.count(mark) for mark, weight in _WEIGHTS.items())
    if count > limit:
        raise InputError(
            f"{path.name} holds more than the limit of {limit:,} values. If it is the right file, set the environment "
            f"variable {_MORE_VALUES} higher; each million takes about 35 MB."
        )


def _containers_in(value: Any) -> Iterable[Any]:
    inside = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return (each for each in inside if isinstance(each, list | dict))


def _require_shallow(path: Path, level: list[Any], children: Callable[[Any], Iterable[Any]]) -> None:
    for _ in range(MAX_NESTING):
        level = list(chain.from_iterable(map(children, level)))
    if level:
        raise _too_deep(path)


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path.name} is nested deeper than the limit of {MAX_NESTING} levels. Check the file.")
