"""Series with one file a tilt."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tiltwright.io.file_names import angles_in_names, doubt_about_names
from tiltwright.io.folder_layout import is_views_of_scan, layout_of
from tiltwright.io.formats import read_file
from tiltwright.io.frames import Average, Kind, averaged, with_calibration
from tiltwright.io.halves import with_halves
from tiltwright.io.lazy import LazyStack
from tiltwright.io.recorded import (
    ignoring,
    recorded_series,
    with_angles,
    with_files,
    with_notice,
    with_sizes_compared,
    with_value,
)
from tiltwright.model.arrays import Array, Stack
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

_MOST_NAMED = 4


@dataclass(frozen=True)
class _Files:
    stacks: tuple[Stack, ...]
    paths: tuple[Path, ...]

    def __call__(self, index: int) -> Array:
        return self.stacks[index][0]


def view_files(folder: Path) -> list[Path]:
    """The files of the folder's most common image format, in natural order, without flats and darks."""
    return layout_of(folder).views


def files_of_views(data: Stack) -> list[Path] | None:
    """The file of each view, if `data` was read from a folder of them or by the list in an .mdoc."""
    files = data.read if isinstance(data, LazyStack) else None
    return list(files.paths) if isinstance(files, _Files) else None


def read_folder(folder: Path, views: Sequence[Path] | None = None) -> TiltSeries:
    """All of the folder's views, or only `views`, with its flats and darks."""
    layout = layout_of(folder)
    views = layout.views if views is None else views
    if not views:
        inner = [each.name for each in sorted(folder.iterdir()) if each.is_dir() and view_files(each)]
        hint = f"Open its subfolder {inner[0]}." if inner else "Open a stack, or a folder with one file a tilt."
        raise InputError(f"The folder {folder.name} holds no images. {hint}")
    series, taken = read_views(folder, views), set(views)
    named = (layout.flats, layout.darks, layout.others)
    flats, darks, others = ([file for file in files if file not in taken] for files in named)
    if others:
        series = ignoring(series, f"Left out {_named(others)}, which by their names are no views.")
    if flats or darks:
        series = with_notice(series, f"Took {len(flats)} files as flats and {len(darks)} as darks, by their names.")
        shape = series.view_shape
        series = with_calibration(
            series, average_of_files(flats, "flat", shape), average_of_files(darks, "dark", shape)
        )
    elif is_views_of_scan(folder):
        series = with_notice(series, f"Flats or darks lie beside this folder. To use them, open {folder.parent}.")
    return with_files(series, *flats, *darks)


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
    sizes = [part.pixel_size for part in parts]
    for name, place in (("axis", 0), ("pixel_size", sizes.index(Counter(sizes).most_common(1)[0][0]))):
        if name in parts[place].sources:
            source = f"{parts[place].sources[name]} of {files[place].name}"
            series = with_value(series, name, getattr(parts[place], name), source)
    series = with_sizes_compared(series, sizes, "their files' headers")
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


def average_of_files(files: Sequence[Path], kind: Kind, shape: tuple[int, int]) -> Average:
    """Each file may hold one frame or many. Files of another size count only where none has that of the views."""
    stacks = {file: read_file(file).data for file in files}
    shapes = [each.shape[1:] for each in stacks.values()]
    usual = shapes[0] if shapes and shape not in shapes else shape
    places = [
        (file, index) for file, each in stacks.items() if each.shape[1:] == usual for index in range(each.shape[0])
    ]
    if not places:
        return Average()
    labels = [
        file.name if stacks[file].shape[0] == 1 else f"frame {index + 1} of {file.name}" for file, index in places
    ]
    frames = LazyStack(files[0], (len(places), *usual), "f8", lambda at: stacks[places[at][0]][places[at][1]])
    average = averaged(frames, kind, labels=labels)
    misfits = [file for file, each in stacks.items() if each.shape[1:] != usual]
    note = f"Left out {_named(misfits)} from the {kind}s, for being of another size."
    return replace(average, notes=(*average.notes, *[note] * bool(misfits)))


def _named(files: Sequence[Path]) -> str:
    more = f" and {len(files) - _MOST_NAMED} more" if len(files) > _MOST_NAMED else ""
    return ", ".join(file.name for file in files[:_MOST_NAMED]) + more
