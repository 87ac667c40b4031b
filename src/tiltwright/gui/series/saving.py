"""Saving the project, autosaving it, and offering the work that an earlier window left unsaved."""

import threading
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from napari.utils.notifications import show_info, show_warning
from qtpy.QtCore import QObject, QTimer
from qtpy.QtWidgets import QFileDialog, QWidget

from tiltwright.gui.jobs import plain_words
from tiltwright.gui.widgets.basic import Button, Note, fill, row
from tiltwright.gui.workbench import Workbench
from tiltwright.io.atomic import safe_name
from tiltwright.model.errors import TiltwrightError
from tiltwright.workflow.autosave import Autosave, Recovery, recoverable
from tiltwright.workflow.project import Project
from tiltwright.workflow.project_file import PROJECT_SUFFIX, save_project

AUTOSAVE_MILLISECONDS = 1000


class Saving(QObject):
    """Each series with unsaved work has an autosave, which stays until the user saves or discards that work."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._copies: dict[tuple[Path | None, str], Autosave] = defaultdict(Autosave)
        self._pending: dict[tuple[Path | None, str], Project] = {}
        self._replaced: dict[tuple[Path | None, str], Recovery] = {}
        self._writing = threading.Lock()
        self._safe: Project | None = None
        self._warned = False
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._autosave)
        bench.project_changed.connect(self._changed)
        bench.project_opened.connect(self.mark_saved)
        bench.closed.connect(self._close)

    def ask(self, parent: QWidget) -> None:
        project = self._bench.project
        if project is not None:
            series = project.series
            offered = (series.path.parent if series.path else Path()) / (safe_name(series.name) + PROJECT_SUFFIX)
            name = QFileDialog.getSaveFileName(
                parent, "Save the project", str(offered), f"Project (*{PROJECT_SUFFIX})"
            )[0]
            if name:
                self.save(Path(name.removesuffix(".json").removesuffix(".tiltwright") + PROJECT_SUFFIX))

    def save(self, path: Path) -> None:
        project = self._bench.project
        if project is None:
            return

        def done(_: None) -> None:
            self.mark_saved(project)
            show_info(f"Saved {path}.")

        def write(_: object) -> None:
            save_project(project, path)
            with self._writing:
                self._pending.pop(_key(project), None)
                self._copies.pop(_key(project), Autosave()).discard()

        self._bench.jobs.run(f"Saving {path.name}", write, done)

    def mark_saved(self, project: Project) -> None:
        """Say that `project` is on disk, so that it needs no autosave."""
        self._safe = project

    def recover(self, recovery: Recovery) -> None:
        """Open an earlier window's autosave. It is removed only once this window has made its own."""

        def arrive(project: Project) -> None:
            self._replaced[_key(project)] = recovery
            self._bench.open_project(project)
            self._safe = None

        self._bench.jobs.run(f"Recovering {recovery.name}", lambda _: recovery.load(), arrive)

    def _changed(self) -> None:
        project = self._bench.project
        if project is not None and _holds_work(project) and not _same_work(project, self._safe):
            self._pending[_key(project)], self._safe = project, project
        if self._pending and not self._timer.isActive():
            self._timer.start(AUTOSAVE_MILLISECONDS)

    def _autosave(self) -> None:
        self._bench.jobs.preview("autosave", lambda _: self._write_pending(), self._written, self._warn, keep_up=True)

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


class RecoveryOffer(QWidget):
    """Seen only if an earlier window left unsaved work. Offers the newest first."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._saving, self._found = bench.part(Saving), recoverable()
        self.text = Note()
        self.text.setStyleSheet("font-weight: bold;")
        buttons = row(
            Button(bench, "Recover", "Open that series with its history.", self._recover, str),
            Button(bench, "Discard", "Delete that unsaved work for good. The data is not touched.", self._discard, str),
            Button(bench, "Later", "Keep it, and offer it again next time.", self._next, str),
        )
        fill(self, self.text, buttons, stretch=False).setContentsMargins(0, 0, 0, 8)
        self._show()

    def _recover(self) -> None:
        self._saving.recover(self._found[0])
        self._found.clear()
        self._show()

    def _discard(self) -> None:
        self._found[0].discard()
        self._next()

    def _next(self) -> None:
        del self._found[0]
        self._show()

    def _show(self) -> None:
        if self._found:
            self.text.setText(
                f"There is unsaved work on {self._found[0].name}, from {self._found[0].saved:%d %B, %H:%M}."
            )
        else:
            self.hide()


def _key(project: Project) -> tuple[Path | None, str]:
    return project.series.path, project.series.name


def _holds_work(project: Project) -> bool:
    return len(project.history) > 1 or project.preparation != type(project.preparation)()


def _same_work(project: Project, other: Project | None) -> bool:
    """Whether they differ at most in scores, which can be worked out again."""

    def essence(each: Project) -> list[object]:
        return [each.series, each.current, each.preparation, [(step.alignment, step.tracks) for step in each.history]]

    return other is not None and essence(project) == essence(other)
