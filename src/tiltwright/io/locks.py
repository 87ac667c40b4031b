"""Locks between processes. They are the system's, so one ends with its process, however that ends."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

_WAIT_SECONDS = 0.02


def try_lock(file: IO[bytes]) -> bool:
    """Lock it until it is closed; False if someone else has. On a file system without locks everyone succeeds."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass
    return True


@contextmanager
def folder_lock(folder: Path) -> Iterator[None]:
    """Wait for the other commands that are reading files of `folder` in order to replace them. Do not nest it."""
    path = folder / ".tiltwright-lock"
    try:
        file = _acquired(path)
    except OSError:  # the write itself will say what is wrong with the folder
        file = None
    try:
        yield
    finally:
        if file is not None:
            with file:
                if sys.platform == "win32":  # which removes no open file
                    file.close()
                with suppress(OSError):
                    path.unlink()


def _acquired(path: Path) -> IO[bytes]:
    """A lock counts only while its file still has the name, since each holder removes that as it leaves."""
    path.parent.mkdir(parents=True, exist_ok=True)
    while True:
        file = path.open("ab")
        with suppress(FileNotFoundError):
            if try_lock(file) and os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
        file.close()
        time.sleep(_WAIT_SECONDS)
