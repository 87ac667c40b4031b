"""Linked sections of one volume or two. The one viewer lies over the canvas, or small in the Quality dock."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, QTimer, Signal
from qtpy.QtWidgets import QLabel, QSpinBox, QWidget
from superqt import QDoubleRangeSlider
from superqt.utils import signals_blocked

from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.slices.openings import Openings
from tiltwright.gui.slices.panes import LEAST_PIXELS, Panes
from tiltwright.gui.slices.ruler import Ruler
from tiltwright.gui.slices.subject import AFTER, NOTHING, Subject
from tiltwright.gui.widgets.basic import Button, Choice, Switch, fill, row, slider
from tiltwright.gui.widgets.picture_files import Print
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.prepare.levels import as_bytes, contrast_of
from tiltwright.workflow.volume.sections import PLANES, Slab, normal_of

ALL_PLANES = "All planes"
THICKEST = 500
STRONGEST, STEPS_A_STRENGTH = 4, 10
REST_MILLISECONDS = 150
"""A zoom asks for finer sections only once it has rested this long."""


class SliceViewer(QWidget):
    """`subject` is on the right, and what it is compared with, `other`, on the left."""

    drawn = Signal()

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self.panes = bench, Panes(bench)
        self._openings = bench.part(Openings)
        self.subject, self.other = (Subject(bench, self._openings, optional) for optional in (False, True))
        self.subjects = self.subject, self.other
        self.ruler = Ruler(bench)
        self._front: Subject | None = None
        """The one subject on show while flipping."""
        self._levels: dict[tuple[object, ...], tuple[float, float]] = {}
        self._is_single = self._is_placed = False
        """Whether the user has chosen the point or the plane."""
        self._rest = QTimer(self)
        self._rest.setSingleShot(True)
        self._rest.setInterval(REST_MILLISECONDS)
        self._rest.timeout.connect(self._request)
        self._rows = self._choosing_row(), self._adjusting_row()
        fill(self, self._rows[0], self.panes, self._rows[1], stretch=False).setStretch(1, 1)

        for subject in self.subjects:
            subject.replaced.connect(partial(self._replaced, subject))
            subject.arrived.connect(self._draw)
            subject.choice.currentIndexChanged.connect(self._arrange)
        self.panes.picked.connect(self._pick)
        for signal in (self.panes.moved, bench.jobs.busy_changed):
            signal.connect(self._rest.start)
        bench.prepared_changed.connect(self._release)
        bench.views_replaced.connect(self._start_over)
        for signal in (bench.volumes_changed, bench.alignment_changed):
            signal.connect(self._list)
        bench.closed.connect(self._rest.stop)
        self._openings.changed.connect(self._open)
        bench.part(Cover).changed.connect(self._follow_cover)
        self._is_large = True
        self._follow_cover()

    def compare(self, name: str = AFTER, other: str = NOTHING) -> None:
        """Lie over the canvas, and show the choices of these names."""
        self._bench.part(Cover).put(self)
        self._front = None
        self.subject.choose(name)
        self.other.choose(other)
        self._arrange()

    def set_single(self, single: bool) -> None:
        """Show only one subject, where there is no room for two."""
        if single != self._is_single:
            self._is_single = single
            self._arrange()

    @property
    def on_show(self) -> list[Subject]:
        if self._alone() or self._is_single:
            return [self.subject]
        return [self.other, self.subject] if self._front is None else [self._front]

    @property
    def planes(self) -> list[str]:
        return list(PLANES) if self.plane.currentText() == ALL_PLANES else [self.plane.currentText()]

    def printer(self) -> Callable[[Progress], list[Print]]:
        """Work for a thread, which makes the sections on show again, whole and unbinned."""
        wanted = [
            (each.maker_of(self._slab(plane)), self._levels_of(each, plane))
            for plane in self.planes
            for each in self.on_show
            if plane in each.sections
        ]

        def work(progress: Progress) -> list[Print]:
            made = [(make(progress), levels) for make, levels in wanted]
            return [Print(as_bytes(section.image, levels), section.binning) for section, levels in made]

        return work

    def showEvent(self, event: Any) -> None:
        self._list()

    def _choosing_row(self) -> QWidget:
        bench = self._bench
        self.plane = Choice("One plane, or all three.", [*PLANES, ALL_PLANES])
        self.plane.setFixedWidth(96)
        self.plane.currentIndexChanged.connect(self._arrange)
        self.plane.activated.connect(self._keep_place)
        tip = "Show the two in turn, in one place. Space flips, and a second click shows both again."
        self.flip = Button(bench, "Flip", tip, self._switch_flipping, self._alone)
        self.flip.setCheckable(True)
        tip = "Drag the ends of the line. The Quality dock plots the density along it."
        self.measure = Switch(bench, "Measure", tip, lambda _: self._draw(), str)
        return row(self.other.choice, QLabel("→"), self.subject.choice, self.plane, self.flip, self.measure)

    def _adjusting_row(self) -> QWidget:
        self.position = slider(0, 0, "Go through the volume. Page Up and Page Down take one step.")
        self.position.valueChanged.connect(self._slid)
        self._position_label = QLabel()
        self._position_label.setFixedWidth(52)
        self.thickness = QSpinBox()
        self.thickness.setRange(1, THICKEST)
        self.thickness.setKeyboardTracking(False)
        self.thickness.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.thickness.setToolTip("<p>Average each section over this many unbinned pixels.</p>")
        for action in (self._keep_place, self._request):
            self.thickness.valueChanged.connect(action)
        self.thickness.editingFinished.connect(self.thickness.clearFocus)  # or it would take the next Space for text
        self.denoising = slider(
            0, STRONGEST * STEPS_A_STRENGTH, "From none to very smooth. It starts at what suits the noise."
        )
        self.denoising.setValue(STEPS_A_STRENGTH)
        self.denoising.valueChanged.connect(self._request)
        self.contrast = QDoubleRangeSlider(Qt.Orientation.Horizontal)
        self.contrast.setRange(-0.5, 1.5)
        self.contrast.setValue((0.0, 1.0))
        self.contrast.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.contrast.setToolTip("<p>The densities at both ends of the grey scale, for both sides alike.</p>")
        self.contrast.valueChanged.connect(self._draw)
        return row(
            self._position_label,
            self.position,
            QLabel("Slab"),
            self.thickness,
            QLabel("Denoise"),
            self.denoising,
            QLabel("Contrast"),
            self.contrast,
        )

    def _follow_cover(self) -> None:
        is_large = self._bench.part(Cover).sheet is self
        if is_large != self._is_large:
            self._is_large = is_large
            for each in self._rows:
                each.setVisible(is_large)
            keys: dict[str, Any] = {
                "Space": self._flip,
                "PageUp": partial(self._step, -1),
                "PageDown": partial(self._step, 1),
            }
            self._bench.bind_keys(self, keys if is_large else {})

    def _alone(self) -> str:
        is_alone = self.other.maker is None or self.other.shows_the_same_as(self.subject)
        return "Choose something to compare with, on the left." if is_alone else ""

    def _list(self) -> None:
        if self.isVisible() and not self._openings.is_awaited:
            for subject in self.subjects:
                subject.list_options()
            self._arrange()

    def _release(self) -> None:
        self._levels.clear()
        for subject in self.subjects:
            subject.release()
        for picture in self.panes.pictures.values():
            picture.clear()
            picture.item.clear()

    def _start_over(self) -> None:
        self._is_placed = False
        self.panes.point, self.panes.zoom = np.zeros(3), 1.0
        self.contrast.setValue((0.0, 1.0))
        for subject in self.subjects:
            subject.choose_default()

    def _open(self) -> None:
        """Go to the plane that holds the most specimen, unless the user has chosen a place."""
        if (opening := self._openings.opening) is not None and not self._is_placed:
            self.panes.point = np.array(opening.point)
            with signals_blocked(self.plane), signals_blocked(self.thickness):
                self.plane.setCurrentText(opening.plane)
                self.thickness.setValue(opening.thickness)
        self._list()

    def _keep_place(self) -> None:
        self._is_placed = True

    def _replaced(self, subject: Subject) -> None:
        if subject is self.subject and subject.maker is not None:
            self._levels.clear()
            self.panes.bound(subject.maker.grid)
            self.panes.set_point(self.panes.point)
        self.other.line_up_with(self.subject)

    def _arrange(self) -> None:
        self.flip.setChecked(self._front is not None)
        self.flip.refresh()
        self.panes.arrange(len(self.on_show), self.planes)
        self._go_to(self.panes.point)

    def _switch_flipping(self) -> None:
        self._front = self.subject if self._front is None else None
        self._arrange()

    def _flip(self) -> None:
        self._front = self.subject if self._front is self.other else self.other
        self._arrange()

    def _slid(self, value: int) -> None:
        self._pick(np.where(np.arange(3) == normal_of(self.planes[0]), value, self.panes.point))

    def _step(self, by: int) -> None:
        section = self.subject.sections.get(self.planes[0])
        self._slid(self.position.value() + by * max(round(section.binning if section else 1), 1))

    def _pick(self, point: Array) -> None:
        self._keep_place()
        self._go_to(point)

    def _go_to(self, point: Array) -> None:
        panes, normal = self.panes, normal_of(self.planes[0])
        panes.set_point(point)
        with signals_blocked(self.position):
            self.position.setRange(int(np.floor(panes.low[normal])), int(np.ceil(panes.high[normal])))
            self.position.setValue(int(np.floor(panes.point[normal] + 0.5)))
        self._position_label.setText(f"{'XYZ'[normal]} {self.position.value():+d}")
        self._request()

    def _slab(self, plane: str) -> Slab:
        at, strength = float(self.panes.point[normal_of(plane)]), self.denoising.value() / STEPS_A_STRENGTH
        return Slab(plane, at, self.thickness.value(), strength=strength)

    def _request(self) -> None:
        if self.isVisible():
            slabs = {plane: self.panes.narrowed(self._slab(plane)) for plane in self.planes}
            if self._bench.aligning.running:  # which needs the cores
                slabs = {plane: replace(slab, pixels=LEAST_PIXELS) for plane, slab in slabs.items()}
            for subject in self.subjects[: 1 if self._alone() or self._is_single else 2]:
                subject.request(slabs)
            self._draw()

    def _draw(self) -> None:
        for side, subject in enumerate(self.on_show):
            for plane in self.planes:
                picture, section = self.panes.pictures[side, plane], subject.sections.get(plane)
                title = f"{subject.title}  |  {plane}"
                if section is None or subject.problem:
                    picture.clear(subject.problem or f"{title}  |  working…" * (subject.maker is not None))
                    continue
                title += f"  |  binned {section.binning:g}x" * (section.binning != 1 and self._is_large)
                across, down = section.centre - subject.offset[list(PLANES[plane])]
                picture.show_image(
                    section.image, title, section.binning, self._levels_of(subject, plane), (across, down)
                )
        is_measuring = self.measure.isChecked() and self.planes[0] in self.subject.sections
        self.ruler.lie_on(self.panes.pictures[len(self.on_show) - 1, self.planes[0]] if is_measuring else None)
        self.drawn.emit()

    def _levels_of(self, subject: Subject, plane: str) -> tuple[float, float]:
        """Both sides share those of `subject`. They stay from plane to plane, so that paging does not flicker."""
        look = subject.look
        leader = self.subject if look.signal == self.subject.look.signal and plane in self.subject.sections else subject
        section = leader.sections[plane]
        key = look.signal, plane, section.binning, self.thickness.value(), self.denoising.value()
        levels = self._levels.get(key) or contrast_of(section.image, 0.002, slab=look.is_slab)
        if not leader.is_awaited(plane) and (leader is self.subject or look.signal != self.subject.look.signal):
            self._levels[key] = levels
        least, most = map(float, self.contrast.value())
        low, high = (levels[0] + share * (levels[1] - levels[0]) for share in (least, max(most, least + 1e-3)))
        return (high, low) if look.is_dark else (low, high)
