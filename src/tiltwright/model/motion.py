"""Local motion: how far the specimen is displaced in each view, beyond that view's global transform.

A view sees a specimen point at (across, along, depth): its aligned x and y, and its distance along the beam. The motion
is tied to the views in these terms, so it stays in place when all tilts are offset or some views are taken out.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline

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
        """For new terms, which (4, 4) or (views, 4, 4) matrices take to the present (across, along, depth, 1)."""
        return replace(self, to_box=self.to_box @ to_old)

    def in_view(self, view: int, seen: Array) -> Array:
        """The displacements (..., 2) of points (..., 3) as one view sees them."""
        u, v, w = self.to_box[view, :, :3] @ seen.reshape(-1, 3).T + self.to_box[view, :, 3:]
        _, rows, columns, _ = self.grids[view].shape
        along_u = node_weights(u, columns) @ np.moveaxis(self.grids[view], 2, 0).reshape(columns, -1)
        below, above = np.einsum("pr,pfrc->fpc", node_weights(v, rows), along_u.reshape(-1, 2, rows, 2))
        return ((below + above + w[:, None] * (above - below)) / 2).reshape(*seen.shape[:-1], 2)

    def in_views(self, seen: Array) -> Array:
        """The displacements (..., views, 2) of points (..., views, 3)."""
        return np.stack([self.in_view(view, seen[..., view, :]) for view in range(len(self))], axis=-2)

    def bend(self, view: int, aligned: Array) -> Array:
        """The displacements that best stand for the whole ray through each aligned point (..., 2).

        They are taken where the ray crosses the mid-plane, w = 0, or level with the box's centre if that is edge on.
        """
        to_box = self.to_box[view]
        normal, offset = to_box[2, :3], to_box[2, 3]
        if abs(normal[2]) > EDGE_ON * np.linalg.norm(normal):
            depth = -(aligned @ normal[:2] + offset) / normal[2]
        else:
            depth = np.full(aligned.shape[:-1], np.linalg.solve(to_box[:, :3], -to_box[:, 3])[2])
        return self.in_view(view, np.concatenate([aligned, depth[..., None]], axis=-1))


def node_weights(places: Array, nodes: int) -> Array:
    """(places, nodes): interpolates values given evenly from -1 to 1. Beyond the ends it goes straight on."""
    spline, inside = _unit_splines(nodes), np.clip(places, -1, 1)
    weights, outside = spline(inside), np.flatnonzero(abs(places) > 1)
    weights[outside] += (places - inside)[outside, None] * spline(inside[outside], 1)
    return weights


@lru_cache
def _unit_splines(nodes: int) -> CubicSpline:
    return CubicSpline(np.linspace(-1, 1, nodes), np.eye(nodes), bc_type="natural")
