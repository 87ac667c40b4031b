"""The lines of a plot, and their export as a figure or a table."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from tiltwright.gui.widgets.theme import LIGHT_LINES
from tiltwright.io.atomic import atomic_write
from tiltwright.io.spreadsheets import csv_text
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError

MARKS = {"line": "-", "dashed": "--", "dots": ".", "joined dots": ".-", "crosses": "x"}


@dataclass(frozen=True, eq=False)
class Line:
    name: str
    x: Array
    y: Array
    """NaN leaves a gap."""
    colour: int | None = 0
    """An index into the theme's colours, or None for grey."""
    style: Literal["line", "dashed", "dots", "joined dots", "crosses"] = "line"
    in_legend: bool = True
    sets_scale: bool = True
    """False for a line that is only there for comparison, and may run off the plot."""


def save_plot(path: Path, lines: Sequence[Line], x_label: str, y_label: str) -> None:
    """Write PNG, SVG or CSV, by the path's suffix. Figures are drawn on white, whatever the theme."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in ("png", "svg", "csv"):
        raise InputError(f"{path.name} must end in .png, .svg or .csv.")
    content = _table(lines, x_label, y_label) if kind == "csv" else _figure(lines, x_label, y_label, kind)
    with atomic_write(path) as temporary:
        temporary.write_bytes(content)


def _table(lines: Sequence[Line], x_label: str, y_label: str) -> bytes:
    rows = [
        [line.name, f"{x:.8g}", "" if np.isnan(y) else f"{y:.8g}"]
        for line in lines
        for x, y in zip(line.x, line.y, strict=True)
    ]
    text = csv_text([["Line", x_label, y_label], *rows], "\r\n")
    return text.encode("utf-8-sig")  # without the mark, Excel garbles the degree sign


def _figure(lines: Sequence[Line], x_label: str, y_label: str, kind: str) -> bytes:
    from matplotlib.figure import Figure  # slow to import, and seldom needed

    figure = Figure(figsize=(5, 3.4), dpi=200, layout="constrained")
    axes = figure.subplots()
    for line in lines:
        colour = "grey" if line.colour is None else LIGHT_LINES[line.colour % len(LIGHT_LINES)]
        axes.plot(line.x, line.y, MARKS[line.style], color=colour, label=line.name if line.in_legend else None)
    axes.set(xlabel=x_label, ylabel=y_label)
    if any(line.in_legend and line.name for line in lines):
        axes.legend(frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format=kind)
    return picture.getvalue()
