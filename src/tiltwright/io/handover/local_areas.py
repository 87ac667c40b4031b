"""The LOCALFILE of IMOD's tilt: a grid of areas over the volume, each with its own angles and transform for each view.

Points are (X, Y, Z) in tilt's volume, which differs from the specimen's frame by the entries OFFSET and XAXISTILT.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tiltwright.io.handover.foreign_motion import with_foreign_motion
from tiltwright.io.imod import xf_text
from tiltwright.io.text import read_text
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError

_AREAS = 17
"""Along each side: two for each cell of the motion that `local` finds."""
_ANGLES_A_LINE = 10


@dataclass(frozen=True, eq=False)
class Angles:
    """Degrees, (..., views). A point is turned about x first."""

    tilts: Array
    x_tilts: Array

    def __add__(self, other: "Angles") -> "Angles":
        return Angles(self.tilts + other.tilts, self.x_tilts + other.x_tilts)

    @property
    def turns(self) -> Array:
        """(..., views, 3, 3): from the volume to (across, along, depth)."""
        tilts, x_tilts = np.broadcast_arrays(np.radians(self.tilts), np.radians(self.x_tilts))
        cos, sin, x_cos, x_sin = np.cos(tilts), np.sin(tilts), np.cos(x_tilts), np.sin(x_tilts)
        rows = [[cos, sin * x_sin, sin * x_cos], [0 * cos, x_cos, -x_sin], [-sin, cos * x_sin, cos * x_cos]]
        return np.moveaxis(np.array(rows), (0, 1), (-2, -1))

    def changes_towards(self, rays: Array) -> "Angles":
        """The least that must be added for the views to look along `rays` (..., views, 3)."""
        x, y, z = np.moveaxis(np.einsum("vij,...vj->...vi", Angles(0 * self.tilts, self.x_tilts).turns, rays), -1, 0)
        side = np.where(z < 0, -1, 1)
        tilts = np.degrees(np.arctan2(-x, side * np.hypot(y, z)))
        return Angles((tilts - self.tilts + 180) % 360 - 180, np.degrees(np.arctan2(side * y, abs(z))))


@dataclass(frozen=True, eq=False)
class LocalAreas:
    first: Array
    """(x, y) of the first area, in pixels that count from 1 in the corner of the aligned view."""
    steps: Array
    changes: Angles
    """(rows, columns, views)"""
    xf: Array
    """(rows, columns, views, 6): from where a point should fall in the aligned view to where it does."""

    @classmethod
    def fitted(cls, alignment: Alignment, angles: Angles, slab: Array, shape: tuple[int, int]) -> "LocalAreas":
        """Fit areas to the motion of `alignment` around the points `slab`, with aligned views of `shape`."""
        to_specimen = alignment.as_seen(np.eye(3))[:, 0] @ angles.turns[0]
        first, steps = np.zeros(2), np.ceil(np.array(shape[::-1]) / (_AREAS - 1))
        places = np.indices((_AREAS, _AREAS)).T * steps + _from_corner(first, shape)
        plane = np.linalg.lstsq(np.insert(slab[:, :2], 2, 1, axis=1), slab[:, 2])[0]
        centres = np.concatenate([places, places @ plane[:2, None] + plane[2]], axis=-1)
        ways = np.array([[1, 0, plane[0]], [0, 1, plane[1]], [0, 0, 1]])
        ways *= np.array([*steps / 2, max(np.std(slab[:, 2] - slab[:, :2] @ plane[:2]), 1)])[:, None]

        def moves(points: Array) -> Array:
            return alignment.displacements(points @ to_specimen.T)

        rises = np.stack([moves(centres + way) - moves(centres - way) for way in ways], axis=-1) / 2
        # Blending tangents errs by as much as blending bare shifts does, but the other way. Half the slope cancels it.
        slopes = (rises * [0.5, 0.5, 1]) @ np.linalg.inv(ways.T)
        shifts = moves(centres) - np.einsum("rcvij,rcj->rcvi", slopes, centres)
        # Any linear projection is a turn, which is fixed by its ray, and then a transform in the view.
        projections = angles.turns[:, :2] + slopes
        changes = angles.changes_towards(np.cross(projections[..., 0, :], projections[..., 1, :]))
        matrices = projections @ (angles + changes).turns[..., :2, :].swapaxes(-1, -2)
        return cls(first, steps, changes, np.concatenate([matrices.reshape(*shifts.shape[:3], 4), shifts], axis=-1))

    def scaled(self, factor: float) -> "LocalAreas":
        xf = self.xf * [1, 1, 1, 1, factor, factor]
        return replace(self, first=np.round(self.first * factor), steps=np.round(self.steps * factor), xf=xf)

    def moves(self, points: Array, angles: Angles, shape: tuple[int, int]) -> Array:
        """(points, views, 2): how far from its global place tilt looks for each of `points` in the aligned views."""
        rows, columns, views, _ = self.xf.shape
        matrices = self.xf[..., :4].reshape(rows, columns, views, 2, 2)
        slopes = matrices @ (angles + self.changes).turns[..., :2, :] - angles.turns[:, :2]
        maps = np.concatenate([slopes, self.xf[..., 4:, None]], axis=-1).reshape(rows * columns, -1)
        x, y = ((points[:, :2] - _from_corner(self.first, shape)) / self.steps).T
        weights = (_linear_weights(y, rows)[:, :, None] * _linear_weights(x, columns)[:, None]).reshape(len(x), -1)
        return np.einsum("pvij,pj->pvi", (weights @ maps).reshape(-1, views, 2, 4), np.insert(points, 3, 1, axis=1))

    def added_to(
        self,
        rigid: Alignment,
        angles: Angles,
        shape: tuple[int, int, int],
        height: float,
        exposure_order: Array | None,
    ) -> tuple[Alignment, float]:
        """`rigid` with these as its motion in a (z, y, x) volume about Z = `height`, and the RMS error of that."""
        halves, middle = np.array(shape[::-1]) / 2, np.array([0, 0, height])
        to_box = np.insert(angles.turns.swapaxes(1, 2), 3, -middle, axis=2) / halves[:, None]
        return with_foreign_motion(
            rigid, to_box, lambda points: self.moves(points * halves + middle, angles, shape[1:]), exposure_order
        )


def local_file_text(areas: LocalAreas, pixel_size: float | None) -> str:
    """Write IMOD's local file. tilt scales its areas by the pixel size, and a stack that has none counts as 1."""
    rows, columns, views, _ = areas.xf.shape
    grid = " ".join(f"{number:.0f}" for number in (columns, rows, *areas.first, *areas.steps))
    parts = [f"{grid} 1 {pixel_size or 1:.7g} 0\n"]
    for area in np.ndindex(rows, columns):
        for angles in (areas.changes.tilts[area], areas.changes.x_tilts[area]):
            lines = np.split(angles, range(_ANGLES_A_LINE, views, _ANGLES_A_LINE))
            parts += ["".join(f" {angle:z.5f}" for angle in line) + "\n" for line in lines]
        parts.append(xf_text(areas.xf[area]))
    return "".join(parts)


