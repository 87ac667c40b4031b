"""Where a volume lies in the specimen."""

from dataclasses import dataclass

import numpy as np

from tiltwright.model.alignment import rotation_matrices
from tiltwright.model.arrays import Array, centred
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.region import require_pixels_in
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.resample import sample_spline, spline_coefficients
from tiltwright.reconstruct.settings import VolumeSettings

_SPLINE_REACH = 10
_PLANES_A_TASK = 16


@dataclass(frozen=True)
class VolumeBox:
    """Lengths are in voxels and angles in degrees.

    Slices share a geometry only while they stand upright, across the axis. A box with a `pitch` is therefore cut out of
    a deeper upright volume.
    """

    view_shape: tuple[int, int]
    """The shape of the aligned, binned views."""
    rows: range
    columns: range
    depth: int
    binning: int = 1
    height: float = 0.0
    pretilt: float = 0.0
    pitch: float = 0.0

    @classmethod
    def of(cls, settings: VolumeSettings, view_shape: tuple[int, int]) -> "VolumeBox":
        """The box that `settings` describe. With no thickness, it is as deep as a view is wide."""
        binning = settings.binning
        rows, columns = require_pixels_in(settings.crop, view_shape, binning)
        depth = max(settings.thickness // binning, 1) if settings.thickness else view_shape[1]
        return cls(
            view_shape, rows, columns, depth, binning, settings.height / binning, settings.pretilt, settings.pitch
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.depth, len(self.rows), len(self.columns)

    @property
    def corner(self) -> Array:
        """The (z, y, x) of the first voxel, in raw pixels from the middle of the uncropped box."""
        first = np.array([0, self.rows.start, self.columns.start])
        return self.binning * (first - (np.array([self.depth, *self.view_shape]) - 1) / 2)

    @property
    def to_specimen(self) -> Array:
        """The 4 x 4 matrix that takes a voxel's (z, y, x, 1) to the alignment's (X, Y, Z, 1), in raw pixels."""
        place, pitch, pretilt = np.eye(4), np.eye(4), np.eye(4)
        place[:3] = np.column_stack([self.binning * np.eye(3), self.corner])[::-1]
        pitch[1:3, 1:3], pitch[2, 3] = rotation_matrices(self.pitch), self.height * self.binning
        pretilt[np.ix_([0, 2], [0, 2])] = rotation_matrices(-self.pretilt)
        return pretilt @ pitch @ place

    @property
    def upright_depth(self) -> int:
        if not self.pitch:
            return self.depth
        reach = abs(centred(self.view_shape[0])[[self.rows[0], self.rows[-1]]]).max()
        return self.depth + 2 * int(np.ceil(reach * abs(np.sin(np.radians(self.pitch)))) + 1)

    def height_of(self, planes: range) -> float:
        """The Z of the middle of some planes of the upright volume."""
        return self.height + (planes.start + planes.stop - self.upright_depth) / 2

    def upright_rows(self, rows: range, halo: int = 0) -> range:
        """The rows of the upright volume that `rows` of the box are made from, and `halo` more at each end."""
        first, last, count = rows[0], rows[-1], self.view_shape[0]
        if self.pitch:
            cos, sin = rotation_matrices(self.pitch)[:, 0]
            first, last = centred(count)[[first, last]] * cos + (count - 1) / 2
            halo += int(self.depth / 2 * abs(sin)) + _SPLINE_REACH
        return range(max(int(first) - halo, 0), min(int(last) + 1 + halo, count))

    def cut(self, upright: Array, held: range, rows: range, progress: Progress) -> Array:
        """`rows` of the box, out of the rows `held` of the upright volume."""
        upright = upright[:, :, self.columns.start : self.columns.stop]
        if not self.pitch:
            return upright[:, rows.start - held.start : rows.stop - held.start]
        ys, turn = centred(self.view_shape[0]), rotation_matrices(self.pitch)
        offset = np.array([-(ys[held[0]] + ys[held[-1]]) / 2, 0.0])
        block = np.empty((self.depth, len(rows), len(self.columns)), np.float32)

        def turn_planes(start: int) -> None:
            planes = np.moveaxis(upright[:, :, start : start + _PLANES_A_TASK], 2, 0).copy()
            turned = [
                sample_spline(spline_coefficients(plane), ViewMap(turn, offset), ys[rows], centred(self.depth), 0.0)
                for plane in planes
            ]
            block[:, :, start : start + _PLANES_A_TASK] = np.stack(turned, axis=2)

        map_threads(turn_planes, range(0, len(self.columns), _PLANES_A_TASK), progress)
        return block
