"""The .mdoc files of SerialEM and Tomography 5."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PureWindowsPath

import numpy as np

from tiltwright.io.angles import checked_degrees
from tiltwright.io.folder import read_views
from tiltwright.io.formats import READERS, read_file
from tiltwright.io.halves import with_halves, without_by_products
from tiltwright.io.lazy import require_view_count
from tiltwright.io.recorded import ignoring, with_files, with_imod_axis, with_pixel_size, with_sizes_compared
from tiltwright.io.tables import parse_number
from tiltwright.io.text import read_text
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.messages import WITH_ANGLES
from tiltwright.model.series import TiltSeries

Entries = dict[str, str]

_SAME_TILT_DEGREES = 0.05
_WORD = re.compile(r"_[A-Za-z_]+")


@dataclass(frozen=True)
class Mdoc:
    path: Path
    general: Entries
    titles: str
    sections: tuple[Entries, ...]
    """One for each view, in the order of the stack."""
    angles: Array

    def number(self, key: str) -> float | None:
        return parse_number(self.sections[0].get(key) or self.general.get(key, ""))

    def numbers(self, key: str) -> Array | None:
        """One for each section, or None unless all have it."""
        values = [parse_number(section.get(key, "")) for section in self.sections]
        return None if None in values else np.array(values)

    @property
    def imod_axis(self) -> float | None:
        """The axis by IMOD's rules, which differ for the two programs."""
        rotation = self.number("RotationAngle")
        if serialem := re.search(r"Tilt axis angle *= *(\S+?),?(?:\s|$)", self.titles):
            return parse_number(serialem[1])
        if not (tomography := re.search(r"TiltAxisAngle *= *(\S+)", self.titles)):
            return rotation - 90 if rotation is not None and "SerialEM" in self.titles else None
        title = parse_number(tomography[1].rstrip(","))
        if title is None or rotation is None:
            return None
        rules = ((-(rotation + 90), rotation), (rotation - 90, title), (90 - rotation, -title))
        return next((axis for expected, axis in rules if abs(title - expected) < 0.11), None)


def read_mdoc(path: Path) -> Mdoc:
    general: Entries = {}
    current, titles, sections = general, [], {}
    text = read_text(path).replace("\xa0", " ")
    require_view_count(text.count("ZValue"), path.name)
    for line in map(str.strip, text.split("\n")):
        key, _, value = (part.strip() for part in line.strip("[]").partition("="))
        if not line.startswith("["):
            current[key] = value
        elif key == "T":
            titles.append(value)
        else:
            current = {}
            if key == "ZValue" and value.isdecimal() and len(value) < 10:
                sections[int(value)] = current  # a view that was taken again replaces the first
    ordered = tuple(sections[index] for index in sorted(sections))
    if _is_montage(general, ordered):
        raise InputError(f"{path.name} describes a montage, not a tilt series. Blend its pieces first.")
    if not ordered:
        raise InputError(f"{path.name} has no [ZValue] sections, so it describes no tilt series. Check the file.")
    angles = [parse_number(section.get("TiltAngle", "")) for section in ordered]
    if None in angles:
        missing = sorted(sections)[angles.index(None)]
        raise InputError(f"ZValue {missing} of {path.name} has no usable TiltAngle. Give angles ", WITH_ANGLES, ".")
    return Mdoc(path, general, "\n".join(titles), ordered, checked_degrees(np.array(angles), path.name))


def read_mdoc_views(mdoc: Mdoc) -> TiltSeries:
    """The stack beside an .mdoc, or else the files that it lists, one a tilt."""
    folder, stem = mdoc.path.parent, mdoc.path.stem
    stack = PureWindowsPath(mdoc.general.get("ImageFile", stem)).name
    for name in (stem, stack, *(stem + suffix for suffix in (".mrc", ".st", ".mrcs", ".tif"))):
        if Path(name).suffix.lower() in READERS and (folder / name).is_file():
            return with_halves(read_file(folder / name), [folder / name])
    sums_in = cache(_sums_in)
    listed = [_listed_file(folder, section.get("SubFramePath", ""), sums_in) for section in mdoc.sections]
    files = [file for file in listed if file is not None]
    if not files:
        raise InputError(
            f"{mdoc.path.name} describes {len(listed)} views, but their images are missing: neither {stack} nor "
            "a file for each tilt is beside it. Put them in the same folder."
        )
    if None in listed:
        missing = PureWindowsPath(mdoc.sections[listed.index(None)].get("SubFramePath", "")).name or "a view's file"
        raise InputError(f"{mdoc.path.name} lists {missing}, which is missing. Put it in the same folder.")
    name = Path(stem).stem if Path(stem).suffix.lower() in READERS else stem
    return read_views(mdoc.path, files).replace(name=name)


