"""The window's list of series: which of them is open, and the batch that runs on the rest."""

import weakref
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from qtpy.QtCore import QObject, Qt, Signal

from tiltwright.gui.shell.jobs import Jobs, notify
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.series.saving import Saving
from tiltwright.model.errors import InputError, TiltwrightError
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.workflow.batch.folder import Mark, Outcome
from tiltwright.workflow.batch.listing import Entry, entries_in, entry_for, send_results_to
from tiltwright.workflow.batch.recipe import Recipe
from tiltwright.workflow.batch.run import Order, run_batch
from tiltwright.workflow.cluster import connected
from tiltwright.workflow.document.glance import volume_file
from tiltwright.workflow.project.autosave import Recovery
from tiltwright.workflow.project.history import Project


class SeriesList(QObject):
    """Only one series is open at a time, so memory does not grow with the list."""

    grown = Signal()
    """There are more `entries`."""
    changed = Signal()
    """What is known of them, or which is `current`."""
    _finished = Signal(object, object)

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._saving = bench, bench.part(Saving)
        self.entries: list[Entry] = []
        self.current: Entry | None = None
        self.jobs = Jobs()
        """Apart from the window's, so that a series can be corrected while the rest run."""
        self._as_opened: Project | None = None
        """The current entry's project, as far as it is on disk."""
        self._volume_wanted: Entry | None = None
        bench.jobs.busy_changed.connect(self._open_wanted_volume, Qt.ConnectionType.QueuedConnection)
        self._finished.connect(self._take_outcome, Qt.ConnectionType.QueuedConnection)
        self.jobs.busy_changed.connect(self._batch_ended)
        bench.project_changed.connect(self._follow_project)
        bench.leaving.connect(self._leave)
        bench.closed.connect(self.jobs.close)
        self._follow_project()

    def add_folder(self, folder: Path) -> None:
        """List its series, and open the first if no listed one is open."""

        def done(found: list[Entry]) -> None:
            known = {(each.path, each.folder) for each in self.entries}
            found = [each for each in found if (each.path, each.folder) not in known]
            self.entries += found
            self.grown.emit()
            if found and self.current not in self.entries and not self._bench.jobs.busy:
                self.open(next((each for each in found if each.state != "failed"), found[0]))

        listed = list(self.entries)
        self.jobs.preview(f"listing {folder}", lambda _: entries_in(folder, listed), done)

    def open_volume(self, entry: Entry) -> None:
        """Open the series, unless it is open or on its way, and then the volume among its results."""
        self._volume_wanted = entry
        if not (self._bench.jobs.busy or entry is self.current):
            self.open(entry)
        self._open_wanted_volume()

    def _open_wanted_volume(self) -> None:
        bench, entry = self._bench, self._volume_wanted
        if entry is not None and not bench.jobs.busy:
            self._volume_wanted, file, volumes = None, volume_file(entry), bench.document.volumes
            if file is not None and entry is self.current and bench.project is not None:
                if file.name in volumes.by_name:
                    volumes.discard(file.name)
                volumes.open(file)

    def open(self, entry: Entry) -> None:
        bench = self._bench
        if bench.jobs.busy and bench.project is not None and bench.jobs.owner is not self:
            raise InputError(bench.blocked())

        if not bench.may_leave():
            self.changed.emit()
            return
        bench.gathering.emit()

        def show(loaded: Project | TiltSeries) -> None:
            series = loaded.series if isinstance(loaded, Project) else loaded
            entry.views, is_on_disk = weakref.ref(series.data), loaded is not entry.work
            if isinstance(loaded, Project):
                bench.open_project(loaded)
                if (file := entry.project_file) is not None:
                    self._saving.remember_file(loaded, file)
            else:
                bench.document.open_series(series)
            self._as_opened = loaded if isinstance(loaded, Project) and is_on_disk else None
            bench.document.forget_undo()  # or it would hold on to every series that was looked at

        bench.jobs.run(f"Opening {entry.name}", lambda _: entry.load(), show, owner=self)

    def recover(self, recoveries: Sequence[Recovery]) -> None:
        """List the work of earlier windows, and open the first. One that cannot be read stays for next time."""

        def work(_: Progress) -> tuple[list[tuple[Project, Recovery]], list[TiltwrightError]]:
            loaded, refusals = [], []
            for recovery in recoveries:
                try:
                    loaded.append((recovery.load(), recovery))
                except TiltwrightError as refusal:
                    refusals.append(refusal)
            return loaded, refusals

        def done(found: tuple[list[tuple[Project, Recovery]], list[TiltwrightError]]) -> None:
            entries = []
            for project, recovery in found[0]:
                self._saving.adopt(project, recovery)
                entries.append(entry := entry_for(project.series, self.entries))
                entry.work = project
                self.entries += [entry] * (entry not in self.entries)
            self.grown.emit()
            if entries:
                self.open(entries[0])
            if found[1]:
                notify(found[1][0])

        self._bench.jobs.run("Recovering", work, done)

    def let_current_become(self, series: TiltSeries) -> None:
        """The open series is about to gain views. It keeps its entry."""
        if self.current is not None:
            self.current.views = weakref.ref(series.data)

    def mark(self, entries: Sequence[Entry], mark: Mark) -> None:
        """Marking them alike a second time takes the mark off."""
        mark = "" if all(each.mark == mark for each in entries) else mark
        try:
            for entry in entries:
                entry.set_mark(mark)
        finally:
            self.changed.emit()

    def send_results_to(self, out: Path) -> None:
        send_results_to(out, self.entries)
        self.changed.emit()

    @property
    def runnable(self) -> list[Entry]:
        return [each for each in self.entries if each.path and each.folder and each.mark != "rejected"]

    @property
    def shows_results(self) -> bool:
        """Whether the open series was read from its results, or has none."""
        return self.current is not None and (self._as_opened is not None or self.current.project_file is None)

    @property
    def unfinished(self) -> list[Entry]:
        return [each for each in self.runnable if each.state != "done"]

    def run(self, scheduler: str | None = None, *, redo: bool = False) -> None:
        """Do to the unfinished series what was done to the open one, or with `redo` to all.

        One that the user has aligned is only reconstructed.
        """
        self._bench.gathering.emit()
        order, by_out = self._order(), defaultdict[Path, dict[Path, Entry]](dict)
        entries = self.runnable if redo else self.unfinished
        for entry in entries:
            assert entry.path is not None and entry.folder is not None
            self._store(entry)
            by_out[entry.folder.parent][entry.path] = entry

        def work(progress: Progress) -> None:
            with connected(scheduler) as client:
                done = 0
                for out, group in by_out.items():
                    part = progress.part(done / len(entries), (done + len(group)) / len(entries))
                    done += len(group)
                    names = [entry.folder.name for entry in group.values() if entry.folder]
                    run_batch(list(group), out, order, part, client, names=names, finished=partial(self._tell, group))

        for entry in entries:
            entry.is_queued = True
        self.jobs.run(f"Aligning {len(entries)} series", work, lambda _: None)
        self.changed.emit()

    def _order(self) -> Order:
        project, local_motion = self._bench.project, self._bench.aligning.local_motion
        if project is None:
            return Order(
                Recipe(volume=self._bench.document.volumes.settings).with_local_motion(local_motion), audience="window"
            )
        series = project.series
        recipe = Recipe.of(project, self._bench.document.volumes.settings).with_local_motion(local_motion)
        typed = series.angles if series.is_given("angles") else None
        return Order(recipe, spare_angles=None if typed is None else tuple(typed.tolist()), audience="window")

    def _tell(self, group: dict[Path, Entry], outcome: Outcome) -> None:
        if self._bench.is_open:
            self._finished.emit(group[Path(outcome.input)], outcome)

    def _take_outcome(self, entry: Entry, outcome: Outcome) -> None:
        entry.is_queued = False
        entry.read_results()
        entry.outcome = outcome
        if entry is not self.current:
            self._store_if_it_has_results(entry)
        elif entry.work is None and outcome.status == "done" and not self._bench.jobs.busy and self._is_unaligned():
            self.open(entry)
        self.changed.emit()

    def _is_unaligned(self) -> bool:
        return self._bench.project is None or self._bench.project.alignment.is_unaligned

    def _batch_ended(self) -> None:
        if not self.jobs.busy:
            for entry in self.entries:
                entry.is_queued = False
            self.changed.emit()

    def _follow_project(self) -> None:
        series, project = self._bench.series, self._bench.project
        if series is None:
            return
        if self.current is None or self.current.views() is not series.data:
            self.current, self._as_opened = entry_for(series, self.entries), None
        if project is not None:
            is_work = project.holds_work and not project.is_same_work(self._as_opened)
            self.current.work = project if is_work else None
        if self.current not in self.entries and (self.current.path or self.current.work):
            self.entries.append(self.current)
            self.grown.emit()
        self.changed.emit()

    def _leave(self) -> None:
        if self.current is not None:
            self._store_if_it_has_results(self.current)

    def _store_if_it_has_results(self, entry: Entry) -> None:
        """Nothing is written beside a series that the user has only opened. Its work waits here, and is autosaved."""
        if entry.work is not None and not entry.is_queued and entry.project_file is not None:
            try:
                self._store(entry)
            except (TiltwrightError, OSError) as error:
                notify(error)

    def _store(self, entry: Entry) -> None:
        if (project := entry.work) is not None:
            entry.store_work()
            self._saving.forget(project)
            self._as_opened = project if entry is self.current else self._as_opened
