"""Slabs through a volume, averaged over their thickness: cut from its voxels, or back-projected on demand."""

from dataclasses import dataclass, replace

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.aligned import aligned_rows, aligned_size, surround_of, views_in_use, within
from tiltwright.reconstruct.bent import bent
from tiltwright.reconstruct.projector import Projector
from tiltwright.reconstruct.settings import ReconstructionSettings
from tiltwright.reconstruct.slip import Slip
from tiltwright.reconstruct.wbp import weighted_back_projection
from tiltwright.workflow.project.drawings import Grid

PLANES = {"XY": (0, 1), "XZ": (0, 2), "YZ": (1, 2)}
"""The coordinates of (X, Y, Z) that run across and down each plane."""
HELD_PIXELS = 128 * 1024**2
"""Of aligned views, kept from one section to the next."""
SLAB_VOXELS = 32 * 1024**2
"""The most that are back-projected at once."""
SCREEN_PIXELS = 1024
"""A section of a large series is binned until it has fewer than twice as many across the part on show."""
_BENT_ROWS = 128
"""The most that go along bent rays at once, since all of them are filtered first."""


def normal_of(plane: str) -> int:
    """The coordinate of (X, Y, Z) that runs through a plane."""
    return 3 - sum(PLANES[plane])


@dataclass(frozen=True)
class Slab:
    """What to show. Lengths are in centred raw pixels."""

    plane: str
    at: float
    thickness: int = 1
    rows: tuple[float, float] = (-np.inf, np.inf)
    """The Y between which it is needed."""
    span: float = 0.0
    """The width of the part on show, or 0 for every pixel whatever the cost."""


@dataclass(frozen=True, eq=False)
class Section:
    image: Array
    """(down, across), as density per raw pixel."""
    centre: tuple[float, float]
    """(across, down)"""
    binning: float


class Voxels:
    """The sections of a volume that has been made."""

    def __init__(self, data: Array, grid: Grid) -> None:
        self._data, self.grid = data, grid

    def needs(self, slab: Slab) -> object:
        """What the section depends on. Two slabs with equal needs give the same one."""
        return slab.plane, _layers(self.grid, slab)

    def section(self, slab: Slab, progress: Progress) -> Section:
        axis, layers = 2 - normal_of(slab.plane), _layers(self.grid, slab)
        image = np.moveaxis(self._data, axis, 0)[layers.start : layers.stop].mean(axis=0, dtype=np.float32)
        return _placed(image, self.grid, slab.plane)


