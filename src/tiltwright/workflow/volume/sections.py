"""Slabs through a volume, averaged over their thickness: cut from its voxels, or back-projected on demand."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.aligned import aligned_rows, aligned_size, surround_of, views_in_use, within
from tiltwright.reconstruct.bent import bent
from tiltwright.reconstruct.denoise import Denoiser
from tiltwright.reconstruct.projector import Projector
from tiltwright.reconstruct.settings import ReconstructionSettings
from tiltwright.reconstruct.slip import Slip
from tiltwright.reconstruct.volume import fill_by_wbp
from tiltwright.workflow.project.drawings import Grid

PLANES = {"XY": (0, 1), "XZ": (0, 2), "YZ": (1, 2)}
"""The coordinates of (X, Y, Z) that run across and down each plane."""
HELD_PIXELS = 128 * 1024**2
"""The most pixels of aligned views, kept from one section to the next."""
SLAB_VOXELS = 32 * 1024**2
"""The most that are back-projected at once."""
_HELD_ROWS = 128
_LEAST_SIDE = 360
_FILTER_REACH = 16
"""The layers on each side of a slab of voxels that its filter takes in."""
_BENT_ROWS = 128
"""The most that go along bent rays at once, since all of them are filtered first."""


def viewing_binning(prepared: PreparedSeries, denoiser: Denoiser) -> int:
    """The binning that suits the noise. It leaves a picture of a fair size, however noisy the views are."""
    return min(denoiser.binning, prepared.binning_for(_LEAST_SIDE))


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
    pixels: int = 1024
    """The pixels of the screen across `span`. A back-projection is binned until it has fewer than twice as many."""
    strength: float = 0.0
    """The strength of the denoising: 0 for none, and 1 to suit the noise."""


@dataclass(frozen=True, eq=False)
class Section:
    image: Array
    """(down, across), as density per raw pixel."""
    centre: tuple[float, float]
    """(across, down)"""
    binning: float


class Voxels:
    """The sections of a volume that has been made."""

    def __init__(self, data: Array, grid: Grid, denoiser: Denoiser | None = None, made_with: float = 0.0) -> None:
        """A volume that was `made_with` some strength of denoising can be shown smoother, but not less so."""
        self._data, self.grid, self._denoiser, self._made_with = data, grid, denoiser, made_with

    def needs(self, slab: Slab) -> object:
        """What the section depends on. Two slabs with equal needs give the same one."""
        return slab.plane, _layers(self.grid, slab), max(slab.strength, self._made_with)

    def section(self, slab: Slab, progress: Progress) -> Section:
        axis, layers = 2 - normal_of(slab.plane), _layers(self.grid, slab)
        if self._denoiser is not None and slab.strength > self._made_with:
            image = self._denoised(self._denoiser, axis, layers, slab.strength, progress)
        else:
            image = np.moveaxis(self._data, axis, 0)[layers.start : layers.stop].mean(axis=0, dtype=np.float32)
        return _placed(image, self.grid, slab.plane)

    def _denoised(self, denoiser: Denoiser, axis: int, layers: range, strength: float, progress: Progress) -> Array:
        """The mean of `layers` after the filter, which is the same in all directions about the tilt axis."""
        data = np.moveaxis(self._data, axis, 0)
        held = range(max(layers.start - _FILTER_REACH, 0), min(layers.stop + _FILTER_REACH, len(data)))
        spectrum = fft.dctn(np.asarray(data[held.start : held.stop], np.float32), norm="ortho")
        shares = fft.dct(np.isin(held, layers) / len(layers), norm="ortho").astype(np.float32)
        through, down, across = (np.arange(n, dtype=np.float32) / (2 * n * self.grid.binning) for n in spectrum.shape)
        total, in_plane = np.zeros(spectrum.shape[1:], np.float32), [down[:, None], across]
        for layer, share, frequency in zip(spectrum, shares, through, strict=True):
            progress.check()
            zyx = [*in_plane[:axis], frequency, *in_plane[axis:]]
            total += share * layer * denoiser.gain(zyx[1], np.hypot(zyx[0], zyx[2]), strength, self._made_with)
        return fft.idctn(total, norm="ortho")


class BackProjection:
    """The sections of the volume that an alignment would give by WBP, without the rest of it. For one thread."""

    def __init__(self, prepared: PreparedSeries, alignment: Alignment, denoiser: Denoiser | None = None) -> None:
        self._denoiser = denoiser
        self._prepared, self._alignment, self._used = prepared, alignment, views_in_use(alignment)
        self._held: tuple[tuple[int, float], range, Array] | None = None
        self._slips: dict[int, Slip] = {}
        self.grid = self._grid(1)

    def needs(self, slab: Slab) -> object:
        binning, rows = self._rows(slab)
        return slab.plane, binning, rows, _layers(self._grid(binning), slab), self._strength(slab)

    def section(self, slab: Slab, progress: Progress) -> Section:
        binning, rows = self._rows(slab)
        grid, slip = self._grid(binning), self._slip(binning)
        (depth, height, width), layers, axis = grid.shape, _layers(grid, slab), 2 - normal_of(slab.plane)
        held = slip.rows_for(rows, height)
        views, wanted = self._views(binning, self._strength(slab), held, progress), within(rows, held)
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
        """The finest binning that the noise, the screen and the memory allow, and the rows that are needed."""
        binning = viewing_binning(self._prepared, self._denoiser) if self._denoiser and slab.strength else 1
        while slab.span > 2 * binning * slab.pixels and binning < self._prepared.binning_for(slab.pixels):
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

    def _strength(self, slab: Slab) -> float:
        return 0.0 if self._denoiser is None else slab.strength

    def _views(self, binning: int, strength: float, rows: range, progress: Progress) -> Array:
        kind, alignment = (binning, strength), self._alignment
        if self._held is not None:
            held_kind, held, views = self._held
            if held_kind == kind and rows[0] in held and rows[-1] in held:
                return views[:, within(rows, held)]
        is_worth_holding = self._held is None or len(rows) > _HELD_ROWS or self._held[0] != kind
        if is_worth_holding:
            self._held = None  # before the next ones take their place in memory
        retouch = self._denoiser.retouch(alignment.axis, strength) if self._denoiser else None
        views = aligned_rows(self._prepared, alignment, self._used, binning, np.array(rows), progress, retouch)
        if is_worth_holding:
            self._held = kind, rows, views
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
            rays = bent(projector, slip.from_row(held.start), len(held))
            fill_by_wbp(band, rays, box, ReconstructionSettings(), fills_view, job.silent())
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
