"""Linked XY, XZ and YZ sections at full resolution, of one volume or of two."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import QLabel, QSpinBox, QWidget
from superqt import QDoubleRangeSlider, QLabeledSlider
from superqt.utils import signals_blocked

from tiltwright.gui.inspector.panes import Panes
from tiltwright.gui.inspector.subject import CURRENT, Subject
from tiltwright.gui.shell.desk import Desk
from tiltwright.gui.widgets.basic import Button, Choice, Switch, fill, row
from tiltwright.model.arrays import Array
from tiltwright.prepare.levels import contrast_of
from tiltwright.workflow.volume.sections import PLANES, Slab, normal_of

ALL_PLANES = "All planes"
INSPECT_TIP = "Open a window with XY, XZ and YZ at full resolution, to look through a volume or to compare two."
THICKEST = 500
REST_MILLISECONDS = 150
"""A zoom asks for finer sections only once it has rested this long."""


class Inspector(QWidget):
    """A window of its own, so that it can fill a screen. Closed, it holds no data."""

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk, self.panes = desk, Panes(desk)
        self.setWindowTitle("Inspect volumes - Tiltwright")
        self.subjects = Subject(desk, "A", optional=False), Subject(desk, "B", optional=True)
        self._front = 0
        """The subject on show while flipping."""
        self._levels: dict[str, tuple[float, float]] = {}
        """The automatic black and white of each signal, as density."""
        self._rest = QTimer(self)
        self._rest.setSingleShot(True)
        self._rest.setInterval(REST_MILLISECONDS)
        self._rest.timeout.connect(self._request)
        fill(self, self._choosing_row(), self.panes, self._moving_row(), stretch=False).setStretch(1, 1)
        self.setContentsMargins(6, 6, 6, 6)

        keys = {"Space": self.flip.click, "PgUp": partial(self._step, -1), "PgDown": partial(self._step, 1)}
        for key, action in {**keys, "Esc": self.close}.items():
            QShortcut(QKeySequence(key), self).activated.connect(action)
        for subject in self.subjects:
            subject.replaced.connect(partial(self._replaced, subject))
            subject.arrived.connect(self._draw)
        self.panes.picked.connect(self._go_to)
        self.panes.moved.connect(self._rest.start)
        desk.prepared_changed.connect(self._release)
        desk.volumes_changed.connect(self._list)
        desk.closed.connect(self.close)

    def open_over(self, other: QWidget, first: str = "", second: str = "") -> None:
        """Cover the window that holds `other`, and show the choices of these names, or else the current entry."""
        main: Any = other.window()
        if self.parent() is None:
            self.setParent(main, Qt.WindowType.Window)  # for napari's style sheet
            self.setGeometry(main.geometry())
        self.show()
        self.raise_()
        self.activateWindow()
        self.subjects[0].choice.setCurrentText(first or CURRENT)
        if second:
            self.beside.setChecked(True)
            self.subjects[1].choice.setCurrentText(second)
            self._arrange()

    def showEvent(self, event: Any) -> None:
        self._list()

    def closeEvent(self, event: Any) -> None:
        self._rest.stop()
        self._release()

    def _choosing_row(self) -> QWidget:
        desk, (first, second) = self._desk, self.subjects
        tip = "Show A and B next to each other. Untick it to flip between them in one place."
        self.beside = Switch(desk, "Side by side", tip, lambda _: self._arrange(), self._alone)
        self.beside.setChecked(True)
        self.flip = Button(
            desk, "Flip (Space)", "Show the other of A and B in the same place.", self._flip, self._alone
        )
        self.plane = Choice("Show all three planes, or fill the window with one.", [ALL_PLANES, *PLANES])
        self.plane.setMaximumWidth(130)
        self.plane.currentIndexChanged.connect(self._arrange)
        self.thickness = QSpinBox()
        self.thickness.setRange(1, THICKEST)
        self.thickness.setKeyboardTracking(False)
        self.thickness.setToolTip("<p>Average each section over this many unbinned pixels, to bring down noise.</p>")
        self.thickness.valueChanged.connect(self._request)
        self.thickness.editingFinished.connect(self.setFocus)  # or it would take the next Space for text
        close = Button(desk, "Close (Esc)", "Go back to the main window.", self.close, str)
        choices = QLabel("A"), first.choice, QLabel("B"), second.choice, self.beside, self.flip
        return row(*choices, self.plane, QLabel("Slab (px)"), self.thickness, close)

    def _moving_row(self) -> QWidget:
        self.sliders = {name: QLabeledSlider(Qt.Orientation.Horizontal) for name in "XYZ"}
        for at, (name, slider) in enumerate(self.sliders.items()):
            slider.setToolTip(f"<p>The crosshair's {name}, in unbinned pixels from the middle.</p>")
            slider.valueChanged.connect(partial(self._slid, at))
        self.contrast = QDoubleRangeSlider(Qt.Orientation.Horizontal)
        self.contrast.setRange(-0.5, 1.5)
        self.contrast.setValue((0.0, 1.0))
        self.contrast.setToolTip("<p>The densities at both ends of the grey scale, for A and B alike.</p>")
        self.contrast.valueChanged.connect(self._draw)
        auto = Button(self._desk, "Auto", "Fit the contrast to the section on show.", self._fit_contrast, str)
        labelled = [each for name, slider in self.sliders.items() for each in (QLabel(name), slider)]
        return row(*labelled, QLabel("Contrast"), self.contrast, auto)

    def _alone(self) -> str:
        return "Choose something to compare with, under B." if self.subjects[1].maker is None else ""

    @property
    def _planes(self) -> list[str]:
        return list(PLANES) if self.plane.currentText() == ALL_PLANES else [self.plane.currentText()]

    @property
    def _on_show(self) -> list[Subject]:
        if self._alone():
            return [self.subjects[0]]
        return list(self.subjects) if self.beside.isChecked() else [self.subjects[self._front]]

    def _list(self) -> None:
        if self.isVisible():
            for subject in self.subjects:
                subject.list_options()
            self._arrange()

    def _release(self) -> None:
        self._levels.clear()
        for subject in self.subjects:
            subject.release()
        for picture in self.panes.pictures.values():
            picture.item.clear()

    def _replaced(self, subject: Subject) -> None:
        if subject is self.subjects[0] and subject.maker is not None:
            self._levels.pop(subject.look.signal, None)
            self.panes.bound(subject.maker.grid)
            self._go_to(self.panes.point)
        self.subjects[1].line_up_with(self.subjects[0])
        self._arrange()

    def _arrange(self) -> None:
        for control in (self.beside, self.flip):
            control.refresh()
        self.panes.arrange(len(self._on_show), self._planes)
        self._request()

    def _flip(self) -> None:
        self._front = 1 - self._front
        self.beside.setChecked(False)
        self._arrange()

    def _slid(self, coordinate: int, value: int) -> None:
        self._go_to(np.where(np.arange(3) == coordinate, value, self.panes.point))

    def _step(self, by: int) -> None:
        self._go_to(self.panes.point + by * (np.arange(3) == normal_of(self._planes[0])))

    def _go_to(self, point: Array) -> None:
        panes = self.panes
        panes.set_point(point)
        for slider, low, high, value in zip(self.sliders.values(), panes.low, panes.high, panes.point, strict=True):
            with signals_blocked(slider):
                slider.setRange(int(np.floor(low)), int(np.ceil(high)))
                slider.setValue(int(np.floor(value + 0.5)))
        self._request()

    def _request(self) -> None:
        point, thickness = self.panes.point, self.thickness.value()
        slabs = {
            plane: Slab(plane, float(point[normal_of(plane)]), thickness, *self.panes.on_show(plane))
            for plane in self._planes
        }
        for subject in self.subjects:
            subject.request(slabs)
        self._draw()

    def _fit_contrast(self) -> None:
        self._levels.clear()
        self.contrast.setValue((0.0, 1.0))
        self._draw()

    def _draw(self) -> None:
        for side, subject in enumerate(self._on_show):
            for plane in self._planes:
                picture, section = self.panes.pictures[side, plane], subject.sections.get(plane)
                title = f"{subject.letter}: {subject.choice.currentText()}  |  {plane}"
                if section is None or subject.problem:
                    picture.clear(subject.problem or f"{title}  |  working…" * (subject.maker is not None))
                    continue
                title += f"  |  binned {section.binning:g}x" * (section.binning != 1)
                title += "  |  working…" * subject.is_awaited(plane)
                levels = self._levels_of(subject, section.image)
                across, down = section.centre - subject.offset[list(PLANES[plane])]
                picture.show_image(section.image, title, section.binning, levels, (across, down))

    def _levels_of(self, subject: Subject, image: Array) -> tuple[float, ...]:
        """They stay from one section to the next, so that paging through the volume does not flicker."""
        look = subject.look
        if look.signal not in self._levels:
            self._levels[look.signal] = contrast_of(image, slab=look.fills_view)
        low, high = self._levels[look.signal]
        least, most = map(float, self.contrast.value())
        levels = tuple(low + share * (high - low) for share in (least, max(most, least + 1e-3)))
        return levels[::-1] if look.is_dark else levels