class BackProjection:
    """The sections of the volume that an alignment would give by WBP, without the rest of it. For one thread."""

    def __init__(self, prepared: PreparedSeries, alignment: Alignment) -> None:
        self._prepared, self._alignment, self._used = prepared, alignment, views_in_use(alignment)
        self._held: tuple[int, range, Array] | None = None
        self._slips: dict[int, Slip] = {}
        self.grid = self._grid(1)

    def needs(self, slab: Slab) -> object:
        binning, rows = self._rows(slab)
        return slab.plane, binning, rows, _layers(self._grid(binning), slab)

    def section(self, slab: Slab, progress: Progress) -> Section:
        binning, rows = self._rows(slab)
        grid, slip = self._grid(binning), self._slip(binning)
        (depth, height, width), layers, axis = grid.shape, _layers(grid, slab), 2 - normal_of(slab.plane)
        held = slip.rows_for(rows, height)
        views, wanted = self._views(binning, held, progress), within(rows, held)
        projector = Projector(self._alignment.tilts[self._used], width, (depth, width))
        if slab.plane == "XY":
            projector = replace(projector, shape=(len(layers), width), centre=(centred(depth)[layers].mean(), 0))
        elif slab.plane == "YZ":
            projector = replace(projector, shape=(depth, len(layers)), centre=(0, centred(width)[layers].mean()))
        elif not slip:  # back-projection is linear and alike in all rows, so they are averaged first
            views, wanted = views.mean(axis=1, keepdims=True), slice(0, 1)
        image = self._solve(views, wanted, slip.from_row(held.start), projector, binning, axis, progress)
        z, y, x = grid.corner
        part = Grid((depth, len(rows), width), (z, y + binning * rows.start, x), binning)
        return _placed(image / binning, part, slab.plane)

    def _grid(self, binning: int) -> Grid:
        rows, width = aligned_size(self._prepared, self._alignment, binning)
        is_sheet = self._prepared.specimen.has_faces
        return Grid.centred((max(width // 2, 1) if is_sheet else width, rows, width), binning)

    def _rows(self, slab: Slab) -> tuple[int, range]:
        """The finest binning that the screen can show and the memory can hold, and the rows that are needed."""
        binning = 1
        while binning < self._prepared.binning and slab.span > 2 * binning * SCREEN_PIXELS:
            binning *= 2
        while True:
            grid = self._grid(binning)
            _, height, width = grid.shape
            most = HELD_PIXELS // (len(self._used) * width)
            first, last = np.clip((np.array(slab.rows) - grid.corner[1]) / binning, 0, height - 1).round().astype(int)
            rows = range(height) if height <= most else range(first, last + 1)
            rows = _layers(grid, slab) if slab.plane == "XZ" else rows
            if len(rows) <= max(most, 1):
                return binning, rows
            binning *= 2

    def _views(self, binning: int, rows: range, progress: Progress) -> Array:
        if self._held is not None:
            held_binning, held, views = self._held
            if held_binning == binning and rows[0] in held and rows[-1] in held:
                return views[:, rows.start - held.start : rows.stop - held.start]
        is_worth_holding = self._held is None or len(rows) > SCREEN_PIXELS // 8 or self._held[0] != binning
        if is_worth_holding:
            self._held = None  # before the next ones take their place in memory
        views = aligned_rows(self._prepared, self._alignment, self._used, binning, np.array(rows), progress)
        if is_worth_holding:
            self._held = binning, rows, views
        return views

    def _slip(self, binning: int) -> Slip:
        if binning not in self._slips:
            self._slips[binning] = Slip.of(self._alignment.of_views(self._used), binning, self._grid(binning).shape)
        return self._slips[binning]

    def _solve(
        self, views: Array, rows: slice, slip: Slip, projector: Projector, binning: int, axis: int, job: Progress
    ) -> Array:
        """The mean along `axis` of the (z, y, x) box that `projector` makes of those `rows` of the views."""
        surround, (depth, width), sums = surround_of(self._prepared, self._alignment, binning), projector.shape, []
        at_once, fills_view = max(SLAB_VOXELS // (depth * width), 1), self._prepared.specimen.fills_view
        at_once = min(at_once, _BENT_ROWS) if slip else at_once
        for start in range(rows.start, rows.stop, at_once):
            wanted = range(start, min(start + at_once, rows.stop))
            held = slip.rows_for(wanted, views.shape[1])
            band, densities = views[:, held.start : held.stop], np.zeros(len(held), np.float32)
            if surround:
                band, densities = surround.taken_from(band, projector.tilts)
            box = np.empty((depth, len(held), width), np.float32)
            target = bent(projector, slip.from_row(held.start), len(held)), box
            weighted_back_projection(band, [target], ReconstructionSettings(), fills_view, job.silent())
            box += densities[:, None]
            sums.append(box[:, within(wanted, held)].sum(axis=axis, keepdims=True))
        return np.concatenate(sums, axis=1).sum(axis) / (depth, rows.stop - rows.start, width)[axis]


def _layers(grid: Grid, slab: Slab) -> range:
    """The grid's layers that a slab covers; at a face of the grid, the nearest ones."""
    axis = 2 - normal_of(slab.plane)
    count = int(np.clip(round(slab.thickness / grid.binning), 1, grid.shape[axis]))
    middle = (slab.at - grid.corner[axis]) / grid.binning
    first = int(np.clip(np.floor(middle - (count - 1) / 2 + 0.5), 0, grid.shape[axis] - count))
    return range(first, first + count)


def _placed(image: Array, grid: Grid, plane: str) -> Section:
    middle = grid.to_pixels((np.array(grid.shape) - 1) / 2)[::-1]
    across, down = PLANES[plane]
    return Section(image, (float(middle[across]), float(middle[down])), grid.binning)
