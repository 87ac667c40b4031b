"""Slices through the volumes of two entries of the history, with one crosshair, zoom and contrast."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QGridLayout, QLabel, QWidget
from superqt.utils import signals_blocked

from tiltwright.gui.inspector.window import ALL_PLANES
from tiltwright.gui.shell.desk import Desk
from tiltwright.gui.shell.history import entry_name
from tiltwright.gui.widgets.basic import Choice, fill, row
from tiltwright.gui.widgets.crosshair import CROSSHAIR_TIP, CrosshairBox
from tiltwright.gui.widgets.images import Picture, polarity
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.model.region import Region
from tiltwright.prepare.levels import contrast_of
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.volume.preview import Slices, preview_slices
from tiltwright.workflow.volume.sections import PLANES

SIDES = ("Before", "After")
CURRENT = "current"
STREAMING_SIDE, SIDE = 128, 256


@dataclass(frozen=True, eq=False)
class _Wanted:
    alignment: Alignment
    point: tuple[float, ...]
    side: int

    def slices(self, prepared: PreparedSeries, progress: Progress) -> Slices:
        prepared.stack(prepared.binning_for(self.side), progress)  # kept, so the next request need not bin again
        return preview_slices(prepared, self.alignment, self.point, progress, self.side)

    def same_as(self, other: "_Wanted | None") -> bool:
        return other is not None and (self.alignment, self.point, self.side) == (
            other.alignment,
            other.point,
            other.side,
        )


class SliceComparison(QWidget):
    drawn = Signal()

    def __init__(self, desk: Desk) -> None:
        super().__init__()
        self._desk = desk
        self.point = np.zeros(3)
        """(X, Y, Z) of the crosshair, in unbinned pixels."""
        self.slices: dict[str, Slices] = {}
        self._wanted: dict[str, _Wanted] = {}
        self._zoomed: set[str] = set()
        self._crop: Region | None = None
        self.entries = {side: Choice(f"The entry of the history to show as “{side}”.") for side in SIDES}
        self.plane = Choice("Show all three planes, or one of them larger.", [ALL_PLANES, *PLANES])
        self.pictures = {
            (side, plane): Picture(desk, CROSSHAIR_TIP, CrosshairBox()) for side in SIDES for plane in PLANES
        }
        for (side, plane), picture in self.pictures.items():
            picture.box.picked.connect(partial(self._pick, plane))
            picture.box.reset.connect(partial(self._fit, plane))
            picture.box.sigRangeChangedManually.connect(partial(self._share_zoom, side, plane))
        holder = QWidget()
        self._grid = QGridLayout(holder)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setSpacing(2)
        self.choices = row(self.entries["Before"], QLabel("→"), self.entries["After"], self.plane)
        fill(self, self.choices, holder, stretch=False).setStretch(1, 1)
        for choice in self.entries.values():
            choice.currentIndexChanged.connect(self._request)
        self.plane.currentIndexChanged.connect(self._arrange)
        desk.prepared_changed.connect(self._forget)
        desk.project_changed.connect(self._follow_crop)
        desk.project_changed.connect(self._list)
        desk.alignment_changed.connect(self._request)
        self._arrange()
        self._forget()
        self._list()

    def showEvent(self, event: Any) -> None:
        self._request()

    def image(self, side: str, plane: str) -> Array:
        """Density per unbinned pixel, so that slices of different binning share one contrast."""
        return getattr(self.slices[side], plane.lower()) / self.slices[side].binning

    def _arrange(self) -> None:
        chosen = self.plane.currentText()
        for (side, plane), picture in self.pictures.items():
            place = (SIDES.index(side), list(PLANES).index(plane)) if chosen == ALL_PLANES else (0, SIDES.index(side))
            self._grid.removeWidget(picture)
            self._grid.addWidget(picture, *place)
            picture.setVisible(chosen in (ALL_PLANES, plane))
        self._draw()

    def _forget(self) -> None:
        self.slices.clear()
        self._wanted.clear()
        self._zoomed.clear()
        self.point[:], self._crop = 0, None
        self._draw()

    def _follow_crop(self) -> None:
        crop = None if self._desk.project is None else self._desk.project.crop
        if crop != self._crop:
            self._crop = crop
            self.point[:2] = np.reshape(crop or (0, 0, 0, 0), (2, 2)).mean(axis=1)
            self._zoomed.clear()
            self._draw()

    def _list(self) -> None:
        project = self._desk.project
        names = [] if project is None else [entry_name(project, index) for index in range(len(project.history))]
        for side, choice in self.entries.items():
            texts = [CURRENT] * (side == "After") + names or ["unaligned"]
            if texts != [choice.itemText(index) for index in range(choice.count())]:
                chosen = choice.currentIndex()
                with signals_blocked(choice):
                    choice.clear()
                    choice.addItems(texts)
                    choice.setCurrentIndex(chosen if 0 <= chosen < len(texts) else 0)
        self._request()

    def _alignments(self, project: Project, shown: Alignment) -> dict[str, Alignment]:
        first, second = (self.entries[side].currentIndex() for side in SIDES)
        before, after = project.history[first].alignment, project.history[second - 1].alignment if second else shown
        if before.is_unaligned and project.series.axis is None:
            # With no axis the raw views would give no volume at all, which would flatter any alignment.
            before = before.with_axis(round(after.axis))
        return {"Before": before, "After": after}

    def _request(self) -> None:
        desk, project, prepared = self._desk, self._desk.project, self._desk.prepared
        if project is None or prepared is None or desk.alignment is None or not self.isVisible():
            return
        size = SIDE if desk.alignment is project.alignment else STREAMING_SIDE
        for side, alignment in self._alignments(project, desk.alignment).items():
            wanted = _Wanted(alignment, tuple(self.point), size if side == "After" else SIDE)
            if not wanted.same_as(self._wanted.get(side)):
                self._wanted[side] = wanted
                work = partial(wanted.slices, prepared)
                desk.jobs.preview(f"slices {side}", work, partial(self._store, side), keep_up=True)

    def _store(self, side: str, slices: Slices) -> None:
        self.slices[side] = slices
        self._draw()

    def _draw(self) -> None:
        prepared = self._desk.prepared
        slab = prepared is not None and prepared.specimen.fills_view
        for plane, (across, down) in PLANES.items():
            sides = [side for side in SIDES if side in self.slices and prepared is not None]
            images = {side: polarity(prepared) * self.image(side, plane) for side in sides if prepared is not None}
            levels = contrast_of(images[sides[-1]], 0.002, slab=slab) if sides else None
            for side in SIDES:
                picture = self.pictures[side, plane]
                if side in images:
                    picture.show_image(images[side], f"{side} {plane}", self.slices[side].binning, levels)
                else:
                    picture.clear()
                for line, coordinate in zip(picture.box.lines, (across, down), strict=True):
                    line.setValue(self.point[coordinate])
                    line.setVisible(side in images)
            if plane not in self._zoomed:
                self._fit(plane)
        self.drawn.emit()

    def _fit(self, plane: str) -> None:
        self._zoomed.discard(plane)
        for side in SIDES:
            picture = self.pictures[side, plane]
            if self._crop is None or side not in self.slices:
                picture.box.enableAutoRange()
                continue
            half_depth = len(self.slices[side].xz) * self.slices[side].binning / 2
            spans = (self._crop[:2], self._crop[2:], (-half_depth, half_depth))
            picture.box.setRange(xRange=spans[PLANES[plane][0]], yRange=spans[PLANES[plane][1]], padding=0)

    def _share_zoom(self, side: str, plane: str, *_: Any) -> None:
        self._zoomed.add(plane)
        other = SIDES[1 - SIDES.index(side)]
        self.pictures[other, plane].box.setRange(self.pictures[side, plane].box.viewRect(), padding=0)

    def _pick(self, plane: str, across: float, down: float) -> None:
        if "After" in self.slices:
            half = (np.array(self.image("After", plane).shape[::-1]) - 1) / 2 * self.slices["After"].binning
            self.point[list(PLANES[plane])] = np.clip((across, down), -half, half)
            self._draw()
            self._request()
