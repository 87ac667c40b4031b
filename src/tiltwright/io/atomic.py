"""Writes that happen whole or not at all, and never replace an input."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count, product
from pathlib import Path

from tiltwright.model.errors import InputError, TiltwrightError
from tiltwright.model.series import TiltSeries

_ZARR_MARKERS = ("zarr.json", ".zarray", ".zgroup")


class OutputError(TiltwrightError):
    """A result cannot be written. What was there before is untouched."""


def inputs_of(series: TiltSeries) -> tuple[Path, ...]:
    """What no output made from `series` may replace."""
    return tuple(dict.fromkeys((series.path, *series.files))) if series.path else series.files


def safe_name(name: str) -> str:
    """A series' name, which may be any layer's, as a file name on any system."""
    return re.sub(r'[\0-\x1f/\\:*?"<>|]', "_", name).lstrip(". ")[:200] or "series"


def is_zarr(path: Path) -> bool:
    return any((path / marker).is_file() for marker in _ZARR_MARKERS)


def check_output(path: Path | str, inputs: Iterable[Path] = ()) -> None:
    """Make the folder of `path` and refuse now what could not be written later."""
    path = Path(path)
    with _explained(path):
        _refuse_inputs([path], inputs)
        path.parent.mkdir(parents=True, exist_ok=True)
        probe = _beside(path)
        probe.touch()
        probe.unlink()


def require_space(path: Path | str, size: int) -> None:
    """Refuse `size` bytes that cannot fit. A memory map on a full disk kills the process instead of raising."""
    folder = next(parent for parent in Path(path).absolute().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    if size > free:
        raise OutputError(
            f"Cannot write {path}: it needs {size / 1e6:,.0f} MB and the disk has {free / 1e6:,.0f} MB free. "
            "Free some space or choose another folder."
        )


@contextmanager
def atomic_write(path: Path | str, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block ends well."""
    path = Path(path)
    with _staged(path, inputs) as temporary:
        _refuse_folder(path)
        yield temporary
        _flush(temporary)
        temporary.replace(path)


@contextmanager
def atomic_folder(path: Path | str, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder that becomes the Zarr store `path`. Only an earlier store is ever replaced."""
    path = Path(path)
    with _staged(path, inputs) as temporary:
        if path.exists() and not is_zarr(path) and (path.is_file() or any(path.iterdir())):
            raise OutputError(f"Cannot write {path}: something else has that name. Choose another name.")
        temporary.mkdir()
        yield temporary
        earlier = path.rename(_beside(path)) if path.exists() else None
        try:
            temporary.rename(path)
        except OSError:
            if earlier:
                earlier.rename(path)
            raise
        if earlier:
            _remove(earlier)


@contextmanager
def atomic_files(folder: Path | str, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder whose files move into `folder` once all of them are written."""
    with staging_folder(Path(folder)) as staging:
        yield staging
        move_files(checked_moves(staging, Path(folder), inputs))


@contextmanager
def staging_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty, hidden folder inside `folder`, and remove it afterwards."""
    staging = _beside(folder / "files")
    try:
        with _explained(folder):
            folder.mkdir(parents=True, exist_ok=True)
            staging.mkdir()
            yield staging
    finally:
        _remove(staging)


def checked_moves(staging: Path, folder: Path, inputs: Iterable[Path] = ()) -> dict[Path, Path]:
    """Return where each staged file is to go, once nothing speaks against it. A subfolder is added to, not replaced."""
    files = (file for file in sorted(staging.rglob("*")) if file.is_symlink() or not file.is_dir())
    moves, sources = {file: folder / file.relative_to(staging) for file in files}, list(inputs)
    opened_through = set(map(_own_place, sources))
    # Replacing a link leaves the file that it points to alone, unless an input was opened through that link.
    at_risk = [each for each in moves.values() if not each.is_symlink() or _own_place(each) in opened_through]
    _refuse_inputs(at_risk, sources)
    for file, target in moves.items():
        _refuse_folder(target)
        _flush(file)
        target.parent.mkdir(parents=True, exist_ok=True)
    return moves


def move_files(moves: Mapping[Path, Path]) -> None:
    for file, target in moves.items():
        file.replace(target)


def backed_up(path: Path) -> Path:
    """Give what is about to be replaced a second name: NAME~, or NAME~2 and so on if that is taken."""
    for number in count(1):
        backup = path.with_name(f"{path.name}~{number if number > 1 else ''}")
        if not os.path.lexists(backup):
            break
        if os.path.samestat(backup.lstat(), path.lstat()):
            return backup
    with _explained(backup):
        if path.is_symlink():
            backup.symlink_to(path.readlink())
        elif path.is_dir():
            shutil.copytree(path, backup, copy_function=_link_or_copy)
        else:
            _link_or_copy(path, backup)
    return backup


def write_text(path: Path | str, text: str, inputs: Iterable[Path] = ()) -> None:
    with atomic_write(path, inputs) as temporary:
        temporary.write_bytes(encoded(text))


def encoded(text: str) -> bytes:
    """UTF-8, whatever a file name in `text` held."""
    return text.encode(errors="replace")


@contextmanager
def _staged(path: Path, inputs: Iterable[Path]) -> Iterator[Path]:
    check_output(path, inputs)
    temporary = _beside(path)
    try:
        with _explained(path):
            yield temporary
    finally:
        _remove(temporary)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error that names the way out."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            cause = "the disk is full. Free some space or choose another folder"
        elif error.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
            cause = "the folder is read-only, or the file is in use. Choose another folder"
        elif error.errno in (errno.EEXIST, errno.ENOTDIR):
            cause = "a file is where a folder should be. Choose another folder"
        else:
            cause = (
                f"the write failed ({error.strerror or error}). Check that the disk has room, or choose another folder"
            )
        raise OutputError(f"Cannot write {path}: {cause}.") from error


def _refuse_inputs(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    sources = list(map(Path, inputs))
    for target in targets:
        # Writing into a Zarr store changes it as much as replacing it.
        touched = [each for each in target.resolve().parents if is_zarr(each)] + [target] * target.exists()
        for place, source in product(touched, sources):
            holds = target.is_dir() and target.resolve() in source.resolve().parents
            if source.exists() and (holds or place.samefile(source)):
                raise InputError(f"Writing {target} would overwrite the input {source.name}. Write somewhere else.")


def _own_place(path: Path) -> Path:
    return path.parent.resolve() / path.name


def _link_or_copy(original: Path | str, copy: Path | str) -> None:
    try:
        os.link(original, copy)
    except OSError:  # not on every file system
        shutil.copyfile(original, copy)


def _refuse_folder(path: Path) -> None:
    if path.is_dir():
        raise OutputError(f"Cannot write {path}: a folder has that name. Give a file name.")


def _beside(path: Path) -> Path:
    return path.parent / f".partial-{uuid.uuid4().hex[:12]}{''.join(path.suffixes[-2:])[-24:]}"


def _flush(path: Path) -> None:
    if not path.is_symlink():
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
