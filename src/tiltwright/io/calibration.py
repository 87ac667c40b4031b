"""Flats and darks that were saved apart from the views."""

import os
from collections.abc import Sequence
from glob import glob
from pathlib import Path

from tiltwright.io.atomic import inputs_of
from tiltwright.io.reading import open_files, open_views
from tiltwright.io.recorded import mean_frame
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries


def folder_of(series: TiltSeries) -> Path:
    """Where relative names start, so that they hold when the data moves, and for each scan of a batch."""
    return Path.cwd() if series.path is None else series.path.parent


def calibration_names(paths: Sequence[Path], series: TiltSeries) -> str:
    """Paths from the working folder, as `read_calibration` takes them."""

    def name(path: Path) -> str:
        try:
            return Path(os.path.relpath(path.expanduser().resolve(), folder_of(series).resolve())).as_posix()
        except ValueError:  # on another Windows drive
            return path.absolute().as_posix()

    return ", ".join(map(name, paths))


def read_calibration(names: str, what: str, series: TiltSeries) -> tuple[list[Array], tuple[Path, ...]]:
    """The mean image of each set in `names`, and the files read. Commas part the files, folders or patterns."""
    means, files = [], list[Path]()
    for name, paths in _sets(names, series):
        if not paths:
            missing = folder_of(series) / Path(name).expanduser()
            raise InputError(
                f"The {what} are missing: there is no {missing}. Give a file, a folder or a pattern with *."
            )
        frames = open_files(paths) if len(paths) > 1 else open_views(paths[0])
        if frames.view_shape != series.view_shape:
            raise InputError(
                f"The {what} in {name} have the shape {frames.view_shape}, but the views of {series.name} have "
                f"{series.view_shape}. Give {what} that were taken with the same binning and crop."
            )
        if (mean := mean_frame(frames.data)) is not None:
            means.append(mean)
        elif what == "flats":
            raise InputError(f"The flats in {name} are zero everywhere. Give images of the open beam.")
        files += inputs_of(frames)
    return means, tuple(files)


def calibration_paths(names: str, series: TiltSeries) -> list[Path]:
    """The files and folders that `names` stand for, without reading them."""
    return [path for _, paths in _sets(names, series) for path in paths]


def _sets(names: str, series: TiltSeries) -> list[tuple[str, list[Path]]]:
    """Each name, with what it matches."""
    folder, names = folder_of(series), names.strip()

    def matches(name: Path) -> list[Path]:
        if (folder / name).exists():
            return [folder / name]
        return [folder / each for each in glob(str(name), root_dir=folder)]  # noqa: PTH207

    parts = [names] if names and (folder / names).exists() else [name.strip() for name in names.split(",")]
    return [(name, matches(Path(name).expanduser())) for name in parts if name]
