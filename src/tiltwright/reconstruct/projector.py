"""Projection about the y axis, x = X cos t + Z sin t, with a choice of four models (docs/reconstruction.md)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import cv2
import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from tiltwright.model.alignment import orbit_basis
from tiltwright.model.arrays import Array
from tiltwright.model.limits import core_count
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.kernels import BACK_TILE, ORIGIN, PAD, SIN, add_back_projection, add_projection
from tiltwright.reconstruct.lanes import WIDE, aligned_zeros, width_tag

Model = Literal["voxel", "ray", "distance", "spline"]
NO_FLOOR = float(np.finfo(np.float32).min)
_VIEWS_A_TASK = 64


@dataclass(frozen=True, eq=False)
class Projector:
    """The geometry that all slices share. It works on packed arrays, which have the slice index last.

    With the spline model, a packed volume holds B-spline coefficients: see `values`.
    """

    tilts: Array
    pixels: int
    """Across the detector."""
    shape: tuple[int, int]
    """The shape of a slice, (z, x)."""
    model: Model = "distance"
    centre: tuple[float, float] = (0.0, 0.0)
    """The (Z, X) of the slice's middle."""
    lanes: int = WIDE

    @cached_property
    def _geometry(self) -> Array:
        cos, sin = orbit_basis(self.tilts).T
        z, x = np.array(self.centre) - (np.array(self.shape) - 1) / 2
        steep, one = np.maximum(abs(cos), abs(sin)), np.ones(len(cos))
        footprint = {
            "ray": (1 / steep, 1 / steep**2, 1 / steep),
            "distance": ((1 + steep) / (2 * steep), 1 / steep, one),
        }.get(self.model, (one, one, one))
        return np.column_stack([PAD + (self.pixels - 1) / 2 + x * cos + z * sin, cos, sin, *footprint])

    @cached_property
    def _ones(self) -> Array:
        return np.ones(self.shape, np.float32)

    @property
    def straight(self) -> "Projector":
        """Return the projector without the bends that local motion gives the rays."""
        return self

    def of_views(self, views: Array) -> "Projector":
        return replace(self, tilts=self.tilts[views])

    def blocks(self, rows: int) -> Iterator[slice]:
        """The runs of slices that are packed together."""
        return (slice(start, min(start + self.lanes, rows)) for start in range(0, rows, self.lanes))

    def new_volume(self, blocks: int = 1) -> Array:
        return aligned_zeros((*self.shape, blocks * self.lanes))

    def new_sinogram(self) -> Array:
        return aligned_zeros((len(self.tilts), self.pixels + 2 * PAD, self.lanes))

    def packed_views(self, views: Array) -> Array:
        """One block of (views, y, x) as a sinogram."""
        sinogram = self.new_sinogram()
        for view, packed in zip(views, sinogram, strict=True):
            pack_view(view, packed)
        return sinogram

    def view_groups(self) -> list[slice]:
        """Runs of views for the threads: long ones, since each reads the whole volume."""
        count, cores = len(self.tilts), core_count()
        groups = min(cores * -(-count // (cores * _VIEWS_A_TASK)), count)
        return [slice(count * each // groups, count * (each + 1) // groups) for each in range(groups)]

    def ray_lengths(self, progress: Progress) -> Array:
        """Within the volume, as a sinogram, of one lane if all rows are alike."""
        ones = self.new_volume()
        ones[:] = 1
        return self.forward(ones, progress)[..., :1]

    def coverage(self, progress: Progress) -> Array:
        """(z, x): how many views see each voxel."""
        ones, counts = self.new_sinogram(), self.new_volume()
        ones[:, PAD:-PAD] = 1
        self.add_back(counts, ones, progress, keep=False)
        return counts[..., 0]

    def add_forward(self, sinogram: Array, volume: Array, views: slice, first: int = 0) -> None:
        """Add the projections of a block of `volume`, from slice `first` on, to some views. On this thread."""
        tag = width_tag(self.lanes)
        add_projection(sinogram[views], volume, first, self._geometry[views], self.model == "spline", tag)

    def forward(self, volume: Array, progress: Progress | None = None) -> Array:
        sinogram = self.new_sinogram()
        map_threads(lambda views: self.add_forward(sinogram, volume, views), self.view_groups(), progress)
        return sinogram

    def add_back(
        self,
        volume: Array,
        sinogram: Array,
        progress: Progress | None = None,
        *,
        first: int = 0,
        keep: bool = True,
        scales: Array | None = None,
        floor: float = NO_FLOOR,
    ) -> None:
        """Add the back-projection, times (z, x) `scales`, to a block of `volume` or to zero; raise it to `floor`."""
        scales = self._ones if scales is None else scales
        rest = (
            keep,
            scales,
            np.float32(floor),
            sinogram,
            self._geometry,
            self.model == "spline",
            width_tag(self.lanes),
        )
        map_threads(lambda z: add_back_projection(volume, first, z, *rest), range(0, len(volume), BACK_TILE), progress)

    def back_into(self, volume: Array, sinogram: Array, progress: Progress | None = None) -> None:
        """Fill one unpacked (z, y, x) block with the back-projection, a strip at a time while that is in the cache."""

        def fill_strip(z: int) -> None:
            planes = volume[z : z + BACK_TILE]
            strip = aligned_zeros((len(planes), self.shape[1], self.lanes))
            self._back_into_strip(strip, z, sinogram)
            for plane, packed in zip(planes, strip, strict=True):
                _transpose_into(plane, packed[:, : len(plane)])

        map_threads(fill_strip, range(0, len(volume), BACK_TILE), progress)

    def _back_into_strip(self, strip: Array, z: int, sinogram: Array) -> None:
        geometry, kind = self._geometry.copy(), (self.model == "spline", width_tag(self.lanes))
        geometry[:, ORIGIN] += z * geometry[:, SIN]
        add_back_projection(strip, 0, 0, False, self._ones, np.float32(NO_FLOOR), sinogram, geometry, *kind)

    def values(self, volume: Array) -> Array:
        """The density at the voxels' centres, in place."""
        if self.model == "spline":
            for axis in (0, 1):
                ndimage.convolve1d(volume, np.array([1, 4, 1]) / 6, axis, output=volume, mode="reflect")
        return volume

    def coefficients(self, volume: Array) -> Array:
        """The inverse of `values`, in place. It is its own adjoint."""
        if self.model == "spline":
            for axis in (0, 1):
                ndimage.spline_filter1d(volume, 3, axis, output=volume, mode="reflect")
        return volume

    def project(self, volume: Array) -> Array:
        """The line integrals (views, y, pixels) of a (z, y, x) volume."""
        views, packed = np.empty((len(self.tilts), volume.shape[1], self.pixels), np.float32), self.new_volume()
        for block in self.blocks(volume.shape[1]):
            count = block.stop - block.start
            packed[..., :count] = volume[:, block].transpose(0, 2, 1)
            views[:, block] = self.forward(self.coefficients(packed))[:, PAD:-PAD, :count].transpose(0, 2, 1)
        return views

    def back_project(self, views: Array) -> Array:
        """The adjoint of `project`."""
        volume = np.empty((self.shape[0], views.shape[1], self.shape[1]), np.float32)
        for block in self.blocks(views.shape[1]):
            packed = self.new_volume()
            self.add_back(packed, self.packed_views(views[:, block]))
            unpack_volume(self.coefficients(packed), volume[:, block])
        return volume


def _transpose_into(target: Array, source: Array) -> None:
    """OpenCV does it several times as fast as NumPy, and in place if the target is one piece."""
    if target.flags.c_contiguous and min(target.shape) > 1:
        cv2.transpose(source, target)
    else:
        target[:] = cv2.transpose(source)


def pack_view(rows: Array, packed: Array) -> None:
    """Write rows (y, x) of one view into its part of a sinogram."""
    _transpose_into(packed[PAD:-PAD, : len(rows)], np.asarray(rows, np.float32))


def unpack_volume(packed: Array, volume: Array) -> None:
    """Fill a (z, y, x) volume from the middle of a packed one, which may be larger each way."""
    depth, rows, width = volume.shape
    top, left = (packed.shape[0] - depth) // 2, (packed.shape[1] - width) // 2

    def copy(start: int) -> None:
        for z in range(start, min(start + BACK_TILE, depth)):
            _transpose_into(volume[z], packed[top + z, left : left + width, :rows])

    map_threads(copy, range(0, depth, BACK_TILE))


def project(volume: Array, tilts: ArrayLike, pixels: int | None = None, model: Model = "distance") -> Array:
    """The line integrals (views, y, `pixels`) of a (z, y, x) volume at `tilts` in degrees."""
    depth, _, width = volume.shape
    return Projector(np.asarray(tilts, float), pixels or width, (depth, width), model).project(volume)


def back_project(
    views: Array, tilts: ArrayLike, shape: tuple[int, int] | None = None, model: Model = "distance"
) -> Array:
    """The adjoint of `project`: a (z, y, x) volume with slices of `shape` (z, x), square by default."""
    pixels = views.shape[2]
    return Projector(np.asarray(tilts, float), pixels, shape or (pixels, pixels), model).back_project(views)
