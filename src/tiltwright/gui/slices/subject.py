"""One of the two things in the slice viewer: its choice, and its sections as they arrive."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from qtpy.QtCore import QObject, Signal
from superqt.utils import signals_blocked

from tiltwright.gui.shell.document_state import DocumentState, entry_name
from tiltwright.gui.shell.jobs import plain_words
from tiltwright.gui.slices.openings import Openings
from tiltwright.gui.widgets.basic import Choice
from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.errors import TiltwrightError
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.denoise import Denoiser
from tiltwright.workflow.document.volumes import NamedVolume, look_of
from tiltwright.workflow.project.local_motion import with_motion
from tiltwright.workflow.volume.sections import BackProjection, Section, Slab, Voxels, normal_of

NOTHING, BEFORE, AFTER = "Nothing", "Before", "After"
"""Before is the series as it was recorded, and After the alignment on show."""
WITH_MOTION, WITHOUT_MOTION = "With local motion", "Without local motion"
OFFSET_DECIMALS = 2
"""A rounding error must not tip a section into the next layer of voxels."""


@dataclass(frozen=True)
class Look:
    """How a subject's densities become grey."""

    signal: str
    """Subjects of one signal share their contrast."""
    is_dark: bool
    is_slab: bool


class Subject(QObject):
    replaced = Signal()
    arrived = Signal()

    def __init__(self, state: DocumentState, openings: Openings, optional: bool) -> None:
        super().__init__()
        self._openings = openings
        self._state, self._optional, self._job = state, optional, f"slices {optional}"
        self.choice = Choice("A volume, or an entry of the history, which is back-projected as you look at it.")
        self.maker: Voxels | BackProjection | None = None
        self._make: Callable[[], Voxels | BackProjection] | None = None
        self.look = Look("", False, False)
        self.sections: dict[str, Section] = {}
        self.problem = self._asked_for = ""
        self.offset = np.zeros(3)
        """The place in this subject of the point of the specimen that is in the middle of the other."""
        self._alignment: Alignment | None = None
        self._denoiser: Denoiser | None = None
        self._chosen: NamedVolume | Alignment | None = None
        self._options: dict[str, NamedVolume | Alignment | None] = {}
        self._have: dict[str, object] = {}
        self._wanted: dict[str, object] = {}
        self.choice.currentIndexChanged.connect(self._choose)

    @property
    def title(self) -> str:
        is_raw = self._alignment is not None and self._alignment.is_unaligned
        return "Not aligned" if is_raw and self.choice.currentText() == AFTER else self.choice.currentText()

    def shows_the_same_as(self, other: "Subject") -> bool:
        return self._chosen == other._chosen

    def choose(self, name: str) -> None:
        """If there are no options yet, the choice waits for them."""
        self._asked_for = name if self.choice.findText(name) < 0 else ""
        self.choice.setCurrentText(name)

    def choose_default(self) -> None:
        with signals_blocked(self.choice):
            self.choice.setCurrentIndex(0)

    def list_options(self) -> None:
        """Offer what the document holds now, and stay with the choice if it is still there."""
        project, chosen, self._asked_for = self._state.project, self._asked_for or self.choice.currentText(), ""
        self._options = {}
        if project is not None:
            before, after = {BEFORE: project.history[0].alignment}, {AFTER: self._state.alignment}
            self._options = {**before, NOTHING: None, **after} if self._optional else {**after, **before}
            if (moving := with_motion(project)) is not None:
                self._options |= {WITH_MOTION: moving, WITHOUT_MOTION: moving.rigid}
            self._options |= self._state.document.volumes.by_name
            self._options |= {entry_name(project, at): step.alignment for at, step in enumerate(project.history)}
        if list(self._options) != [self.choice.itemText(index) for index in range(self.choice.count())]:
            with signals_blocked(self.choice):
                self.choice.clear()
                self.choice.addItems(self._options)
                self.choice.setCurrentText(chosen)
        self._choose()

    def release(self) -> None:
        """Let go of the views and the voxels."""
        self._state.jobs.drop(self._job)
        self._chosen = self._alignment = self.maker = self._make = None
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

        self._state.jobs.preview(self._job, work, partial(self._arrive, wanted), self._fail, keep_up=True)

    def maker_of(self, slab: Slab) -> Callable[[Progress], Section]:
        """Work for a thread of its own."""
        assert self._make is not None
        make, slab = self._make, self._in_own_terms(slab)
        return lambda progress: make().section(slab, progress)

    def _in_own_terms(self, slab: Slab) -> Slab:
        (low, high), down = slab.rows, self.offset[1]
        return replace(slab, at=slab.at + self.offset[normal_of(slab.plane)], rows=(low + down, high + down))

    def _choose(self) -> None:
        options, prepared, project = self._options, self._state.prepared, self._state.project
        chosen = options.get(self.choice.currentText())
        borrowed = None
        if isinstance(chosen, Alignment) and chosen.is_unaligned and project and project.series.axis is None:
            # With no axis the raw views would give no volume at all, which would flatter any alignment.
            borrowed = chosen.with_axis(round((self._state.alignment or chosen).axis))
        denoiser = None if self._openings.opening is None else self._openings.opening.denoiser
        if (chosen, denoiser) == (self._chosen, self._denoiser) and (borrowed is None or borrowed == self._alignment):
            return
        # The old sections stay until the new ones arrive, so that a correction does not make the picture blink.
        sections = self.sections if isinstance(chosen, Alignment) and isinstance(self._chosen, Alignment) else {}
        self.release()
        self._options, self._chosen, self.sections, self._denoiser = options, chosen, sections, denoiser
        if isinstance(chosen, NamedVolume):
            is_own = chosen.made is not None and prepared is not None and chosen.signal == prepared.series.name
            made_with = 0.0 if chosen.made is None else chosen.made.settings.strength
            self._make = partial(Voxels, chosen.data, chosen.grid, denoiser if is_own else None, made_with)
            self.look = Look(chosen.signal, *chosen.look)
            self._alignment = chosen.made_from[0] if chosen.made_from else None
        elif chosen is not None and prepared is not None:
            self.look, self._alignment = Look(prepared.series.name, *look_of(prepared)), borrowed or chosen
            self._make = partial(BackProjection, prepared, self._alignment, denoiser)
        try:
            self.maker = self._make and self._make()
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
