"""AreTomo's .aln: a rotation, a shift and a tilt for each view in use, and then its patches."""

import re
from pathlib import Path

import numpy as np

from tiltwright.io.angles import checked_degrees
from tiltwright.io.binned_copies import shift_scale
from tiltwright.io.handover.pairing import nearest_of
from tiltwright.io.handover.patches import Patches
from tiltwright.io.lazy import MAX_VIEWS, require_view_count
from tiltwright.io.tables import parse_numbers
from tiltwright.io.text import read_text
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError


def aln_text(
    alignment: Alignment,
    view_shape: tuple[int, int],
    patches: Patches | None = None,
    thickness: int = 0,
    pretilt: float = 0.0,
) -> str:
    """AreTomo applies the rows to the stack's views in turn, whatever their sections say. Those count from 1.

    `pretilt` is the offset that the tilts already include.
    """
    used = np.flatnonzero(~alignment.excluded)
    lines = ["# AreTomo Alignment / Priims bprmMn", f"# RawSize = {view_shape[1]} {view_shape[0]} {len(alignment)}"]
    lines.append(f"# NumPatches = {patches.good.shape[1] if patches else 0}")
    for view in np.flatnonzero(alignment.excluded):
        lines.append(f"# DarkFrame = {view:5d} {view + 1:4d} {alignment.tilts[view]:8.2f}")
    lines += [f"# AlphaOffset = {pretilt:z8.2f}", "# BetaOffset =     0.00", f"# Thickness = {thickness}"]
    lines.append("# SEC     ROT         GMAG       TX          TY      SMEAN     SFIT    SCALE     BASE     TILT")
    for view in used:
        x, y = alignment.shifts[view]
        lines.append(
            f"{view + 1:5d} {alignment.rotations[view]:10.4f}    1.00000 {x:10.3f} {y:10.3f}"
            f"     1.00     1.00     1.00     0.00 {alignment.tilts[view]:9.4f}"
        )
    if patches:
        lines += ["# Local Alignment", *patches.of_views(used).lines()]
    return "\n".join(lines) + "\n"


def read_aln(
    path: Path, shape: tuple[int, ...] | None = None, exposure_order: Array | None = None
) -> tuple[Alignment, list[str]]:
    """The alignment and notes on it. Given the series' (views, rows, columns), shifts are scaled to its binning."""
    text, *local = re.split(r"#\s*Local Alignment", read_text(path))
    size = re.search(r"RawSize\s*=\s*(\d{1,9})\s+(\d{1,9})\s+(\d{1,9})", text)
    rows = parse_numbers(text, path.name)
    if rows.shape[1] != 10:
        raise InputError(f"{path.name} has {rows.shape[1]} numbers a line, but an AreTomo .aln has 10. Check the file.")
    darks = np.array(re.findall(r"DarkFrame\s*=\s*(\d+)\s+(\d+)\s+([-+]?\d+\.?\d*)", text), float).reshape(-1, 3)
    views = len(rows) + len(darks)
    require_view_count(views, path.name)
    checked_degrees(np.concatenate([rows[:, 9], darks[:, 2]]), path.name)
    # AreTomo 1 and 2 leave dark views out of RawSize; AreTomo3 counts them.
    if size and views < int(size[3]) <= MAX_VIEWS:
        raise InputError(f"{path.name} is cut short: it lists {views} of its {size[3]} views. Copy it again.")
    sections, notes = _sections(rows[:, 0], darks[:, 1], path.name)
    scale, own_shape = 1.0, (shape[1], shape[2]) if shape else None
    view_shape = (int(size[2]), int(size[1])) if size else own_shape
    if view_shape and own_shape:
        scale, scaling = shift_scale(path.name, view_shape, own_shape)
        notes += scaling
    # A dark view has no geometry of its own, and borrows that of the view nearest in tilt.
    nearest = nearest_of(darks[:, 2], rows[:, 9])
    source, order = np.concatenate([np.arange(len(rows)), nearest]), np.argsort(sections)
    tilts = np.concatenate([rows[:, 9], darks[:, 2]])[order]
    own = rows[source[order]]
    turned = Alignment.unaligned(tilts).replace(shifts=own[:, 3:5], rotations=own[:, 1], excluded=order >= len(rows))
    if not (local and re.search(r"\d", local[0])):
        return turned.scaled(scale), notes
    try:
        if not view_shape or not min(view_shape):
            raise InputError("The file does not give the size of its views.")
        patches = Patches.parsed(local[0], len(rows), view_shape).of_views(source[order])
    except InputError as problem:
        return turned.scaled(scale), [*notes, f"AreTomo's local block is left out, at an unknown cost. {problem}"]
    # A file for another number of views is refused later, in better words.
    fits = exposure_order is not None and len(exposure_order) == views
    alignment, error = patches.added_to(turned, exposure_order if fits else None)
    return alignment.scaled(scale), [*notes, f"Its local block became local motion, to {error * scale:.2f} px RMS."]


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