def with_mdoc_geometry(series: TiltSeries, mdoc: Mdoc) -> TiltSeries:
    """The axis and pixel size, where the images' own header has none."""
    source = mdoc.path.name
    series = with_sizes_compared(series, mdoc.numbers("PixelSpacing"), source)
    if series.axis is None:
        series = with_imod_axis(series, mdoc.imod_axis, source)
    spacing = mdoc.number("PixelSpacing")
    size = [parse_number(word) or 0 for word in mdoc.general.get("ImageSize", "").split()]
    if spacing and len(size) == 2 and sorted(size) != sorted(series.view_shape):
        binning = np.sort(size) / np.sort(series.view_shape)
        if abs(binning - round(binning[0])).max() > 0.02 * binning[0]:
            return ignoring(with_files(series, mdoc.path), f"{source} describes images of another size.")
        spacing, source = spacing * round(binning[0]), f"{source}, times the binning of {round(binning[0])}"
    if series.pixel_size is None:
        series = with_pixel_size(series, spacing, "Å", source)
    elif spacing and abs(spacing / series.pixel_size - 1) > 0.02:
        series = ignoring(series, f"{source} gives another pixel size, {spacing:g} Å; the header's is used.")
    return with_files(series, mdoc.path)


def _is_montage(general: Entries, sections: tuple[Entries, ...]) -> bool:
    """Whether a tilt has several pieces. SerialEM also sets the flag for a montage of one piece."""
    places = {tuple(section["PieceCoordinates"].split()[:2]) for section in sections if "PieceCoordinates" in section}
    if places:
        return len(places) > 1
    tilts = [parse_number(section.get("TiltAngle", "")) or 0.0 for section in sections]
    repeats = np.count_nonzero(abs(np.diff(tilts)) < _SAME_TILT_DEGREES)
    return general.get("Montage", "0") != "0" and 2 * int(repeats) >= len(sections)


def _listed_file(folder: Path, recorded: str, sums_in: Callable[[Path], dict[str, Path]]) -> Path | None:
    """The path is the microscope's; here the file may lie beside the .mdoc, and may have been motion-corrected."""
    parts = PureWindowsPath(recorded)
    if not parts.stem:
        return None
    places = (folder, folder / parts.parent.name, folder / "frames")
    folders, wanted = [each for place in places for each in (place, place / "average")], _comparable(parts.stem)
    for sums in map(sums_in, folders):
        if wanted in sums:
            return sums[wanted]
        # Some programs add a word of their own, such as _aligned.
        longer = [file for stem, file in sums.items() if stem.startswith(wanted) and _WORD.fullmatch(stem, len(wanted))]
        if len(longer) == 1:
            return longer[0]
    names = [parts.name] * (parts.suffix.lower() in READERS) + [parts.stem + ".tif"]
    return next((each / name for each in places for name in names if os.path.isfile(each / name)), None)  # noqa: PTH113


def _sums_in(folder: Path) -> dict[str, Path]:
    """The MRC files of a folder that motion correction may have written as sums, by their comparable names."""
    files = list(folder.glob("[!.]*.mrc")) if os.path.isdir(folder) else []  # noqa: PTH112  It takes any name.
    # A movie may be an MRC file too. Its sum is then the one whose name has lost its dots.
    files.sort(key=lambda file: "." not in file.stem)
    return {_comparable(file.stem): file for file in without_by_products(files)}


def _comparable(stem: str) -> str:
    """RELION turns the dots in a movie's name into underscores."""
    return stem.replace(".", "_")
