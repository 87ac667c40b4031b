"""Lists of tilt angles: files, FIRST:LAST:STEP, and values whose unit is in doubt."""

import re
from pathlib import Path

import numpy as np

from tiltwright.io.lazy import MAX_VIEWS
from tiltwright.io.tables import Table, parse_number, parse_table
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
    if len(values) == 1 or len(columns) == 1:
        angles = values.ravel()
        heading += " ".join(cell for cell in table.rows[0] if isinstance(cell, str))
    else:
        chosen = _named_column(table, columns)
        if chosen is None:
            chosen = _likely_column(values, name)
        else:
            heading = table.header[columns[chosen]] + " ".join(table.titles[:-1])
        angles, source = values[:, chosen], f"{name}, column {columns[chosen] + 1}"
    unit = "deg" if re.search(r"\d ?(°|deg)", text) else _unit_in(heading)
    if unit is None and looks_like_radians(angles):
        raise InputError(
            f"The angles in {name} run only from {angles.min():g} to {angles.max():g}, so they may be radians. "
            'Put the word "radians" or "degrees" on a line of its own at the top of the file.'
        )
    if unit == "rad":
        angles, source = np.degrees(angles), f"{source}, converted from radians"
    return checked_degrees(angles, name), source


def parse_range(text: str) -> Array:
    """FIRST:LAST:STEP in degrees, both ends included. The step's sign follows the ends."""
    numbers = [number for part in text.split(":") if (number := parse_number(part)) is not None]
    if len(numbers) != 3 or text.count(":") != 2 or numbers[2] == 0:
        raise InputError(f"{text!r} is neither a file nor FIRST:LAST:STEP in degrees, such as -60:60:2.")
    first, last, step = numbers
    steps = abs((last - first) / step)
    if steps > MAX_VIEWS:
        raise InputError(f"{text} gives more than {MAX_VIEWS:,} angles. Check the step.")
    # A step such as 0.333 is a rounded one, and still meant to reach the end.
    if abs(steps - round(steps)) > min(0.002 * steps + 1e-6, 0.2):
        raise InputError(f"Steps of {abs(step):g} from {first:g} do not reach {last:g}. Check FIRST:LAST:STEP.")
    return checked_degrees(np.linspace(first, last, round(steps) + 1), text)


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


def _named_column(table: Table, columns: list[int]) -> int | None:
    if not table.header:
        return None
    names = [table.header[index].lower() for index in columns]
    for pattern in ("angle|theta|alpha|winkel|deg|°", "tilt"):
        matches = [
            position
            for position, name in enumerate(names)
            if re.search(pattern, name) and not re.search(r"axis|index|number|dose|beta|\bno\b|\bid\b", name)
        ]
        matches = [position for position in matches if "tilt" in names[position]] or matches
        if len(matches) == 1:
            return matches[0]
    return None


def _likely_column(values: Array, name: str) -> int:
    """Counters and constants are not angles, and a dose is never negative."""
    varying = [index for index, column in enumerate(values.T) if np.ptp(column) > 0]
    counters = [index for index in varying if _is_counter(values[:, index])]
    candidates = [index for index in varying if index not in counters] or counters[-1:]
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
