"""STAR files, as tables of plain lists."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from tiltwright.io.tables import parse_number
from tiltwright.io.text import read_text
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError

Columns = dict[str, list[Any]]

_LONGEST_LINE = 10_000
_NAMES = ["rlnTomoName", "rlnOpticsGroupName"]
"""Read as text, or a series called 007 would become 7."""


def read_star(path: Path) -> dict[str, Columns]:
    """Each block by its name."""
    import starfile  # it imports pandas, which is slow

    text = read_text(path).replace("\xa0", " ")
    if max(map(len, text.split("\n"))) > _LONGEST_LINE:
        raise InputError(f"{path.name} has a line beyond the limit of {_LONGEST_LINE:,} characters. Check the file.")
    # starfile reads only from a file, and only plain UTF-8.
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / "plain.star"
        plain.write_text(text, encoding="utf-8")
        try:
            blocks: Any = starfile.read(plain, always_dict=True, parse_as_string=_NAMES)
        except MemoryError:
            raise
        except Exception as error:  # the parser raises whatever a wrong line leads to
            raise InputError(f"{path.name} is not a STAR file, or its rows are damaged. Check the file.") from error
    return {
        name: {label: [value] for label, value in block.items()} if isinstance(block, dict) else block.to_dict("list")
        for name, block in blocks.items()
    }


def star_numbers(table: Columns, label: str, name: str) -> Array:
    """One column of the file `name`, which must be there and hold a number in every row."""
    if label not in table:
        raise InputError(f"{name} has no column {label}. Give the files that RELION 5's alignment job wrote.")
    values = [parse_number(str(cell)) for cell in table[label]]
    if None in values:
        raise InputError(f"Row {values.index(None) + 1} of {name} has no number for {label}. Check the file.")
    return np.array(values, float)


def star_text(block: str, table: Columns) -> str:
    import pandas as pd
    import starfile

    text = starfile.to_string({block: pd.DataFrame(table)}, float_format="%.6f")
    return f"# version 50001\n\n{text[text.index(f'data_{block}') :]}"
