"""Works out, for each new alignment, the filter and the plane that its pictures start with."""

from dataclasses import replace
from functools import partial

from qtpy.QtCore import QObject, Signal

from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.model.alignment import Alignment
from tiltwright.model.turns import covers_half_turn
from tiltwright.workflow.volume.pictures import Opening, opening_of


class Openings(QObject):
    """A change by hand keeps the opening, so that the picture differs only by that change."""

    changed = Signal()

    def __init__(self, state: DocumentState) -> None:
        super().__init__()
        self._state = state
        self.opening: Opening | None = None
        self.is_awaited = False
        """Whether the first one for these views is on its way."""
        self._alignment: Alignment | None = None
        state.prepared_changed.connect(self._forget)
        state.project_changed.connect(self._request)
        self._request()

    def _forget(self) -> None:
        self.opening, self._alignment, self.is_awaited = None, None, self._state.prepared is not None

    def _request(self) -> None:
        project, prepared, before = self._state.project, self._state.prepared, self._alignment
        if project is None or prepared is None or project.alignment is before:
            return
        if before is None or before.is_unaligned or project.step.action != "manual":
            self._alignment, self.is_awaited = project.alignment, self.opening is None
            work = partial(opening_of, prepared, project.alignment)
            # If it fails the sections fail too, and they say why.
            self._state.jobs.preview("opening", work, self._arrive, lambda _: self._arrive(None))

    def _arrive(self, opening: Opening | None) -> None:
        angles = None if self._state.series is None else self._state.series.angles
        if opening is not None and angles is not None and covers_half_turn(angles):
            opening = replace(opening, plane="XZ")  # the slice of a scan, in which a wrong centre shows
        self.opening, self.is_awaited = opening, False
        if opening is not None and self._alignment is not None and not self._alignment.is_unaligned:
            self._state.document.volumes.suggest_binning(opening.binning)
        self.changed.emit()
