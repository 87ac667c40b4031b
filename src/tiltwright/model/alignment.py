"""The geometry of every view, in IMOD's convention (docs/geometry.md).

Points are (x, y) in centred, unbinned pixels: x = column - (columns - 1) / 2, and y likewise from the row.

    aligned = (X cos t + Z sin t, Y)
    raw     = camera @ (aligned + local motion) + shift
    camera  = magnification * R(rotation) @ [[1 + stretch, skew], [0, 1]]

`project` says where a point falls, and `view` gives the map with which an image is sampled.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tiltwright.model.arrays import Array, Mask, numbers
from tiltwright.model.errors import InputError
from tiltwright.model.motion import Motion
from tiltwright.model.turns import on_turn_of
from tiltwright.model.view_map import UNBENDING_STEPS, ViewMap, unbent

GLOBAL_PART = ("shifts", "rotations", "magnifications", "tilts", "excluded", "stretches", "skews")
"""The arrays of an alignment that have a row for each view."""


@dataclass(frozen=True, eq=False)
class Alignment:
    """One row for each raw view, in file order. The arrays are read-only; every change returns a new alignment."""

    shifts: Array
    """(views, 2): where the centre of the volume falls in the raw view, (x, y) in pixels."""
    rotations: Array
    """Degrees from the raw view's y to the tilt axis, positive from +x towards +y."""
    magnifications: Array
    tilts: Array
    """Degrees."""
    excluded: Mask
    stretches: Array
    skews: Array
    motion: Motion | None = None
    """How the specimen deforms from view to view; None for a rigid one."""

    def __post_init__(self) -> None:
        views = len(self.tilts)
        for name in GLOBAL_PART:
            values = np.array(getattr(self, name), dtype=bool if name == "excluded" else float)
            expected = (views, 2) if name == "shifts" else (views,)
            if values.shape != expected:
                raise InputError(f"An alignment of {views} views needs {name} of shape {expected}.")
            if not np.isfinite(values).all():
                raise InputError(f"The alignment's {name} are not all finite numbers.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        if (self.magnifications <= 0).any() or (self.stretches <= -1).any():
            raise InputError("The alignment mirrors or collapses a view, which no tilt series does.")
        if self.motion is not None and len(self.motion) != views:
            raise InputError(f"An alignment of {views} views cannot carry the local motion of {len(self.motion)}.")

    @classmethod
    def unaligned(cls, tilts: ArrayLike, axis: float = 0.0) -> "Alignment":
        """The views as recorded, about an axis through their centres."""
        zeros = np.zeros(np.shape(tilts))
        return cls(np.zeros((len(zeros), 2)), zeros + axis, zeros + 1, np.asarray(tilts), zeros > 0, zeros, zeros)

    @classmethod
    def from_cameras(cls, cameras: Array, shifts: Array, tilts: Array, excluded: Mask | None = None) -> "Alignment":
        """Build an alignment from (views, 2, 2) matrices that take aligned points to raw ones."""
        if not (np.linalg.det(cameras) > 0).all():
            raise InputError("The alignment mirrors or collapses a view, which no tilt series does.")
        rotations = np.degrees(np.unwrap(np.arctan2(cameras[:, 1, 0], cameras[:, 0, 0])))
        upper = rotation_matrices(-rotations) @ cameras
        scale = upper[:, 1, 1]
        excluded = np.zeros(len(scale), bool) if excluded is None else excluded
        return cls(shifts, rotations, scale, tilts, excluded, upper[:, 0, 0] / scale - 1, upper[:, 0, 1] / scale)

    @classmethod
    def from_xf(cls, xf: Array, tilts: Array, excluded: Mask | None = None) -> "Alignment":
        """Build an alignment from IMOD transforms, (views, 6): A11 A12 A21 A22 DX DY."""
        xf = numbers(xf, "The transforms")
        if xf.ndim != 2 or xf.shape[1] != 6:
            raise InputError(f"The transforms must be six numbers a view, not of shape {xf.shape}.")
        matrices = xf[:, :4].reshape(-1, 2, 2)
        if not (np.linalg.det(matrices) > 0).all():
            raise InputError("A transform mirrors or collapses its view, which no tilt series does.")
        cameras = np.linalg.inv(matrices)
        return cls.from_cameras(cameras, -np.einsum("vij,vj->vi", cameras, xf[:, 4:]), tilts, excluded)

    def __len__(self) -> int:
        return len(self.tilts)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Alignment)
            and self.motion == other.motion
            and all(np.array_equal(getattr(self, name), getattr(other, name)) for name in GLOBAL_PART)
        )

    @property
    def scalings(self) -> Array:
        """(views, 2, 2): each view's magnification, stretch and skew, which come before its rotation."""
        upper = np.zeros((len(self), 2, 2))
        upper[:, 0, 0], upper[:, 0, 1], upper[:, 1, 1] = 1 + self.stretches, self.skews, 1
        return self.magnifications[:, None, None] * upper

    @cached_property
    def cameras(self) -> Array:
        """(views, 2, 2) matrices that take aligned points to raw ones."""
        cameras = rotation_matrices(self.rotations) @ self.scalings
        cameras.flags.writeable = False
        return cameras

    @cached_property
    def rigid(self) -> "Alignment":
        """The global part alone."""
        return self if self.motion is None else self.replace(motion=None)

    @property
    def xf(self) -> Array:
        """The global part as IMOD transforms from raw to aligned, (views, 6): A11 A12 A21 A22 DX DY."""
        matrices = np.linalg.inv(self.cameras)
        return np.column_stack([matrices.reshape(-1, 4), -np.einsum("vij,vj->vi", matrices, self.shifts)])

    @property
    def axis(self) -> float:
        """The tilt axis's angle in degrees: the mean rotation of the views in use."""
        rotations = self.rotations if self.excluded.all() else self.rotations[~self.excluded]
        return float(np.unwrap(rotations, period=360).mean())

    @property
    def included(self) -> Array:
        """Indices of the views in use, by ascending tilt."""
        order = np.argsort(self.tilts, kind="stable")
        return order[~self.excluded[order]]

    @property
    def is_unaligned(self) -> bool:
        """Whether no view has been shifted yet."""
        return not self.shifts.any()

    def replace(self, **changes: Any) -> "Alignment":
        return replace(self, **changes)

    def of_views(self, views: Array) -> "Alignment":
        """The rows given by index or by mask."""
        rows = {name: getattr(self, name)[views] for name in GLOBAL_PART}
        return self.replace(**rows, motion=self.motion and self.motion.of_views(views))

    def with_views(self, views: Array, part: "Alignment") -> "Alignment":
        """This alignment with the global part of the rows `views` taken from `part`."""
        columns = {name: getattr(self, name).copy() for name in GLOBAL_PART}
        for name, column in columns.items():
            column[views] = getattr(part, name)
        return self.replace(**columns)

    def corrected_like(self, views: Array, solved: "Alignment") -> "Alignment":
        """Return the alignment with the rows `views`, by ascending tilt, from `solved`.

        The others change as their neighbours in tilt do.
        """
        before = self.of_views(views)

        def change(old: Array, new: Array) -> Array:
            return np.interp(self.tilts, before.tilts, new - old)

        shifts = self.shifts + np.column_stack([change(before.shifts[:, k], solved.shifts[:, k]) for k in (0, 1)])
        others = self.replace(shifts=shifts, rotations=self.rotations + solved.axis - before.axis)
        return others.with_views(views, solved)

    def shifted(self, moves: ArrayLike) -> "Alignment":
        """Move the content of each aligned view by (x, y) pixels; `moves` is (views, 2) or one pair for all."""
        moves = numbers(moves, "The moves")
        try:
            each = np.broadcast_to(moves, self.shifts.shape)
        except ValueError as error:
            raise InputError(
                f"The moves must be one (x, y) or one for each of {len(self)} views, not of shape {moves.shape}."
            ) from error
        return self.replace(shifts=self.shifts - self.step_to_raw(each))

    def scaled(self, factor: float) -> "Alignment":
        """Return the alignment for the same views with `factor` times as many pixels each way."""
        return self.replace(shifts=self.shifts * factor, motion=self.motion and self.motion.scaled(factor))

    def recentred(self, centre: ArrayLike) -> "Alignment":
        """The same alignment with the specimen point (X, Y, Z) as the centre of the volume."""
        seen, to_old = self.as_seen(np.asarray(centre, float)[None])[0], np.tile(np.eye(4), (len(self), 1, 1))
        to_old[:, :3, 3] = seen
        motion = self.motion and self.motion.seen_through(to_old)
        return self.replace(shifts=self.rigid.to_raw(seen[:, :2]), motion=motion)

    def with_axis(self, axis: float) -> "Alignment":
        """Turn every view by one angle, so that the mean rotation is `axis`."""
        is_reversed = np.cos(np.radians(axis - self.axis)) < 0
        motion = self.motion.turned_half() if self.motion and is_reversed else self.motion
        return self.replace(rotations=self.rotations + axis - self.axis, motion=motion)

    def with_negated_tilts(self) -> "Alignment":
        """The alignment that fits the same views with the specimen mirrored in Z."""
        motion = self.motion and self.motion.seen_through(np.diag([1.0, 1, -1, 1]))
        return self.replace(tilts=-self.tilts, motion=motion)

    def on_turn_of(self, angles: Array) -> "Alignment":
        """The same geometry with tilts that differ from `angles` by whole turns brought next to them."""
        tilts = on_turn_of(angles, self.tilts)
        return self.replace(tilts=tilts) if abs(tilts - angles).max() < 90 else self

    def excluding(self, views: ArrayLike, excluded: bool = True) -> "Alignment":
        """Leave out (or bring back) the views given by index or by mask."""
        mask, chosen = self.excluded.copy(), np.asarray(views)
        if (chosen.dtype == bool and chosen.shape == mask.shape) or (
            chosen.dtype.kind in "iu" and ((-len(self) <= chosen) & (chosen < len(self))).all()
        ):
            mask[chosen] = excluded
        elif chosen.size:
            raise InputError(f"Give views by their indices, 0 to {len(self) - 1}, or by a mask, not {views!r}.")
        return self.replace(excluded=mask)

    def view(self, index: int, binning: int = 1) -> ViewMap:
        """The map from one aligned view to its raw one, both binned."""
        own = self.motion and self.motion.of_views(np.array([index]))
        bend = None if own is None else lambda aligned: own.bends(aligned[..., None, :])[..., 0, :]
        return ViewMap(self.cameras[index], self.shifts[index], bend).binned(binning)

    def step_to_raw(self, steps: Array) -> Array:
        """Differences between nearby aligned points, (..., views, 2), as raw ones."""
        return _applied(self.cameras, steps)

    def to_raw(self, aligned: Array) -> Array:
        """Points of the aligned views, (..., views, 2), as raw ones."""
        return self.step_to_raw(aligned if self.motion is None else aligned + self.motion.bends(aligned)) + self.shifts

    def to_aligned(self, raw: Array) -> Array:
        """Raw points (..., views, 2) as points of the aligned views."""
        bent = _applied(np.linalg.inv(self.cameras), raw - self.shifts)
        return bent if self.motion is None else unbent(self.motion.bends, bent)

    def as_seen(self, points: Array) -> Array:
        """Specimen points (..., 3) as each view sees them: (..., views, 3), each (across, along, depth)."""
        (x, y, z), (cos, sin) = np.moveaxis(points[..., None], -2, 0), orbit_basis(self.tilts).T
        return np.stack(np.broadcast_arrays(x * cos + z * sin, y, z * cos - x * sin), axis=-1)

    def displacements(self, points: Array) -> Array:
        """(..., views, 2): how far local motion moves specimen points (..., 3) in each view, in aligned coordinates."""
        seen = self.as_seen(points)
        return np.zeros_like(seen[..., :2]) if self.motion is None else self.motion.at(seen)

    def project(self, points: ArrayLike) -> Array:
        """Return where specimen points (points, 3), each (X, Y, Z), fall in the raw views: (points, views, 2)."""
        points = numbers(points, "The points")
        if points.ndim != 2 or points.shape[1] != 3:
            raise InputError(f"The points must be of shape (points, 3), each (X, Y, Z), not {points.shape}.")
        aligned = self.as_seen(points)[..., :2]
        return self.rigid.to_raw(aligned if self.motion is None else aligned + self.displacements(points))

    def aligned_shape(self, raw_shape: tuple[int, ...]) -> tuple[int, int]:
        """(rows, columns) of an aligned view: the raw ones, swapped where the axis is nearer horizontal."""
        rows, columns = raw_shape[-2:]
        return (columns, rows) if abs(np.sin(np.radians(self.axis))) > np.sqrt(0.5) + 1e-9 else (rows, columns)


