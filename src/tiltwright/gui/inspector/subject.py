"""One of the two things in the inspector: its choice, and its sections as they arrive."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from qtpy.QtCore import QObject, Signal
from superqt.utils import signals_blocked

from tiltwright.gui.shell.desk import Desk
from tiltwright.gui.shell.history import entry_name
from tiltwright.gui.shell.jobs import plain_words
from tiltwright.gui.widgets.basic import Choice
from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.errors import TiltwrightError
from tiltwright.model.progress import Progress
from tiltwright.workflow.document.volumes import NamedVolume, look_of
from tiltwright.workflow.project.local_motion import with_motion
from tiltwright.workflow.volume.sections import BackProjection, Section, Slab, Voxels, normal_of

NOTHING, CURRENT = "nothing", "current entry, on demand"
WITH_MOTION, WITHOUT_MOTION = "with local motion", "without local motion"
OFFSET_DECIMALS = 2
"""A rounding error must not tip a section into the next layer of voxels."""


@dataclass(frozen=True)
class Look:
    """How a subject's densities become grey."""

    signal: str
    """Subjects of one signal share their contrast."""
    is_dark: bool
    fills_view: bool


class Subject(QObject):
    replaced = Signal()
    arrived = Signal()

    def __init__(self, desk: Desk, letter: str, optional: bool) -> None:
        super().__init__()
        self._desk, self.letter, self._optional, self._job = desk, letter, optional, f"inspect {letter}"
        self.choice = Choice("A volume, or an entry of the history, which is back-projected (WBP) on demand.")
        self.maker: Voxels | BackProjection | None = None
        self.look = Look("", False, False)
        self.sections: dict[str, Section] = {}
        self.problem = ""
        self.offset = np.zeros(3)
        """Where it has the point of the specimen that is in the middle of the other subject."""
        self._alignment: Alignment | None = None
        self._chosen: NamedVolume | Alignment | None = None
        self._options: dict[str, NamedVolume | Alignment | None] = {}
        self._have: dict[str, object] = {}
        self._wanted: dict[str, object] = {}
        self.choice.currentIndexChanged.connect(self._choose)

    def list_options(self) -> None:
        """Offer what the document holds now, and stay with the choice if it is still there."""
        project, chosen = self._desk.project, self.choice.currentText()
        self._options = {NOTHING: None} if self._optional or project is None else {}
        if project is not None:
            self._options[CURRENT] = project.alignment
            if (moving := with_motion(project)) is not None:
                self._options |= {WITH_MOTION: moving, WITHOUT_MOTION: moving.rigid}
            self._options |= self._desk.document.volumes.by_name
            for index, step in enumerate(project.history):
                self._options[f"{entry_name(project, index)}, on demand"] = step.alignment
        if list(self._options) != [self.choice.itemText(index) for index in range(self.choice.count())]:
            with signals_blocked(self.choice):
                self.choice.clear()
                self.choice.addItems(self._options)
                self.choice.setCurrentText(chosen)
        self._choose()

    def release(self) -> None:
        """Let go of the views and the voxels."""
        self._desk.jobs.drop(self._job)
        self._chosen = self._alignment = self.maker = None
        self._options, self.sections, self._have, self._wanted, self.problem = {}, {}, {}, {}, ""

    def line_up_with(self, other: "Subject") -> None:
        """Each method centres the specimen in its own way, so the same coordinates would show two different places."""
        ours, theirs, self.offset = self._alignment, other._alignment, np.zeros(3)
        if ours is not None and theirs is not None:
            offset = triangulate(ours.rigid, theirs.rigid.project(np.zeros((1, 3))))[0]
            self.offset = offset.round(OFFSET_DECIMALS)

    def is_awaited(self, plane: str) -> bool:
        return not self.problem and self._wanted.get(plane) != self._have.get(plane)

    def request(self, slabs: Mapping[str, Slab]) -> None:
        maker = self.maker
        if maker is None:
            return
        slabs = {plane: self._in_own_terms(slab) for plane, slab in slabs.items()}
        wanted = {plane: maker.needs(slab) for plane, slab in slabs.items()}
        if wanted == self._wanted:
            return
        self._wanted = wanted

        def work(progress: Progress) -> dict[str, Section]:
            stale = [plane for plane in slabs if wanted[plane] != self._have.get(plane)]
            return {plane: maker.section(slabs[plane], progress) for plane in stale}

        self._desk.jobs.preview(self._job, work, partial(self._arrive, wanted), self._fail, keep_up=True)

    def _in_own_terms(self, slab: Slab) -> Slab:
        (low, high), down = slab.rows, self.offset[1]
        return replace(slab, at=slab.at + self.offset[normal_of(slab.plane)], rows=(low + down, high + down))

    def _choose(self) -> None:
        options, prepared = self._options, self._desk.prepared
        chosen = options.get(self.choice.currentText())
        if chosen == self._chosen:
            return
        self.release()
        self._options, self._chosen = options, chosen
        if isinstance(chosen, NamedVolume):
            self.maker, self.look = Voxels(chosen.data, chosen.grid), Look(chosen.signal, *chosen.look)
            self._alignment = chosen.made_from[0] if chosen.made_from else None
        elif chosen is not None and prepared is not None:
            self.look = Look(prepared.series.name, *look_of(prepared))
            if chosen.is_unaligned and prepared.series.axis is None and self._desk.project is not None:
                chosen = chosen.with_axis(self._desk.project.alignment.axis)  # or it would give no volume at all
            try:
                self.maker, self._alignment = BackProjection(prepared, chosen), chosen
            except TiltwrightError as refusal:
                self.problem = plain_words(refusal)
        self.replaced.emit()

    def _arrive(self, needs: dict[str, object], sections: dict[str, Section]) -> None:
        self.sections |= sections
        self._have, self.problem = self._have | {plane: needs[plane] for plane in sections}, ""
        self.arrived.emit()

    def _fail(self, error: Exception) -> None:
        self.problem = plain_words(error)
        self.arrived.emit()
