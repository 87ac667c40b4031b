"""Saving and autosaving the project."""

import itertools
import threading
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from qtpy.QtCore import QObject, QTimer
from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.shell.jobs import plain_words
from tiltwright.gui.shell.notices import show_info, show_warning
from tiltwright.gui.widgets.dialogs import ask_to_save
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import TiltwrightError
from tiltwright.workflow.project.autosave import Autosave, Recovery
from tiltwright.workflow.project.file import PROJECT_SUFFIX, as_project_path, save_project
from tiltwright.workflow.project.history import Project

AUTOSAVE_MILLISECONDS = 1000
_Key = tuple[Path | None, str, int]
"""A series, and which opening of it: work that starts afresh must not replace the work before."""


class Saving(QObject):
    """Each series with unsaved work has an autosave, which stays until the user saves or discards that work."""

    def __init__(self, state: DocumentState) -> None:
        super().__init__()
        self._state = state
        self._copies: dict[_Key, Autosave] = defaultdict(Autosave)
        self._pending: dict[_Key, Project] = {}
        self._replaced: dict[_Key, Recovery] = {}
        self._openings: dict[int, tuple[Alignment, int]] = {}
        """These are keyed by the identity of the alignment that a history starts from, which is held so that no other
        takes it.
        """
        self._numbers, self._opening = itertools.count(1), 0
        self._writing = threading.Lock()
        self._safe: Project | None = None
        self._files: dict[_Key, Path] = {}
        """The file where each project was last saved, or opened from."""
        self._warned = False
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._autosave)
        state.project_changed.connect(self._changed)
        state.project_opened.connect(self.mark_saved)
        state.closed.connect(self._close)

    def save_again(self, parent: QWidget) -> None:
        """Into the project's own file. It asks for a name only if there is none yet."""
        project = self._state.project
        if project is not None and (file := self._files.get(self._key(project))) is not None:
            self.save(file)
        elif project is not None:
            self.ask(parent)

    def remember_file(self, project: Project, file: Path) -> None:
        self._files[self._key(project)] = file

    def ask(self, parent: QWidget) -> None:
        if self._state.blocked():
            return
        kinds = {f"Project (*{PROJECT_SUFFIX})": PROJECT_SUFFIX}
        ask_to_save(self._state, parent, "Save the project", kinds, lambda path: self.save(as_project_path(path)))

    def save(self, path: Path) -> None:
        self._state.gathering.emit()
        project = self._state.project
        if project is None:
            return
        key = self._key(project)

        def done(_: None) -> None:
            self.mark_saved(project)
            self.remember_file(project, path)
            show_info(f"Saved {path.name}.")

        def write(_: object) -> None:
            save_project(project, path)
            self._discard(key)

        self._state.jobs.run(f"Saving {path.name}", write, done)

    def mark_saved(self, project: Project) -> None:
        """Say that `project` is on disk, so that it needs no autosave."""
        self._safe = project

    def forget(self, project: Project) -> None:
        """Remove the autosave of a project that has been written elsewhere."""
        self._discard(self._key(project))

    def adopt(self, project: Project, recovery: Recovery) -> None:
        """Take over an earlier window's autosave. It is removed only once this window has made its own."""
        self._opening = next(self._numbers)
        key = self._key(project)
        self._pending[key], self._replaced[key] = project, recovery
        self._timer.start(0)

    def _discard(self, key: _Key) -> None:
        with self._writing:
            self._pending.pop(key, None)
            if key in self._replaced:
                self._replaced.pop(key).discard()
            self._copies.pop(key, Autosave()).discard()

    def _key(self, project: Project) -> _Key:
        root = project.history[0].alignment
        return project.series.path, project.series.name, self._openings.setdefault(id(root), (root, self._opening))[1]

    def _changed(self) -> None:
        project = self._state.project
        self._opening = next(self._numbers) if project is None else self._key(project)[-1]
        if project is not None and project.holds_work and not project.is_same_work(self._safe):
            self._pending[self._key(project)], self._safe = project, project
        if self._pending and not self._timer.isActive():
            self._timer.start(AUTOSAVE_MILLISECONDS)

    def _autosave(self) -> None:
        self._state.jobs.preview("autosave", lambda _: self._write_pending(), self._written, self._warn, keep_up=True)

    def _write_pending(self) -> None:
        with self._writing:
            for key in list(self._pending):
                self._copies[key].save(self._pending.pop(key))
                if key in self._replaced:
                    self._replaced.pop(key).discard()

    def _written(self, _: None) -> None:
        self._warned = False

    def _warn(self, error: Exception) -> None:
        self._safe = None
        if not self._warned:
            self._warned = True
            show_warning(f"Autosaving failed, so save the project yourself. {plain_words(error)}")

    def _close(self) -> None:
        self._timer.stop()
        with suppress(TiltwrightError, OSError):  # no window is left to say it in
            self._write_pending()