def read_local_file(path: Path, views: int) -> tuple[LocalAreas, float]:
    """The areas without their Z factors, and the pixel size that they were found at, or 0."""
    try:
        head, body = (np.array(part.split(), float) for part in read_text(path).strip().split("\n", 1))
    except ValueError as error:
        raise InputError(f"{path.name} is not a table of numbers.") from error
    if not 6 <= len(head) <= 9 or not np.isfinite([*head, *body]).all() or min(*head[:2] - 1, *head[4:6]) < 1:
        raise InputError(f"{path.name} does not describe a grid of areas.")
    has_x_tilts, pixel_size, has_z_factors = np.pad(head, (0, 9 - len(head)))[6:]
    columns, rows, length = int(head[0]), int(head[1]), 7 + int(has_x_tilts > 0) + 2 * int(has_z_factors > 0)
    if len(body) != rows * columns * length * views:
        raise InputError(f"{path.name} does not hold {columns} x {rows} areas for {views} views.")
    body = body.reshape(rows, columns, length, views)
    changes = Angles(body[:, :, 0], body[:, :, 1] * (has_x_tilts > 0))
    return LocalAreas(head[2:4], head[4:6], changes, body[:, :, -6:].reshape(rows, columns, views, 6)), pixel_size


def _from_corner(place: Array, shape: tuple[int, int]) -> Array:
    return place - (np.array(shape[::-1]) + 1) / 2


def _linear_weights(places: Array, count: int) -> Array:
    """(places, count). Beyond the ends, the last area holds."""
    return np.maximum(1 - abs(np.clip(places, 0, count - 1)[:, None] - np.arange(count)), 0)