def _applied(matrices: Array, points: Array) -> Array:
    """Each view's matrix (views, 2, 2) times its points (..., views, 2). einsum takes ten times as long."""
    x, y = points[..., 0], points[..., 1]
    return np.stack([by_x * x + by_y * y for by_x, by_y in matrices.transpose(1, 2, 0)], axis=-1)


def rotation_matrices(degrees: ArrayLike) -> Array:
    """(..., 2, 2) matrices that turn +x towards +y."""
    radians = np.radians(degrees)
    cos, sin = np.cos(radians), np.sin(radians)
    return np.stack([np.stack([cos, -sin], axis=-1), np.stack([sin, cos], axis=-1)], axis=-2)


def orbit_basis(tilts: Array) -> Array:
    """(views, 2): times (X, Z), it gives a specimen point's position across the axis in each view."""
    radians = np.radians(tilts)
    return np.column_stack([np.cos(radians), np.sin(radians)])


def triangulate(alignment: Alignment, raw: Array) -> Array:
    """The points (..., 3) whose paths best fit raw positions (..., views, 2). NaN and excluded views are gaps."""
    aligned = np.where(alignment.excluded[:, None], np.nan, alignment.rigid.to_aligned(raw))
    points = _fit_points(aligned, alignment.tilts)
    for _ in range(0 if alignment.motion is None else UNBENDING_STEPS):
        points = _fit_points(aligned - alignment.displacements(points), alignment.tilts)
    return points


def _fit_points(aligned: Array, tilts: Array) -> Array:
    along = np.nansum(aligned[..., 1], axis=-1) / np.maximum(np.isfinite(aligned[..., 1]).sum(axis=-1), 1)
    return np.insert(fit_orbits(aligned[..., 0], tilts), 1, along, axis=-1)


def fit_orbits(across: Array, tilts: Array) -> Array:
    """The (..., 2) points (X, Z) whose orbits best fit positions (..., views) across the axis. NaN is a gap."""
    basis, seen = orbit_basis(tilts), np.isfinite(across)
    if seen.all():
        return across @ basis @ np.linalg.pinv(basis.T @ basis)
    normal = np.tensordot(seen.astype(float), basis[:, :, None] * basis[:, None], 1)
    return np.einsum("...ij,...j->...i", np.linalg.pinv(normal), np.where(seen, across, 0.0) @ basis)
