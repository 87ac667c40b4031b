"""Series with one file a tilt."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tiltwright.io.file_names import angles_in_names, doubt_about_names, in_order_of_names
from tiltwright.io.formats import READERS, read_file
from tiltwright.io.halves import is_by_product, with_halves
from tiltwright.io.lazy import LazyStack
from tiltwright.io.recorded import (
    mean_frame,
    recorded_series,
    with_angles,
    with_files,
    with_flat_and_dark,
    with_notice,
    with_value,
)
from tiltwright.io.text import natural_key
from tiltwright.model.arrays import Array, Stack
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

# An .emi only describes the .ser beside it, and an .npz is a bundle of arrays.
_VIEW_SUFFIXES = READERS.keys() - {".emi", ".npz"}
_FLAT = re.compile(r"(?<![a-z])(flats?|white|ref(hst)?|ff|ob)(field)?(?![a-z])", re.IGNORECASE)
_DARK = re.compile(r"(?<![a-z])(darks?|darkend|dc)(field)?(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class _Files:
    stacks: tuple[Stack, ...]
    paths: tuple[Path, ...]

    def __call__(self, index: int) -> Array:
        return self.stacks[index][0]


def view_files(folder: Path) -> list[Path]:
    """The files of the folder's most common image format, in natural order, without flats and darks."""
    return _sorted_files(folder)[0]


def files_of_views(data: Stack) -> list[Path] | None:
    """The file of each view, if `data` was read from a folder of them or by the list in an .mdoc."""
    files = data.read if isinstance(data, LazyStack) else None
    return list(files.paths) if isinstance(files, _Files) else None


def read_folder(folder: Path, views: Sequence[Path] | None = None) -> TiltSeries:
    """All of the folder's views, or only `views`, with its flats and darks."""
    every_view, flats, darks = _sorted_files(folder)
    views = every_view if views is None else views
    if not views:
        inner = [each.name for each in sorted(folder.iterdir()) if each.is_dir() and view_files(each)]
        hint = f"Open its subfolder {inner[0]}." if inner else "Open a stack, or a folder with one file a tilt."
        raise InputError(f"The folder {folder.name} holds no images. {hint}")
    series = read_views(folder, views)
    if flats or darks:
        frames = [mean_frame(read_views(folder, files).data) if files else None for files in (flats, darks)]
        series = with_notice(series, f"Took {len(flats)} files as flats and {len(darks)} as darks, by their names.")
        series = with_files(with_flat_and_dark(series, *frames), *flats, *darks)
    return series


def read_views(path: Path, files: Sequence[Path]) -> TiltSeries:
    """The series at `path` whose views are `files`, with what their metadata says."""
    parts = [_one_view(file) for file in files]
    usual = Counter(part.view_shape for part in parts).most_common(1)[0][0]
    for file, part in zip(files, parts, strict=True):
        if part.view_shape != usual:
            raise InputError(
                f"{file.name} is {part.view_shape[0]} x {part.view_shape[1]} pixels, but the other views are "
                f"{usual[0]} x {usual[1]}. Move it out of the folder, or crop the views to one size."
            )
    stacks, first = tuple(part.data for part in parts), parts[0]
    data = LazyStack(
        path, (len(parts), *usual), np.result_type(*{each.dtype for each in stacks}), _Files(stacks, tuple(files))
    )
    series = recorded_series(data, imod_reverses_rows=first.imod_reverses_rows, notices=first.notices)
    for name in ("axis", "pixel_size"):
        if name in first.sources:
            series = with_value(series, name, getattr(first, name), f"{first.sources[name]} of {files[0].name}")
    if all(part.angles is not None for part in parts):
        series = with_angles(series, [part.angles for part in parts], f"{first.sources['angles']} of each file")
    if series.angles is None:
        names = [file.stem for file in files]
        series = with_angles(series, angles_in_names(names), "the file names")
        if path.is_dir() and (doubt := doubt_about_names(names)):  # an .mdoc sets the order and the angles itself
            series = with_notice(series, doubt)
    return with_halves(with_files(series, *files), files)


def _one_view(file: Path) -> TiltSeries:
    part = read_file(file)
    if len(part) != 1:
        raise InputError(
            f"{file.name} holds {len(part)} images, but a series of files needs one in each. "
            "If it is a tilt series, open it by itself; if it is a movie, sum its frames first."
        )
    return part


def _sorted_files(folder: Path) -> tuple[list[Path], list[Path], list[Path]]:
    """Views, flats and darks."""
    images = [
        file
        for file in sorted(folder.iterdir(), key=lambda file: natural_key(file.name))
        if file.suffix.lower() in _VIEW_SUFFIXES and not file.name.startswith(".") and file.is_file()
    ]
    if not images:
        return [], [], []
    # Where the movies lie beside their sums, there are as many of each.
    counts = Counter(READERS[file.suffix.lower()] for file in images)
    usual = max(counts, key=lambda reader: (counts[reader], reader == READERS[".mrc"]))
    stems = {file.stem for file in images}
    images = [file for file in images if READERS[file.suffix.lower()] == usual and not is_by_product(file, stems)]
    # A word that most names share, as in "dark_field_012", describes the views.
    flats, darks = ([file for file in images if word.search(file.stem)] for word in (_FLAT, _DARK))
    flats, darks = (files if 2 * len(files) < len(images) else [] for files in (flats, darks))
    others = {*flats, *darks}
    return in_order_of_names([file for file in images if file not in others]), flats, darks
