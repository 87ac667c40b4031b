"""Projection along rays that local motion has bent (docs/reconstruction.md)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.bent_kernels import CUBE, add_bent_back_projection, add_bent_projection
from tiltwright.reconstruct.kernels import PAD
from tiltwright.reconstruct.lanes import NARROW, aligned_zeros
from tiltwright.reconstruct.projector import NO_FLOOR, Projector
from tiltwright.reconstruct.slip import NO_SLIP, Slip


@dataclass(frozen=True, eq=False)
class BentProjector(Projector):
    """A bent ray passes from slice to slice, so all the slices are one block, of `lanes` rows."""

    slip: Slip = NO_SLIP

    @cached_property
    def _corners(self) -> Array:
        depth, width = self.shape
        zs, rows, xs = (np.arange(0, length + CUBE, CUBE) - 0.5 for length in (depth, self.lanes, width))
        return self.slip.on_grid(zs + self.centre[0] - (depth - 1) / 2, rows, xs + self.centre[1] - (width - 1) / 2)

    @property
    def straight(self) -> Projector:
        return Projector(self.tilts, self.pixels, self.shape, self.model, self.centre, NARROW)

    def of_views(self, views: Array) -> "BentProjector":
        return replace(self, tilts=self.tilts[views], slip=self.slip.of_views(views))

    def new_sinogram(self) -> Array:
        return aligned_zeros((len(self.tilts), self.pixels + 2 * PAD, sinogram_lanes(self.lanes, self.slip)))

    def ray_lengths(self, progress: Progress) -> Array:
        ones = self.new_volume()
        ones[:] = 1
        return self.forward(ones, progress)

    def coverage(self, progress: Progress) -> Array:
        """The most that it is in any row, wherever the voxel slips to."""
        return replace(self.straight, pixels=self.pixels + 2 * round(self.slip.most_across)).coverage(progress)

    def add_forward(self, sinogram: Array, volume: Array, views: slice, first: int = 0) -> None:
        add_bent_projection(
            sinogram[views], volume, self._geometry[views], self._corners[views], self.model == "spline"
        )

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
        scales = self._ones if scales is None else scales
        rest = (keep, scales, np.float32(floor), sinogram, self._geometry, self._corners, self.model == "spline")
        map_threads(lambda z: add_bent_back_projection(volume, z, *rest, z), range(0, len(volume), CUBE), progress)

    def _back_into_strip(self, strip: Array, z: int, sinogram: Array) -> None:
        rest = (self._ones, np.float32(NO_FLOOR), sinogram, self._geometry, self._corners, self.model == "spline")
        add_bent_back_projection(strip, z, False, *rest, 0)


def bent(projector: Projector, slip: Slip, rows: int) -> Projector:
    """`projector` for views of so many rows, with its rays bent if anything slips."""
    if not slip:
        return projector
    return BentProjector(
        projector.tilts, projector.pixels, projector.shape, projector.model, projector.centre, volume_lanes(rows), slip
    )


def volume_lanes(rows: int) -> int:
    return -(-rows // CUBE) * CUBE


def sinogram_lanes(rows: int, slip: Slip) -> int:
    """An odd number of cache lines, or the pixels would all compete for the same few sets."""
    return (-(-(volume_lanes(rows) + slip.reach) // CUBE) | 1) * CUBE
