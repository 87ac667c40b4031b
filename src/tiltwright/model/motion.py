"""Local motion: how far the specimen is displaced in each view, beyond that view's global transform.

A view sees a specimen point at (across, along, depth): its aligned x and y, and its distance along the beam. The motion
is tied to the views in these terms, so it stays in place when all tilts are offset or some views are taken out.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy  # which loads a slow subpackage only when it is used

from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError

EDGE_ON = np.cos(np.radians(78))


@dataclass(frozen=True, eq=False)
class Motion:
    """A grid of displacements for each raw view. It fills a box whose own coordinates (u, v, w) run from -1 to 1."""

    to_box: Array
    """(views, 3, 4): takes (across, along, depth, 1) to (u, v, w)."""
    grids: Array
    """(views, 2, nodes in v, nodes in u, 2): aligned (x, y) displacements on the box's faces w = -1 and w = 1.

    They are interpolated by natural cubic splines in u and v, and linearly in w.
    """
    times: Array
    """(views,): when each view was taken, from 0 for the first to 1 for the last."""

    def __post_init__(self) -> None:
        for name in ("to_box", "grids", "times"):
            values = np.array(getattr(self, name), float)
            if not np.isfinite(values).all():
                raise InputError(f"The local motion's {name} are not all finite numbers.")
            values.flags.writeable = False
            object.__setattr__(self, name, values)
        views, grids = self.times.size, self.grids.shape
        has_nodes = len(grids) == 5 and grids[:2] == (views, 2) and grids[4] == 2 and min(grids[2:4]) >= 2
        if self.times.shape != (views,) or self.to_box.shape != (views, 3, 4) or not has_nodes:
            raise InputError(f"The local motion's boxes, grids and times do not all describe {views} views.")

    def __len__(self) -> int:
        return len(self.times)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Motion) and all(map(np.array_equal, vars(self).values(), vars(other).values()))

    def of_views(self, views: Array) -> "Motion":
        return Motion(self.to_box[views], self.grids[views], self.times[views])

    def seen_through(self, to_old: Array) -> "Motion":
        """Return the same motion for new terms, which (4, 4) or (views, 4, 4) matrices take to the present (across,
        along, depth, 1).
        """
        return replace(self, to_box=self.to_box @ to_old)

    def scaled(self, factor: float) -> "Motion":
        return replace(self, grids=self.grids * factor).seen_through(np.diag([1 / factor] * 3 + [1.0]))

    def turned_half(self) -> "Motion":
        """Return the same motion for aligned views that are turned by 180 degrees, which takes every specimen point
        through the centre.
        """
        return replace(self, grids=-self.grids).seen_through(np.diag([-1.0, -1, -1, 1]))

    def at(self, seen: Array) -> Array:
        """The displacements (..., views, 2) of points (..., views, 3) as each view sees them."""
        views, _, rows, columns, _ = self.grids.shape
        points = seen.reshape(-1, views, 3).transpose(1, 2, 0)
        u, v, w = np.moveaxis(self.to_box[..., :3] @ points + self.to_box[..., 3:], 1, 0)
        along_u = node_weights(u, columns) @ self.grids.transpose(0, 3, 2, 1, 4).reshape(views, columns, -1)
        faces = np.einsum("vpr,vprc->pvc", node_weights(v, rows), along_u.reshape(*u.shape, rows, 4))
        below, above = faces[..., :2], faces[..., 2:]
        return ((below + above + w.T[..., None] * (above - below)) / 2).reshape(*seen.shape[:-1], 2)

    def bends(self, aligned: Array) -> Array:
        """The displacements that best stand for the whole ray through each aligned point (..., views, 2).

        They are taken where the ray crosses the mid-plane, w = 0, or level with the box's centre if that is edge on.
        """
        planes = self.to_box[:, 2].copy()
        for view in np.flatnonzero(abs(planes[:, 2]) < EDGE_ON * np.linalg.norm(planes[:, :3], axis=1)):
            planes[view] = 0, 0, 1, np.linalg.solve(self.to_box[view, :, :3], self.to_box[view, :, 3])[2]
        depth = -(np.sum(aligned * planes[:, :2], axis=-1, keepdims=True) + planes[:, 3:]) / planes[:, 2:3]
        return self.at(np.concatenate([np.broadcast_to(aligned, (*depth.shape[:-1], 2)), depth], axis=-1))


def node_weights(places: Array, nodes: int) -> Array:
    """(..., nodes): interpolates values given evenly from -1 to 1. Beyond the ends it goes straight on."""
    return _unit_splines(nodes)(places)


@lru_cache
def _unit_splines(nodes: int) -> "scipy.interpolate.PPoly":
    spline = scipy.interpolate.CubicSpline(np.linspace(-1, 1, nodes), np.eye(nodes), bc_type="natural")
    none, (first, last), (first_slope, last_slope) = np.zeros(nodes), spline([-1, 1]), spline([-1, 1], 1)
    before, after = [none, none, first_slope, first - first_slope], [none, none, last_slope, last]
    pieces = np.concatenate([np.array(before)[:, None], spline.c, np.array(after)[:, None]], axis=1)
    return scipy.interpolate.PPoly(pieces, [-2, *spline.x, 2])
