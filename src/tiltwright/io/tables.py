"""Columns of numbers as people type them and spreadsheets save them."""

import csv
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from pathlib import Path

import numpy as np

from tiltwright.io.text import read_text
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError

Cell = float | str

_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63", "-") | {"\u200b": None})
# A degree sign comes out as one of these when its code page is not Windows-1252.
_DEGREES = re.compile(r"(?<=[\d.])[ \xa0]?(?:Â?[°º˚]|[ø¡]|deg(?:rees?)?\b)", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:e[+-]?\d++)?", re.IGNORECASE | re.ASCII)
_COMMA_NUMBER = re.compile(r"[+-]?\d+,\d+(?:e[+-]?\d+)?", re.IGNORECASE)
_UNIT = re.compile(r"|[(\[].*[)\]]|[^/]*+/.*|[-#°]|deg(rees?)?|rad(ians?)?|px|[mnµμu]?[ms]", re.IGNORECASE)
_SPREADSHEET_ERROR = r"#[A-Z/0]+[!?]|#N/A"
_NOT_QUITE_A_NUMBER = re.compile(rf"(?i:[+-]?(?:nan|inf|infinity)|n/?a)|\([\d.,]+\)|[\d.,]+-|{_SPREADSHEET_ERROR}")


@dataclass(frozen=True)
class Table:
    """Rows of equal length whose cells are numbers in the same places; other cells stay text."""

    titles: tuple[str, ...]
    """Every line above the rows, comments included."""
    header: tuple[str, ...]
    """The name of each column, empty ones included, or nothing."""
    rows: tuple[tuple[Cell, ...], ...]
    line_numbers: tuple[int, ...]
    has_empty_column: bool
    """Whether every row ends in a delimiter, or has an empty cell before its last."""


def read_table(path: Path | str) -> Table:
    return parse_table(read_text(path), Path(path).name)


def parse_numbers(text: str, name: str) -> Array:
    """The (rows, columns) of a table's numbers, without its other cells."""
    return np.array([[cell for cell in row if isinstance(cell, float)] for row in parse_table(text, name).rows])


def parse_number(text: str) -> float | None:
    """One finite number, with a decimal point or comma; None for anything else."""
    text = (text if _NUMBER.fullmatch(text) else _plain(text)).strip().strip("\"'")
    if _COMMA_NUMBER.fullmatch(text):
        text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def parse_table(text: str, name: str) -> Table:
    """Finds the delimiter and the decimal mark, and skips titles, comments and blank rows."""
    raw = text.split("\n")
    lines = {number: _content(line) for number, line in enumerate(raw, 1)}
    lines = {number: line for number, line in lines.items() if line.strip(' \t,;|"')}
    delimiter = _delimiter(list(lines.values()), name)
    rows = {number: _cells(line, delimiter) for number, line in lines.items()}
    layouts = {number: tuple(isinstance(cell, float) for cell in row) for number, row in rows.items()}
    counts = Counter(layout for layout in layouts.values() if any(layout))
    if not counts:
        raise InputError(f"{name} holds no numbers. Check that it is the right file.")
    usual = max(counts, key=lambda layout: (counts[layout] * sum(layout), all(layout)))
    first = next(number for number, layout in layouts.items() if layout == usual)
    for number, layout in layouts.items():
        if layout != usual and (number > first or _is_broken_row(rows[number], usual)):
            raise InputError(
                f"Line {number} of {name} ({raw[number - 1].strip()[:40]!r}) does not match the other lines, "
                f"which hold {sum(usual)} number{'s' * (sum(usual) > 1)} each. Correct or remove it."
            )
    titles = tuple(line.strip() for line in raw[: first - 1] if line.strip(' \t,;|"'))
    header = _header(titles, delimiter, len(usual), lines[first])
    kept = [number for number in rows if number >= first]
    has_empty = all("" in rows[number][1:] or raw[number - 1].rstrip(' "').endswith(tuple("\t,;")) for number in kept)
    return Table(titles, header, tuple(rows[number] for number in kept), tuple(kept), has_empty)


