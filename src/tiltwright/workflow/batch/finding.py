"""Which series a folder holds."""

import re
from pathlib import Path

from tiltwright.io.atomic import is_zarr
from tiltwright.io.folder import view_files
from tiltwright.io.formats import READERS, read_file
from tiltwright.io.halves import without_by_products
from tiltwright.io.reading import browse_series
from tiltwright.io.text import natural_key
from tiltwright.model.errors import InputError
from tiltwright.workflow.batch.folder import is_batch_output
from tiltwright.workflow.project.file import PROJECT_SUFFIX

DEEPEST = 2
"""Levels of subfolders that are searched."""
_DERIVED = (".ali", ".preali", ".rec", ".emi")
_CALIBRATION = re.compile(r"(flat|dark|white|gain)s?[\W\d_]*(before|after)?[\W\d_]*", re.IGNORECASE)


def holds_many(path: Path) -> bool:
    """Whether it is a folder of series, or a batch's output, and not the views of one series."""
    if not path.is_dir() or is_zarr(path):
        return False
    if is_batch_output(path) or len(_files(path, ".mdoc")) > 1:
        return True
    return not _is_one_series(path) and bool(series_in(path))


def series_in(folder: Path, depth: int = DEEPEST) -> list[Path]:
    """Stacks, projects, and subfolders with one file a tilt. A stack that cannot be read is listed, to say why."""
    projects = _files(folder, PROJECT_SUFFIX)
    taken = {file.name.removesuffix(PROJECT_SUFFIX) for file in projects}
    stacks = [file for file in without_by_products(_files(folder, *READERS)) if _is_stack(file)]
    mdocs = _files(folder, ".mdoc")
    # An .mdoc beside its stack is found with the stack. One without lists files that are single views, or movies.
    named = {name for file in stacks for name in (file.name, file.stem)}
    if own_mdocs := [file for file in mdocs if file.stem not in named]:
        with_mdoc = {file.stem for file in mdocs}
        stacks = own_mdocs + [file for file in stacks if {file.name, file.stem} & with_mdoc]
    found = projects + [file for file in stacks if file.stem not in taken and ".views-" not in file.name]
    for inner in sorted(folder.iterdir(), key=lambda each: natural_key(each.name)) if depth else ():
        if inner.is_dir() and not (inner.name.startswith(".") or _is_no_series(inner) or is_batch_output(inner)):
            found += [inner] if is_zarr(inner) or _is_one_series(inner) else series_in(inner, depth - 1)
    return found


def _files(folder: Path, *endings: str) -> list[Path]:
    files = (file for file in folder.iterdir() if file.name.lower().endswith(endings) and file.is_file())
    return sorted((file for file in files if not file.name.startswith(".")), key=lambda file: natural_key(file.name))


def _is_no_series(path: Path) -> bool:
    return path.suffix.lower() in _DERIVED or ".volume." in path.name or bool(_CALIBRATION.fullmatch(path.stem))


def _is_stack(file: Path) -> bool:
    try:
        return not _is_no_series(file) and len(read_file(file)) > 1
    except InputError:
        return True


def _is_one_series(folder: Path) -> bool:
    if len(_files(folder, ".mdoc")) > 1 or not (view_files(folder) or _files(folder, ".mdoc")):
        return False
    try:
        return len(browse_series(folder)) > 2
    except InputError:  # views that do not fit together are one series still, whose refusal the user should see
        return len(files := view_files(folder)) > 2 and not any(map(_is_stack, files[:3]))
