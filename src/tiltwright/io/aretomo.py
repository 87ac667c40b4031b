"""AreTomo's .aln: a rotation, a shift and a tilt for each view in use, by ascending tilt."""

import re
from pathlib import Path

import numpy as np

from tiltwright.io.binned_copies import shift_scale
from tiltwright.io.lazy import MAX_VIEWS
from tiltwright.io.tables import parse_numbers
from tiltwright.io.text import read_text
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError

_GOOD_PATCH = 0.9
"""AreTomo uses only the patches that it rates at least so high."""


def aln_text(alignment: Alignment, view_shape: tuple[int, int]) -> str:
    """Sections count from 1, as in AreTomo3 since 2.0.7."""
    order = np.argsort(alignment.tilts, kind="stable")
    lines = ["# AreTomo Alignment / Priims bprmMn", f"# RawSize = {view_shape[1]} {view_shape[0]} {len(alignment)}"]
    lines.append("# NumPatches = 0")
    for place, view in enumerate(order):
        if alignment.excluded[view]:
            lines.append(f"# DarkFrame = {place:5d} {view + 1:4d} {alignment.tilts[view]:8.2f}")
    lines += ["# AlphaOffset =     0.00", "# BetaOffset =     0.00"]
    lines.append("# SEC     ROT         GMAG       TX          TY      SMEAN     SFIT    SCALE     BASE     TILT")
    for view in alignment.included:
        x, y = alignment.shifts[view]
        lines.append(
            f"{view + 1:5d} {alignment.rotations[view]:10.4f}    1.00000 {x:10.3f} {y:10.3f}"
            f"     1.00     1.00     1.00     0.00 {alignment.tilts[view]:9.4f}"
        )
    return "\n".join(lines) + "\n"


def read_aln(path: Path, shape: tuple[int, ...] | None = None) -> tuple[Alignment, list[str]]:
    """The alignment and notes on it. Given the series' (views, rows, columns), shifts are scaled to its binning."""
    text, *local = re.split(r"#\s*Local Alignment", read_text(path))
    size = re.search(r"RawSize\s*=\s*(\d+)\s+(\d+)\s+(\d+)", text)
    rows = parse_numbers(text, path.name)
    if rows.shape[1] != 10:
        raise InputError(f"{path.name} has {rows.shape[1]} numbers a line, but an AreTomo .aln has 10. Check the file.")
    darks = np.array(re.findall(r"DarkFrame\s*=\s*(\d+)\s+(\d+)\s+([-+]?\d+\.?\d*)", text), float).reshape(-1, 3)
    views = len(rows) + len(darks)
    # AreTomo 1 and 2 leave dark views out of RawSize; AreTomo3 counts them.
    if size and views < int(size[3]) <= MAX_VIEWS:
        raise InputError(f"{path.name} is cut short: it lists {views} of its {size[3]} views. Copy it again.")
    sections, notes = _sections(rows[:, 0], darks[:, 1], path.name)
    scale = 1.0
    if size is not None and shape is not None:
        scale, scaling = shift_scale(path.name, (int(size[2]), int(size[1])), tuple(shape[1:]))
        notes += scaling
    shifts = rows[:, 3:5] * scale
    if local and re.search(r"\d", local[0]):
        notes.append(_local_cost(local[0], scale))
    # A dark view has no geometry of its own, and borrows that of the view nearest in tilt.
    nearest = np.abs(darks[:, 2:] - rows[:, 9]).argmin(axis=1)
    source, order = np.concatenate([np.arange(len(rows)), nearest]), np.argsort(sections)
    tilts = np.concatenate([rows[:, 9], darks[:, 2]])[order]
    alignment = Alignment.unaligned(tilts).replace(shifts=shifts[source[order]], rotations=rows[source[order], 1])
    return alignment.excluding(order >= len(rows)), notes


def _local_cost(text: str, scale: float) -> str:
    """A local row is: view, patch, the patch's x and y, its further shift in x and y, and whether that is good."""
    left_out = "AreTomo's local alignment is left out, since only whole views are aligned here."
    try:
        rows = parse_numbers(text, "the local block")
    except InputError:
        rows = np.empty((0, 0))
    if rows.shape[1] != 7 or not (good := rows[:, 6] >= _GOOD_PATCH).any():
        return f"{left_out} Its rows are damaged or all marked bad, so what that costs is unknown."
    lengths = scale * np.hypot(*rows[good, 4:6].T)
    typical, most = np.sqrt(np.mean(lengths**2)), lengths.max()
    return f"{left_out} That costs {typical:.2f} px RMS at its patches, and {most:.2f} px at most."


def _sections(used: Array, dark: Array, name: str) -> tuple[Array, list[str]]:
    """The file index of each row and then of each dark view. Nothing in the file says whether they count from 1."""
    views = len(used) + len(dark)
    for first in (0, 1):
        if np.array_equal(np.sort(np.concatenate([used, dark])), np.arange(views) + first):
            return (np.concatenate([used, dark]) - first).astype(int), []
    # Some versions write 0 as the section of every dark view; those then fill the gaps, in order.
    fitting = [first for first in (1, 0) if len(np.setdiff1d(np.arange(views) + first, used)) == len(dark)]
    if not fitting:
        raise InputError(f"The section numbers in {name} do not cover its {views} views. Check the file.")
    first = fitting[0]
    gaps = np.setdiff1d(np.arange(views) + first, used)
    gaps = gaps if used[0] < used[-1] else gaps[::-1]
    doubt = [f"{name} does not show whether its sections count from 0 or 1; took 1."] * (len(fitting) > 1)
    return (np.concatenate([used, gaps]) - first).astype(int), doubt
