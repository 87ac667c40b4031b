"""A copy of the window's project that outlives a crash."""

import os
import shutil
import threading
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from tempfile import mkdtemp
from typing import IO

from platformdirs import user_state_path

from tiltwright.io.atomic import check_output, safe_name
from tiltwright.io.locks import try_lock
from tiltwright.workflow.project.file import PROJECT_SUFFIX, load_project, save_project
from tiltwright.workflow.project.history import Project


def autosave_folder() -> Path:
    """TILTWRIGHT_AUTOSAVE overrides it."""
    return Path(os.environ.get("TILTWRIGHT_AUTOSAVE") or user_state_path("tiltwright", appauthor=False) / "autosave")


class Autosave:
    """One window's folder of autosaves. Its lock is the system's, so it ends with the process, however that ends."""

    def __init__(self) -> None:
        self._folder: Path | None = None
        self._held: IO[bytes] | None = None
        self._busy = threading.Lock()

    def save(self, project: Project) -> None:
        """Replace the copy. The first save of a series that has no file also writes its views."""
        with self._busy:
            if self._folder is None:
                check_output(autosave_folder() / "window")
                self._folder = Path(mkdtemp(prefix="window-", dir=autosave_folder()))
                self._held = _locked(self._folder)
            save_project(project, self._folder / (safe_name(project.series.name) + PROJECT_SUFFIX))

    def discard(self) -> None:
        """Remove the copies, after a clean exit or once the user has saved."""
        with self._busy:
            if self._held is not None:
                self._held.close()
            if self._folder is not None:
                shutil.rmtree(self._folder, ignore_errors=True)
            self._folder = self._held = None


@dataclass(frozen=True)
class Recovery:
    """The last autosave of a series from a window that ended without removing it."""

    path: Path
    saved: datetime

    @property
    def name(self) -> str:
        return self.path.name.removesuffix(PROJECT_SUFFIX)

    def load(self) -> Project:
        """The project. It stays usable after `discard`."""
        project = load_project(self.path)
        series = project.series
        if series.path is None or series.path.parent != self.path.parent.resolve():
            return project
        return replace(project, series=series.replace(data=series.data[:], path=None))

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
        if not any(self.path.parent.glob(f"[!.]*{PROJECT_SUFFIX}")):
            shutil.rmtree(self.path.parent, ignore_errors=True)


def recoverable() -> list[Recovery]:
    """Newest first. The autosaves of windows that are still open are left alone."""
    found = []
    for folder in autosave_folder().glob("window-*"):
        if (held := _locked(folder)) is not None:
            held.close()
            files = folder.glob(f"[!.]*{PROJECT_SUFFIX}")
            found += [Recovery(file, datetime.fromtimestamp(file.stat().st_mtime)) for file in files]
    return sorted(found, key=lambda recovery: recovery.saved, reverse=True)


def _locked(folder: Path) -> IO[bytes] | None:
    """The folder's lock, held until it is closed; None if someone else has it."""
    try:
        file = (folder / "lock").open("ab")
    except OSError:
        return None
    if try_lock(file):
        return file
    file.close()
    return None