def _is_broken_row(row: tuple[Cell, ...], usual: tuple[bool, ...]) -> bool:
    """Whether a line above the first whole row is data with a fault, and no title."""
    numbers = [isinstance(cell, float) or bool(_NOT_QUITE_A_NUMBER.fullmatch(cell)) for cell in row]
    return all(numbers) or (len(row) == len(usual) and 2 * sum(numbers) > sum(usual))


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", _DEGREES.sub("", text)).translate(_MINUS_SIGNS)


def _content(line: str) -> str:
    line = _plain(line).strip()
    if line.startswith(("#", "%", "//", "!", "```")) and not re.match(_SPREADSHEET_ERROR, line):
        return ""
    # Square brackets come with a list pasted from Python.
    return re.sub(r"^\[+(?=[-+\d. ]|$)|(?<![a-zA-Z])\]{1,9}$", "", re.sub(r"\s#(?![A-Z/0]{3}).*", "", line))


def _delimiter(lines: list[str], name: str) -> str | None:
    """None stands for white space."""
    body = [line for line in lines if re.search(r"\d", line)]
    numeric = [line for line in body if not re.search(r"[^\W\deE]", line)]
    body = numeric if 2 * len(numeric) >= len(body) else body
    for delimiter in ";\t|,":
        if 2 * sum(delimiter in line for line in body) > len(body):
            if delimiter == "," and _commas_are_decimal(body, lines[: lines.index(body[0])], name):
                return None
            return delimiter
    return None


def _commas_are_decimal(body: list[str], titles: list[str], name: str) -> bool:
    """Whether "-60,5" is one number or two. A second column would be whole numbers that rise, such as a dose."""
    words = [word for line in body for word in line.split() if "," in word]
    if not all(_COMMA_NUMBER.fullmatch(word.strip('"')) for word in words):
        return False
    if any(len(line.split()) > 1 or '"' in line for line in body):
        return True
    if titles and re.fullmatch(r"[^,]*+(?<=\S),[^,\s][^,]*+", titles[-1]):
        return False
    wholes, fractions = zip(*(word.split(",") for word in words), strict=True)
    could_be_counts = all(part.isdecimal() and len(part) < 19 and (part == "0" or part[0] != "0") for part in fractions)
    if len(words) < 3 or not could_be_counts or not all(int(a) < int(b) for a, b in pairwise(fractions)):
        return True
    if wholes[0] in ("0", "1") and all(float(b) == float(a) + 1 for a, b in pairwise(wholes)):
        return False  # the first column numbers the views
    if len(words) < 6 and len(fractions[0]) == len(fractions[-1]):
        return True
    raise InputError(
        f"In {name}, {words[-1]!r} may be one number with a decimal comma, or two columns. "
        "Use decimal points, or add a header line such as angle,dose."
    )


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.split()
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        cells = line.split(delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _cells(line: str, delimiter: str | None) -> tuple[Cell, ...]:
    cells = _split(line, delimiter)
    if delimiter == "\t":
        cells = [word for cell in cells for word in _numbers_apart(cell)]
    return tuple(cell if (number := parse_number(cell)) is None else number for cell in cells)


def _numbers_apart(cell: str) -> list[str]:
    """Tabs and spaces get mixed when columns are lined up by hand."""
    return cell.split() if all(parse_number(word) is not None for word in cell.split()) else [cell]


def _is_row_of_units(cells: list[str]) -> bool:
    return all(_UNIT.fullmatch(cell) for cell in cells)


def _header(titles: tuple[str, ...], delimiter: str | None, width: int, first_row: str) -> tuple[str, ...]:
    if not titles:
        return ()
    line = titles[-1].lstrip("#%! ")
    if width > 1 and len(titles) > 1 and _is_row_of_units(units := _split(line, delimiter)):
        above = _header(titles[:-1], delimiter, width, first_row)
        if len(units) <= len(above):
            return tuple(f"{name} ({unit})" if unit else name for name, unit in zip_longest(above, units))
    if delimiter is not None and width < len(names := _split(line, delimiter)) <= first_row.count(delimiter) + 1:
        return tuple(names)  # the last columns are empty
    if width == 1:
        return (line.strip(' ,;"'),)
    # "angle (deg)" is one name.
    for names in (_split(line, delimiter), re.split(r"\s{2,}|\t", line), re.split(r"(?<!\s)\s++(?![(\[])", line)):
        if len(names) == width:
            return tuple(names)
    return ()
