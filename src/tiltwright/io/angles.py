"""Lists of tilt angles: files, FIRST:LAST:STEP, and values whose unit is in doubt."""

import re
from pathlib import Path

import numpy as np

from tiltwright.io.angle_columns import angle_column, numeric_columns
from tiltwright.io.lazy import MAX_VIEWS, require_view_count
from tiltwright.io.tables import parse_number, parse_table
from tiltwright.io.text import count_values, read_text
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError

_MAX_BYTES, _MAX_VALUES = 16 * 1024**2, 1_000_000
_MAX_DEGREES = 3600.0
_MAX_SWEPT_DEGREES = 1e6
"""A stage that keeps turning counts on, from scan to scan or through a golden-angle scan."""


def read_angles(path: Path) -> tuple[Array, str]:
    """Degrees from a text file, and where they came from in words."""
    return parse_angles(read_text(path, _MAX_BYTES, _MAX_VALUES), path.name)


def parse_angles(text: str, name: str) -> tuple[Array, str]:
    # As one row or as one column. Parsing so many would take seconds.
    require_view_count(count_values(max(text.split("\n"), key=len).encode(errors="replace")), name)
    require_view_count(sum(1 for _ in re.finditer(r"\d.*", text)), name)
    table = parse_table(text, name)
    columns = numeric_columns(table)
    source, heading = name, " ".join(table.titles)
    words = " ".join(cell for cell in table.rows[0] if isinstance(cell, str))
    if len(table.rows) == 1:
        angles, heading = np.array([cell for cell in table.rows[0] if isinstance(cell, float)]), f"{heading} {words}"
    else:
        column, is_named = angle_column(table, columns, name)
        angles = column.values
        if len(columns) == 1:
            heading = f"{heading} {words}"
        else:
            source = f"{name}, column {column.position + 1}"
            heading = " ".join((column.name, *table.titles[:-1])) if is_named else heading
    if len(columns) == 1 and re.search(r"^[^\w\n]*+\d++,\d++[^\w\n]*+$", text, re.MULTILINE):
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


def could_be_degrees(angles: Array) -> bool:
    """Large values count only as one sweep. In large whole steps they are more likely hundredths of a degree."""
    if (np.abs(angles) <= _MAX_DEGREES).all():
        return True
    if len(angles) < 3 or not (np.abs(angles) <= _MAX_SWEPT_DEGREES).all():
        return False
    steps = np.diff(angles) * np.sign(angles[-1] - angles[0])
    largest_step = 10 if (angles == np.rint(angles)).all() else 360
    return bool(steps.min() >= 0 and 0 < steps.max() < largest_step)


def checked_degrees(angles: Array, name: str) -> Array:
    if not could_be_degrees(angles):
        worst = angles[np.argmax(np.abs(angles))]
        raise InputError(f"{name} holds the value {worst:g}, which is no tilt angle in degrees. Correct it.")
    return angles


def _unit_in(heading: str) -> str | None:
    words = set(re.findall(r"[a-z]+|°", heading.lower()))
    if words & {"deg", "degree", "degrees", "°"}:
        return "deg"
    return "rad" if words & {"rad", "radian", "radians"} else None
