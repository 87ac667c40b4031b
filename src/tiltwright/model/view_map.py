"""Where the points of one aligned view lie in its raw view."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from tiltwright.model.arrays import Array

Bend = Callable[[Array], Array]
"""Takes aligned points (..., 2) and gives how far local motion has displaced the specimen there, (..., 2)."""

UNBENDING_STEPS = 4
"""Local motion changes by about a twentieth of a pixel from one pixel to the next, so each step gains that factor."""


@dataclass(frozen=True, eq=False)
class ViewMap:
    """raw = matrix @ (aligned + bend(aligned)) + shift. Points are (..., 2), as centred (x, y)."""

    matrix: Array = field(default_factory=lambda: np.eye(2))
    shift: Array = field(default_factory=lambda: np.zeros(2))
    bend: Bend | None = None

    def to_raw(self, aligned: Array) -> Array:
        return self.step_to_raw(aligned if self.bend is None else aligned + self.bend(aligned)) + self.shift

    def to_aligned(self, raw: Array) -> Array:
        bent = self.step_to_aligned(raw - self.shift)
        return bent if self.bend is None else unbent(self.bend, bent)

    def step_to_raw(self, steps: Array) -> Array:
        """Differences between nearby aligned points, as raw ones."""
        return steps @ self.matrix.T

    def step_to_aligned(self, steps: Array) -> Array:
        return steps @ np.linalg.inv(self.matrix).T

    def centred_on(self, raw: Array) -> "ViewMap":
        """Return the map with another raw point in the middle of the aligned view."""
        return replace(self, shift=raw)

    def from_grid(self, to_aligned: Array, middle: ArrayLike = (0.0, 0.0)) -> "ViewMap":
        """The map for a grid whose point p is the aligned point `to_aligned @ p + middle`."""
        grid, bend = ViewMap(to_aligned, np.asarray(middle, float)), self.bend
        on_grid = None if bend is None else lambda points: grid.step_to_aligned(bend(grid.to_raw(points)))
        return ViewMap(self.matrix @ to_aligned, self.shift + self.step_to_raw(grid.shift), on_grid)

    def binned(self, binning: float) -> "ViewMap":
        """The same map with both views in binned pixels."""
        bend = self.bend
        smaller = None if bend is None else lambda points: bend(points * binning) / binning
        return ViewMap(self.matrix, self.shift / binning, smaller)

    def inverse(self) -> "ViewMap":
        """The map with which an aligned image is sampled to give a raw one."""
        rigid = ViewMap(np.linalg.inv(self.matrix), -self.step_to_aligned(self.shift))
        if self.bend is None:
            return rigid
        return replace(rigid, bend=lambda raw: self.step_to_raw(self.to_aligned(raw) - rigid.to_raw(raw)))


def unbent(bend: Bend, bent: Array) -> Array:
    """The points that `bend` displaces to `bent`."""
    points = bent
    for _ in range(UNBENDING_STEPS):
        points = bent - bend(points)
    return points
