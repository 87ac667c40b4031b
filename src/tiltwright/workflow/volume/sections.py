"""Slabs through a volume, averaged over their thickness: cut from its voxels, or back-projected on demand."""

from dataclasses import dataclass

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.aligned import aligned_rows, aligned_size, surround_of, views_in_use
from tiltwright.reconstruct.projector import Projector
from tiltwright.reconstruct.settings import ReconstructionSettings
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
        self.grid = self._grid(1)

    def needs(self, slab: Slab) -> object:
        binning, rows = self._rows(slab)
        return slab.plane, binning, rows, _layers(self._grid(binning), slab)

    def section(self, slab: Slab, progress: Progress) -> Section:
        binning, rows = self._rows(slab)
        grid, views = self._grid(binning), self._views(binning, rows, progress)
        (depth, _, width), layers = grid.shape, _layers(grid, slab)
        if slab.plane == "XZ":  # back-projection is linear, so the rows are averaged first
            image = self._solve(views.mean(axis=1, keepdims=True), binning, (depth, width), (0, 0), 1, progress)
        elif slab.plane == "XY":
            image = self._solve(views, binning, (len(layers), width), (centred(depth)[layers].mean(), 0), 0, progress)
        else:
            image = self._solve(views, binning, (depth, len(layers)), (0, centred(width)[layers].mean()), 2, progress)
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

    def _solve(
        self, views: Array, binning: int, shape: tuple[int, int], centre: tuple[float, float], axis: int, job: Progress
    ) -> Array:
        """The mean along `axis` of the (z, y, x) box whose slices have `shape` and lie about `centre`."""
        tilts, means = self._alignment.tilts[self._used], []
        projector = Projector(tilts, views.shape[2], shape, centre=centre)
        surround = surround_of(self._prepared, self._alignment, binning)
        at_once, fills_view = max(SLAB_VOXELS // (shape[0] * shape[1]), 1), self._prepared.specimen.fills_view
        for start in range(0, views.shape[1], at_once):
            rows = views[:, start : start + at_once]
            rows, densities = surround.taken_from(rows, tilts) if surround else (rows, np.zeros(1, np.float32))
            box = np.empty((shape[0], rows.shape[1], shape[1]), np.float32)
            weighted_back_projection(rows, [(projector, box)], ReconstructionSettings(), fills_view, job.silent())
            means.append((box + densities[:, None]).mean(axis=axis, keepdims=True))
        return np.concatenate(means, axis=1).squeeze(axis)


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
