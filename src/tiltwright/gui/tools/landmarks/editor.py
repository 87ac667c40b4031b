"""The edits that the user makes to the tracks. Each is one step of undo."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from qtpy.QtCore import QObject, Signal

from tiltwright.align.correlation import CorrelationSettings
from tiltwright.align.landmarks.bundle import Fit, adjust_bundle, predicted, residuals_under
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.align.landmarks.seeds import completed, resumed, with_seed
from tiltwright.align.start import coarse_start, with_axis
from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.shell.notices import show_info
from tiltwright.io.tracks import read_tracks
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.document.corrections import following_correction
from tiltwright.workflow.project.history import Step

Point = tuple[int, int]
"""(track, view)."""
Tracking = Callable[[PreparedSeries, Tracks, Alignment, Progress], Tracks]

FOLLOWING = "follow a correction"
EDITED = "Edited the landmarks."
GUIDED = "Cross-correlated the views to guide the tracking."


class TrackEditor(QObject):
    changed = Signal()
    """The tracks, or the alignment that their residuals are measured under."""
    selected_changed = Signal()
    fitted = Signal(object)
    """The `Fit` of a refit."""

    def __init__(self, state: DocumentState) -> None:
        super().__init__()
        self.state = state
        self.following = True
        """Whether a point that the user places is tracked on."""
        self.resuming = True
        """Whether that also holds for a corrected point. Tracking from it also fills the gaps of its track."""
        self.selected: int | None = None
        self.tracks = Tracks.empty(0)
        self.residuals: Array = np.zeros((0, 0, 2))
        """(tracks, views, 2): from each point to where the rest of its track puts it, in raw pixels."""
        self._source: tuple[Tracks | None, Alignment | None] = (None, None)
        self._visited: set[tuple[float, ...]] = set()
        self._waiting: deque[tuple[Tracking, bool]] = deque()
        self._unfollowed: Tracks | None = None
        """The tracks as they were before the corrections that the alignment has yet to follow."""
        state.project_changed.connect(self._follow_project)
        state.jobs.busy_changed.connect(self._job_ended)
        self._follow_project()

    def blocked(self) -> str:
        """Why no point can be placed now. Clicks that come while one is being tracked wait their turn."""
        return "" if self.state.jobs.busy and self.state.jobs.owner is self else self.state.blocked()

    def needs_tracks(self) -> str:
        return self.state.blocked() or ("" if len(self.tracks) else "There are no tracks yet.")

    @property
    def mean_residual(self) -> float | None:
        """Return the mean residual of the tracks, in raw pixels."""
        distances = np.linalg.norm(self.residuals, axis=-1)
        return float(np.nanmean(distances)) if np.isfinite(distances).any() else None

    def describe(self, track: int, view: int) -> str:
        if not self.tracks.seen[track, view]:
            return f"Track {track + 1} has no point in this view."
        distance = np.linalg.norm(self.residuals[track, view])
        residual = f"residual {distance:.2f} px" if np.isfinite(distance) else "no residual"
        return f"Track {track + 1}, view {view + 1}: {residual}" + ", checked" * bool(self.tracks.fixed[track, view])

    def select(self, track: int | None) -> None:
        if track != self.selected:
            self.selected = track
            self.selected_changed.emit()

    def seed(self, view: int, position: Array) -> None:
        """Begin a new track."""
        if self.following:
            self._track(
                lambda prepared, tracks, geometry, progress: with_seed(
                    prepared, tracks, geometry, view, position, progress
                )
            )
        else:
            self._commit(self.tracks.placed(len(self.tracks), view, position))

    def place(self, points: Sequence[Point], positions: Array) -> None:
        """Put, and fix, points of existing tracks."""

        def placed(tracks: Tracks) -> Tracks:
            for (track, view), position in zip(points, positions, strict=True):
                tracks = tracks.placed(track, view, position)
            return tracks

        def tracked(prepared: PreparedSeries, tracks: Tracks, geometry: Alignment, progress: Progress) -> Tracks:
            tracks = placed(tracks)
            for track, view in points:
                tracks = resumed(prepared, tracks, geometry, track, view, progress)
            return tracks

        if self.following and self.resuming:
            self._track(tracked, is_correction=True)
        else:
            self._correct(placed(self.tracks))

    def complete(self) -> None:
        self._track(completed)

    def delete(self, points: Sequence[Point]) -> None:
        doomed = np.zeros_like(self.tracks.seen)
        doomed[tuple(np.transpose(points))] = True
        self._correct(self.tracks.without(doomed))

    def delete_tracks(self, tracks: Sequence[int]) -> None:
        self._correct(self.tracks.subset(~np.isin(np.arange(len(self.tracks)), tracks)))

    def delete_point(self) -> None:
        """Delete the selected track's point in the view on show."""
        if self.selected is not None:
            self.delete([(self.selected, self.state.view)])

    def accept(self) -> None:
        """Fix the selected track's point in the view on show, so that it is not offered again."""
        if (track := self.selected) is not None:
            accepted = self.tracks.placed(track, self.state.view, self.tracks.positions[track, self.state.view])
            (self._commit if self._unfollowed is None else self._correct)(accepted)

    def move_to_prediction(self) -> None:
        """Put the selected track's point in the view on show where its other points say that it should be."""
        if self.selected is not None and self.state.project is not None:
            position = predicted(self.tracks, self.state.project.alignment, self.selected, self.state.view)
            self._correct(self.tracks.placed(self.selected, self.state.view, position))

    def next_worst(self) -> Point:
        """The point with the largest residual of those that the user has neither visited nor placed."""
        distances = np.linalg.norm(self.residuals, axis=-1)
        measured = np.argwhere(np.isfinite(distances) & ~self.tracks.fixed)
        for track, view in measured[np.argsort(-distances[tuple(measured.T)])].tolist():
            # Known by its place, since deleting a track renumbers the rest.
            if (key := (view, *self.tracks.positions[track, view])) not in self._visited:
                self._visited.add(key)
                return track, view
        self._visited.clear()
        raise InputError("That was the last point. The next jump starts from the worst again.")

    def refit(self, settings: FitSettings) -> None:
        project, prepared, tracks = self.state.project, self.state.prepared, self.tracks
        if project is None or prepared is None:
            return

        def work(progress: Progress) -> Fit:
            start = with_axis(prepared, project.alignment, progress)
            return adjust_bundle(tracks, start, project.series.angles, settings, progress)

        def done(fit: Fit) -> None:
            result = fit.result()
            self.state.add_step(
                Step(
                    "landmarks",
                    fit.alignment,
                    settings.to_dict(),
                    notes=result.notes,
                    curves=result.curves,
                    tracks=tracks,
                )
            )
            self.fitted.emit(fit)

        self.state.jobs.run("Fitting the landmarks", work, done)

    def load(self, path: Path) -> None:
        if self.state.project is not None:
            tracks, notes = read_tracks(path, self.state.project.series)
            self._commit(tracks, note=" ".join((f"Read the landmarks from {path.name}.", *notes)))
            if notes:
                show_info(" ".join(notes))

    def _commit(self, tracks: Tracks, note: str = EDITED) -> None:
        project = self.state.project
        if reason := self.state.blocked():
            raise InputError(reason)
        if project is not None:
            grew = len(tracks) == len(self.tracks) + 1
            self.state.document.edit(project.alignment, note, tracks=tracks, assessment=project.step.assessment)
            if grew:
                self.select(len(tracks) - 1)

    def _correct(self, tracks: Tracks) -> None:
        """Commit the tracks at once. The alignment follows a moment later, within the same step of undo."""
        before = self._unfollowed or self.tracks
        self._commit(tracks)
        project, self._unfollowed = self.state.project, before
        assert project is not None

        def done(followed: Alignment) -> None:
            now, self._unfollowed = self.state.project, None
            is_current = now is not None and now.step.tracks is tracks and now.alignment is project.alignment
            if is_current and followed is not project.alignment and not self.state.jobs.busy:
                self.state.document.edit(followed, EDITED, undoable=False)

        self.state.jobs.preview(FOLLOWING, partial(following_correction, project.alignment, before, tracks), done)

    def _track(self, tracking: Tracking, is_correction: bool = False) -> None:
        if reason := self.blocked():
            raise InputError(reason)
        self._waiting.append((tracking, is_correction))
        if not self.state.jobs.busy:
            self._track_next()

    def _track_next(self) -> None:
        project, prepared, tracks = self.state.project, self.state.prepared, self.tracks
        if project is None or prepared is None or not self._waiting:
            return
        tracking, is_correction = self._waiting.popleft()

        def work(progress: Progress) -> tuple[Tracks, Alignment]:
            geometry = coarse_start(prepared, project.alignment, progress.silent())
            return tracking(prepared, tracks, geometry, progress), geometry

        def done(found: tuple[Tracks, Alignment]) -> None:
            if found[1] is not project.alignment:
                step = Step("correlation", found[1], CorrelationSettings().to_dict(), notes=(GUIDED,))
                self.state.document.commit(project.with_step(replace(step, tracks=project.step.tracks)))
            (self._correct if is_correction else self._commit)(found[0])
            self._track_next()

        self.state.jobs.run("Tracking", work, done, owner=self)

    def _job_ended(self) -> None:
        if not self.state.jobs.busy:  # whatever still waits came after a job that failed or was cancelled
            self._waiting.clear()

    def _follow_project(self) -> None:
        project = self.state.project
        tracks, alignment = (None, None) if project is None else (project.step.tracks, project.alignment)
        if tracks is self._source[0] and alignment is self._source[1]:
            return
        if project is None or project.step.action != "manual":
            self._visited.clear()
        self._unfollowed = None
        before, self._source = len(self.tracks), (tracks, alignment)
        self.tracks = tracks or Tracks.empty(0 if alignment is None else len(alignment))
        self.residuals = self.tracks.positions if alignment is None else residuals_under(self.tracks, alignment)
        if len(self.tracks) != before:
            self.selected = None
        self.changed.emit()
