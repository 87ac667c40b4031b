"""IMOD's transforms (.xf) and tilts (.tlt)."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tiltwright.io.angles import read_angles
from tiltwright.io.formats import is_read_as
from tiltwright.io.lazy import require_view_count
from tiltwright.io.mrc import header_spacing
from tiltwright.io.tables import parse_numbers
from tiltwright.io.text import read_text
from tiltwright.io.text import views_text as views_text
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.messages import WITH_ANGLES
from tiltwright.model.series import TiltSeries

_LONGEST_NAME = 200


def xf_text(xf: Array) -> str:
    """IMOD's columns. Seven decimals in the matrix are 0.001 px at the edge of the largest view."""
    rows = (np.concatenate([row[:4].round(7), row[4:].round(3)]) + 0.0 for row in xf)
    return "".join(" {:11.7f} {:11.7f} {:11.7f} {:11.7f} {:11.3f} {:11.3f}\n".format(*row) for row in rows)


def tlt_text(tilts: Array) -> str:
    """IMOD's own two decimals would be 0.2 px at the edge of a 4k view."""
    return "".join(f" {tilt:10.5f}\n" for tilt in tilts.round(5) + 0.0)


def read_xf(path: Path) -> Array:
    """(views, 6): A11 A12 A21 A22 DX DY."""
    rows = parse_numbers(read_text(path), path.name)
    if rows.shape[1] != 6:
        raise InputError(f"{path.name} has {rows.shape[1]} numbers a line, but an IMOD .xf has 6. Check the file.")
    return rows


def with_rows_reversed(xf: Array) -> Array:
    """The same transforms between raw and aligned views whose rows are both reversed. It undoes itself."""
    return xf * [1, -1, -1, 1, 1, -1]


def for_reversed_rows(alignment: Alignment) -> Alignment:
    """`with_rows_reversed` for a whole alignment, whose specimen is then mirrored in Y."""
    rigid = Alignment.from_xf(with_rows_reversed(alignment.xf), alignment.tilts, alignment.excluded)
    if (motion := alignment.motion) is None:
        return rigid
    return rigid.replace(motion=replace(motion, grids=motion.grids * [1, -1]).seen_through(np.diag([1.0, -1, 1, 1])))


def own_spacing(series: TiltSeries) -> Sequence[float]:
    """The pixel spacing that IMOD finds in the series' own file, whatever the user has said since."""
    if series.path is not None and is_read_as(series.path, ".mrc"):
        return header_spacing(series.path)
    return (series.pixel_size or 1.0,) * 3


def plain_name(name: str) -> str:
    """Make a name for files that a shell runs, and for STAR files: nothing but ASCII letters, digits and "._-".

    Any other letter becomes its code point, so that names which differ only in such letters stay apart.
    """
    spelt = re.sub(r"[^\0-\x7f]", lambda letter: f"u{ord(letter[0]):04x}", name)
    plain = re.sub(r"[^\w.-]", "_", spelt, flags=re.ASCII).lstrip(".-") or "series"
    return plain if len(plain) <= _LONGEST_NAME else distinct_name(plain, name)


def distinct_name(plain: str, name: str) -> str:
    """`plain` with a checksum of the `name` that it stands for."""
    return f"{plain[: _LONGEST_NAME - 9]}-{zlib.crc32(name.encode(errors='surrogatepass')):08x}"


def parse_views(text: str) -> list[int]:
    """A list such as "1,4-6", which counts from 1, as indices from 0."""
    indices: list[int] = []
    for part in "-".join(map(str.strip, text.split("-"))).replace(",", " ").split():
        match = re.fullmatch(r"([1-9]\d{0,5})(?:-([1-9]\d{0,5}))?", part)
        if not match:
            raise InputError(f"{text[:60]!r} is not a list of views. Count from 1 in file order, as in 1,4-6.")
        first, last = sorted((int(match[1]), int(match[2] or match[1])))
        indices += range(first - 1, last)
        require_view_count(len(indices), "The list")
    return indices


def read_imod_alignment(path: Path, angles: Array | None) -> tuple[Alignment, list[str]]:
    """An .xf with the .tlt beside it, and notes on it. `angles` stand in for a missing .tlt."""
    xf, tlt = read_xf(path), path.with_suffix(".tlt")
    tilts, notes = (
        (read_angles(tlt)[0], []) if tlt.is_file() else (angles, [f"No {tlt.name}: kept the series' angles."])
    )
    if tilts is None:
        raise InputError(f"{path.name} holds no tilt angles. Put {tlt.name} beside it, or give them ", WITH_ANGLES, ".")
    if len(tilts) != len(xf):
        other = f"{tlt.name} has {len(tilts)} angles" if tlt.is_file() else f"the series has {len(tilts)} views"
        raise InputError(f"{path.name} has {len(xf)} lines but {other}. Give an .xf with a line for every view.")
    try:
        alignment = Alignment.from_xf(xf, tilts)
    except InputError as error:
        raise InputError(f"{path.name}: {error} Check the file.") from error
    # AreTomo writes the identity for a dark view, which stands out where every other view is turned.
    dark = (xf == [1, 0, 0, 1, 0, 0]).all(axis=1)
    if dark.any() and not dark.all() and (np.abs(xf[~dark, :2] - [1, 0]).max(axis=1) > 0.02).all():
        alignment = alignment.excluding(dark)
        alignment = alignment.replace(rotations=np.where(dark, alignment.axis, alignment.rotations))
        notes.append(f"Excluded views {views_text(np.flatnonzero(dark))}, which {path.name} leaves untransformed.")
    return alignment, notes
