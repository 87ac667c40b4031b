"""Flats and darks that were saved apart from the views."""

import os
from collections.abc import Sequence
from glob import glob
from pathlib import Path

from tiltwright.io.atomic import is_zarr
from tiltwright.io.folder import average_of_files, view_files
from tiltwright.io.frames import Average, Kind
from tiltwright.io.lazy import reading
from tiltwright.io.members import split_member
from tiltwright.io.text import natural_key
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries


def folder_of(series: TiltSeries) -> Path:
    """Return the folder where relative names start, so that they hold when the data moves, and for each scan of a
    batch.
    """
    return Path.cwd() if series.path is None else series.path.parent


def calibration_names(paths: Sequence[Path], series: TiltSeries) -> str:
    """Paths from the working folder, as `read_calibration` takes them."""

    def name(path: Path) -> str:
        try:
            return Path(os.path.relpath(path.expanduser().resolve(), folder_of(series).resolve())).as_posix()
        except ValueError:  # on another Windows drive
            return path.absolute().as_posix()

    return ", ".join(map(name, paths))


def read_calibration(names: str, kind: Kind, series: TiltSeries) -> tuple[list[Average], tuple[Path, ...]]:
    """The average of each set in `names`, and the files read. Commas part the files, folders or patterns."""
    averages, files = [], list[Path]()
    for name, paths in _sets(names, series):
        if not paths:
            missing = folder_of(series) / Path(name).expanduser()
            raise InputError(
                f"The {kind}s are missing: there is no {missing}. Give a file, a folder or a pattern with *."
            )
        with reading(name):
            found = sorted(
                (file for path in paths for file in _files_of(path)), key=lambda file: natural_key(file.name)
            )
            average = average_of_files(found, kind, series.view_shape)
        if not found:
            raise InputError(f"The {kind}s are missing: {name} holds no images. Check the path.")
        if average.mean is None and kind == "flat":
            raise InputError(f"The flats in {name} are zero everywhere. Give images of the open beam.")
        if average.mean is not None and average.mean.shape != series.view_shape:
            raise InputError(
                f"The {kind}s in {name} have the shape {average.mean.shape}, but the views of {series.name} have "
                f"{series.view_shape}. Give {kind}s that were taken with the same binning and crop."
            )
        averages += [average] * (average.mean is not None)
        files += [split_member(file)[0] for file in found]
    return averages, tuple(files)


def _files_of(path: Path) -> list[Path]:
    return view_files(path) if path.is_dir() and not is_zarr(path) else [path]


def calibration_paths(names: str, series: TiltSeries) -> list[Path]:
    """The files and folders that `names` stand for, without reading them."""
    return [path for _, paths in _sets(names, series) for path in paths]


def _sets(names: str, series: TiltSeries) -> list[tuple[str, list[Path]]]:
    """Each name, with what it matches."""
    folder, names = folder_of(series), names.strip()

    def matches(name: Path) -> list[Path]:
        if split_member(folder / name)[0].exists():
            return [folder / name]
        return [folder / each for each in glob(str(name), root_dir=folder)]  # noqa: PTH207

    parts = [names] if names and (folder / names).exists() else [name.strip() for name in names.split(",")]
    return [(name, matches(Path(name).expanduser())) for name in parts if name]
