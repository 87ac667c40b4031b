"""Which column of a table holds the tilt angles."""

import re
from dataclasses import dataclass

import numpy as np

from tiltwright.io.tables import Cell, Table, parse_number
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError

_LABELLED = re.compile(r"([^\W\d][^:=]*)[:=](.*)")
_OTHER_QUANTITY = re.compile(
    r"(index|number|frame|view|image|projection|count(er|s)?|monitor|dose|time|exposure|no|nr|id)([\W_].{0,12})?"
)


@dataclass(frozen=True, eq=False)
class Column:
    position: int
    values: Array
    name: str
    """The name comes from the header, or from the label that each of its cells carries."""


def numeric_columns(table: Table) -> list[Column]:
    """Return the columns of plain numbers, and those whose cells all read like "angle: 12.5"."""
    columns, cells = [], list(zip(*table.rows, strict=True))
    for position, column in enumerate(cells):
        name = table.header[position] if table.header else ""
        if isinstance(column[0], float):
            label = _label_alone(cells[position - 1]) if position else None
            columns.append(Column(position, np.array(column), label or name))
        elif labelled := _labelled(position, column):
            columns.append(labelled)
    return columns


def angle_column(table: Table, columns: list[Column], name: str) -> tuple[Column, bool]:
    """The column of angles, and whether the file calls it that."""
    names = dict(enumerate(table.header)) | {column.position: column.name for column in columns}
    named = _named_position(names)
    if named is not None:
        column = next((each for each in columns if each.position == named), None)
        if column is None:
            raise InputError(
                f"The column {names[named]!r} of {name} holds no plain numbers (line {table.line_numbers[0]}). "
                "Write the angles like -60.5."
            )
        # A title such as "Tilt angles, grid 3" only looks like a header.
        if not (column is columns[0] and _is_counter(column.values) and any(c.values.min() < 0 for c in columns)):
            return column, True
    column = columns[0] if len(columns) == 1 else _likely_column(columns, name)
    _refuse_stand_in(column, table, name)
    return column, False


def _label_alone(cells: tuple[Cell, ...]) -> str | None:
    """Where spaces separate the columns, a label is a column of its own."""
    first = cells[0]
    return first if isinstance(first, str) and first.endswith((":", "=")) and len(set(cells)) == 1 else None


def _labelled(position: int, cells: tuple[Cell, ...]) -> Column | None:
    matches = [match for cell in cells if (match := _LABELLED.fullmatch(str(cell)))]
    values = [parse_number(match[2]) for match in matches]
    if len(matches) < len(cells) or None in values or len({match[1].strip().lower() for match in matches}) > 1:
        return None
    return Column(position, np.array(values), matches[0][1])


def _named_position(names: dict[int, str]) -> int | None:
    names = {position: name.lower() for position, name in names.items()}
    for pattern in ("angle|theta|alpha|winkel|deg|°", "tilt"):
        matches = [
            position
            for position, name in names.items()
            if re.search(pattern, name)
            and not re.search(r"axis|index|number|dose|beta|file|name|image|series|\bno\b|\bid\b", name)
        ]
        matches = [position for position in matches if "tilt" in names[position]] or matches
        if len(matches) == 1:
            return matches[0]
    return None


def _likely_column(columns: list[Column], name: str) -> Column:
    """Counters and constants are not angles, and a dose is never negative."""
    varying = [column for column in columns if np.ptp(column.values) > 0]
    counters = [column for column in varying if _is_counter(column.values)]
    candidates = [column for column in varying if column not in counters] or counters[1:]
    if len(candidates) > 1:
        candidates = [column for column in candidates if column.values.min() < 0]
    if len(candidates) != 1:
        raise InputError(
            f"{name} has {len(columns)} columns of numbers, and it is not clear which holds the angles. "
            'Add a header line that calls that column "angle".'
        )
    return candidates[0]


def _refuse_stand_in(column: Column, table: Table, name: str) -> None:
    """Where the angles are missing or unreadable, a counter or a dose is all that is left to choose."""
    if column.values.min() < 0:
        return
    counts = bool((np.diff(column.values) == 1).all())
    if "" in table.rows[0][1:] or (counts and table.has_empty_column):
        cause = "has an empty column, which may be the one for the angles"
    elif _OTHER_QUANTITY.fullmatch(column.name.lower().strip()):
        cause = f"has no angles that can be read, only the column {column.name!r}"
    elif counts and any(isinstance(cell, str) and re.search(r"\d", cell) for cell in table.rows[0]):
        cause = "has no angles that can be read, only what looks like a counter"
    else:
        return
    raise InputError(
        f"{name} {cause}. Write the angles like -60.5; or, if column {column.position + 1} does hold them, "
        'add a header line that calls it "angle".'
    )


def _is_counter(values: Array) -> bool:
    return values.min() in (0, 1) and bool((np.diff(np.sort(values)) == 1).all())
