"""Lists of tilt angles: files, FIRST:LAST:STEP, and values whose unit is in doubt."""

import re
from pathlib import Path

import numpy as np

from tiltwright.io.lazy import MAX_VIEWS
from tiltwright.io.tables import parse_number, parse_table
from tiltwright.io.text import read_text
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError

MAX_DEGREES = 3600.0


def read_angles(path: Path) -> tuple[Array, str]:
    """Degrees from a text file, and where they came from in words."""
    return parse_angles(read_text(path), path.name)


def parse_angles(text: str, name: str) -> tuple[Array, str]:
    table = parse_table(text, name)
    columns = [index for index, cell in enumerate(table.rows[0]) if isinstance(cell, float)]
    values = np.array([[row[index] for index in columns] for row in table.rows], float)
    source, heading = name, " ".join(table.titles)
    named = _named_column(table.header)
    if named is not None and named not in columns and len(values) > 1:
        raise InputError(
            f"The column {table.header[named]!r} of {name} holds no plain numbers (line {table.line_numbers[0]}). "
            "Write the angles like -60.5."
        )
    if len(values) == 1 or len(columns) == 1:
        angles = values.ravel()
        heading += " ".join(cell for cell in table.rows[0] if isinstance(cell, str))
    else:
        if named == columns[0] and _is_counter(values[:, 0]) and values.min() < 0:
            named = None  # a title such as "Tilt angles, grid 3" only looks like a header
        chosen = _likely_column(values, name) if named is None else columns.index(named)
        if named is not None:
            heading = " ".join((table.header[named], *table.titles[:-1]))
        angles, source = values[:, chosen], f"{name}, column {columns[chosen] + 1}"
    if len(columns) == 1 and re.search(r"^\W*\d+,\d+\W*$", text, re.MULTILINE):
        source += ", read with decimal commas"
    unit = "deg" if re.search(r"\d ?(°|deg)", text) else _unit_in(heading)
    if unit is None and looks_like_radians(angles):
        raise InputError(
            f"The angles in {name} run only from {angles.min():g} to {angles.max():g}, so they may be radians. "
            'Put the word "radians" or "degrees" on a line of its own at the top of the file.'
        )
    if unit == "rad":
        angles, source = np.degrees(angles), f"{source}, converted from radians"
    return checked_degrees(angles, name), source


def parse_range(text: str, views: int) -> Array:
    """FIRST:LAST:STEP in degrees, both ends included. The step's sign follows the ends."""
    numbers = [number for part in text.split(":") if (number := parse_number(part)) is not None]
    if len(numbers) != 3 or text.count(":") != 2 or numbers[2] == 0:
        raise InputError(f"{text!r} is neither a file nor FIRST:LAST:STEP in degrees, such as -60:60:2.")
    first, last, step = numbers
    steps = abs((last - first) / step)
    if steps > MAX_VIEWS:
        raise InputError(f"{text} gives more than {MAX_VIEWS:,} angles. Check the step.")
    whole = int(steps + 1e-6)
    if steps - whole > 1e-6 and whole + 1 != views and abs(steps + 1 - views) < 0.002 * steps:
        return checked_degrees(np.linspace(first, last, views), text)  # the step was rounded, as in 0:180:0.333
    return checked_degrees((first + np.copysign(step, last - first) * np.arange(whole + 1)).round(9), text)


def looks_like_radians(angles: Array) -> bool:
    """Whether the values stay within one turn in radians, in steps too fine for so few degrees."""
    steps = np.diff(np.unique(angles))
    return bool(len(steps) > 1 and np.abs(angles).max() < 6.3 and np.median(steps) < 0.75)


def checked_degrees(angles: Array, name: str) -> Array:
    if not (np.abs(angles) <= MAX_DEGREES).all():
        worst = angles[np.argmax(np.abs(angles))]
        raise InputError(f"{name} holds the value {worst:g}, which is no tilt angle in degrees. Correct it.")
    return angles


def _unit_in(heading: str) -> str | None:
    words = set(re.findall(r"[a-z]+|°", heading.lower()))
    if words & {"deg", "degree", "degrees", "°"}:
        return "deg"
    return "rad" if words & {"rad", "radian", "radians"} else None


def _named_column(header: tuple[str, ...]) -> int | None:
    names = [name.lower() for name in header]
    for pattern in ("angle|theta|alpha|winkel|deg|°", "tilt"):
        matches = [
            position
            for position, name in enumerate(names)
            if re.search(pattern, name)
            and not re.search(r"axis|index|number|dose|beta|file|name|image|series|\bno\b|\bid\b", name)
        ]
        matches = [position for position in matches if "tilt" in names[position]] or matches
        if len(matches) == 1:
            return matches[0]
    return None


def _likely_column(values: Array, name: str) -> int:
    """Counters and constants are not angles, and a dose is never negative."""
    varying = [index for index, column in enumerate(values.T) if np.ptp(column) > 0]
    counters = [index for index in varying if _is_counter(values[:, index])]
    candidates = [index for index in varying if index not in counters] or counters[1:]
    if len(candidates) > 1:
        candidates = [index for index in candidates if values[:, index].min() < 0]
    if len(candidates) != 1:
        raise InputError(
            f"{name} has {values.shape[1]} columns of numbers, and it is not clear which holds the angles. "
            'Add a header line that calls that column "angle".'
        )
    return candidates[0]


def _is_counter(column: Array) -> bool:
    return column.min() in (0, 1) and bool((np.diff(np.sort(column)) == 1).all())
