"""Keeping a copy of what an output would replace, and saying so."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from tiltwright.io.atomic import backed_up

_MARK = b"Tiltwright"
_MOST_NAMED = 6
_MOST_COMPARED_BYTES = 64 * 1024**2


def kept(files: Sequence[Path]) -> list[str]:
    """Back them up, and say so."""
    backups = [backed_up(file) for file in files]
    verb = "is" if len(files) == 1 else "are"
    return [f"The earlier {_named(files)} {verb} kept as {_named(backups)}."] * bool(files)


def before_replacing(path: Path) -> list[str]:
    """Back up another program's volume or report. Ours can be made again, and is only announced."""
    return _announced([path] if os.path.lexists(path) else [])


def before_moving(moves: Mapping[Path, Path]) -> list[str]:
    """The same for files that are staged to replace others. Nothing is said of one whose content will remain."""
    return _announced([old for new, old in moves.items() if os.path.lexists(old) and not _is_held_by(old, new)])


def is_ours(path: Path) -> bool:
    """Whether it is a stack, a volume or a report as Tiltwright wrote it. Other programs leave their own marks."""
    with suppress(OSError):
        if path.is_dir():
            return _MARK in (path / ".zattrs").read_bytes()
        with path.open("rb") as file:
            start = file.read(16384)
        if start[208:212] == b"MAP ":
            return start[220:224] == b"\1\0\0\0" and start[224:].startswith(_MARK)
        return bool(re.match(rb"II[*+]\0|GIF8|<!doctype html", start, re.IGNORECASE)) and _MARK in start
    return False


def _announced(files: Sequence[Path]) -> list[str]:
    ours = [file for file in files if not file.is_symlink() and is_ours(file)]
    notes = kept([file for file in files if file not in ours])
    return notes + [f"Replaced {_named(ours)}, which Tiltwright wrote earlier."] * bool(ours)


def _is_held_by(old: Path, new: Path) -> bool:
    """Whether `new` is the same as `old`, or is a table that only adds rows to it."""
    if old.is_symlink() or new.is_symlink():
        return old.is_symlink() and new.is_symlink() and old.readlink() == new.readlink()
    if max(old.stat().st_size, new.stat().st_size) > _MOST_COMPARED_BYTES:
        return False
    before, after = old.read_bytes(), new.read_bytes()
    return after.startswith(before.rstrip()) if old.suffix == ".star" else before in (after, b"")


def _named(files: Sequence[Path]) -> str:
    names = [file.name for file in files]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
