"""The view on show laid over its neighbour or its reprojection."""

from functools import partial

import numpy as np
from qtpy.QtCore import QObject

from tiltwright.align.features import may_be_sheet
from tiltwright.align.neighbours import neighbour_of
from tiltwright.gui.canvas.cropping import Cut
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.shell.document_state import Frame
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.images import difference, two_colours
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import warp
from tiltwright.workflow.volume.preview import reprojection

OVERLAYS = {
    "No overlay (N)": None,
    "Neighbour, two colours": ("neighbour", False),
    "Neighbour, difference": ("neighbour", True),
    "Reprojection, two colours": ("reprojection", False),
    "Reprojection, difference": ("reprojection", True),
}
"""What the view is compared with, and whether that is subtracted."""
KEY = "overlay"
SIDE = 512


class Overlay(QObject):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._choice = bench, next(iter(OVERLAYS))
        for signal in (bench.view_changed, bench.frame_changed, bench.alignment_changed, bench.prepared_changed):
            signal.connect(self._request)
        self._display, self._crop = bench.part(Display), bench.part(Display).crop
        self._display.changed.connect(self._follow_crop)

    def choose(self, name: str) -> None:
        """One of `OVERLAYS`."""
        self._choice = name
        self._bench.jobs.drop(KEY)
        self._request()

    def _follow_crop(self) -> None:
        if self._display.crop != self._crop:
            self._crop = self._display.crop
            self._request()

    def _request(self) -> None:
        bench, chosen = self._bench, OVERLAYS[self._choice]
        prepared, alignment, view, frame = bench.prepared, bench.alignment, bench.view, bench.frame
        if chosen is None or prepared is None or alignment is None:
            bench.layers.remove(KEY)
            return
        (partner, subtracted), alignment = chosen, bench.alignment_in_frame(alignment)
        combine = difference if subtracted else partial(two_colours, prepared=prepared)

        def work(progress: Progress) -> tuple[Array, int]:
            if partner == "neighbour":
                binning = prepared.binning_for(SIDE)
                return combine(*with_neighbour(prepared, alignment, view, frame, binning)), binning
            ours, predicted, binning = _with_reprojection(prepared, alignment, view, frame, progress)
            return combine(ours, predicted), binning

        bench.jobs.preview(KEY, work, self._show, keep_up=True)

    def _show(self, made: tuple[Array, int]) -> None:
        image, binning = made
        cut = Cut.of(self._crop, (image.shape[0], image.shape[1]), binning)
        self._bench.layers.show(KEY, "image", cut.applied(image), binning=binning, centre=cut.centre, rgb=True)
        self._bench.layers.put_above(KEY, VIEWS)


def with_neighbour(
    prepared: PreparedSeries, alignment: Alignment, view: int, frame: Frame, binning: int
) -> tuple[Array, Array]:
    """A view and its neighbour, which for an aligned slab is given the same foreshortening."""
    neighbour = neighbour_of(alignment, view)
    if frame == "raw":
        return prepared.view(view, binning), prepared.view(neighbour, binning)
    ours, cosines = prepared.aligned_view(alignment, view, binning), np.cos(np.radians(alignment.tilts))
    stretch = cosines[neighbour] / cosines[view] if may_be_sheet(prepared, alignment.tilts) else 1.0
    stretched = alignment.view(neighbour, binning).from_grid(np.diag([stretch, 1]))
    return ours, warp(prepared.view(neighbour, binning), stretched, ours.shape, 0)


def _with_reprojection(
    prepared: PreparedSeries, alignment: Alignment, view: int, frame: Frame, progress: Progress
) -> tuple[Array, Array, int]:
    predicted, binning = reprojection(prepared, alignment, view, progress)
    if frame == "aligned":
        return prepared.aligned_view(alignment, view, binning), predicted, binning
    ours = prepared.view(view, binning)
    return ours, warp(predicted, alignment.view(view, binning).inverse(), ours.shape, 0), binning
