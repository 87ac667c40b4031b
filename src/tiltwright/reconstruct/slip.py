"""The part of local motion that resampling a view cannot undo, because it differs along each ray."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.motion import Motion, node_weights
from tiltwright.model.parallel import map_threads, serial_blas

NEGLIGIBLE = 0.02
"""Voxels."""
CUBIC_REACH = 2
"""Rows on each side of a place that interpolation reads."""
_MARGIN = 16
"""Voxels beyond the volume, for the tiles that overhang it."""
_NODES_A_CELL = np.array([2.0, 1.5, 1.5])
"""Along z, y and x, for each cell of the motion's grid. A steep ray crosses the cells faster than it rises."""
_MOST_NODES = np.array([13, 25, 33])
_POINTS_A_TASK = 8192


@dataclass(frozen=True, eq=False)
class Slip:
    """How far each voxel falls from (X cos t + Z sin t, Y) in each aligned view. Lengths are in voxels."""

    nodes: Array
    """(views, z, y, x, 2): the slip in x and y, on an even grid. Empty where nothing slips."""
    middle: Array
    """The grid's (Z, row, X). Rows count from the first of the views at hand."""
    halves: Array
    most_across: float = 0.0
    most_along: float = 0.0

    @classmethod
    def of(cls, alignment: Alignment, binning: int, shape: tuple[int, ...], height: float = 0.0) -> "Slip":
        """Work out the slip for all views of `alignment`, in a (z, y, x) volume that has all their rows and lies about
        Z = `height`.
        """
        if alignment.motion is None:
            return NO_SLIP
        halves = np.array(shape) / 2 + _MARGIN
        counts = np.ceil(_NODES_A_CELL * 2 * halves * binning / _cell_sides(alignment.motion)).astype(int) + 1
        counts = np.clip(counts, 4, _MOST_NODES)
        z, y, x = np.meshgrid(*map(np.linspace, -halves, halves, counts), indexing="ij")
        points = binning * np.column_stack([x.ravel(), y.ravel(), z.ravel() + height])

        def slips(views: Array) -> Array:
            some = alignment.of_views(views)
            moves = some.to_aligned(some.project(points)) - some.as_seen(points)[..., :2]
            return (moves / binning).astype(np.float32).swapaxes(0, 1)

        tasks = min(-(-len(alignment) * len(points) // _POINTS_A_TASK), len(alignment))
        with serial_blas:
            nodes = np.concatenate(map_threads(slips, np.array_split(np.arange(len(alignment)), tasks)))
        across, along = map(float, abs(nodes).max(axis=(0, 1)))
        if max(across, along) < NEGLIGIBLE:
            return NO_SLIP
        return cls(nodes.reshape(-1, *counts, 2), np.array([height, (shape[1] - 1) / 2, 0]), halves, across, along)

    def __bool__(self) -> bool:
        return bool(self.nodes.size)

    @cached_property
    def reach(self) -> int:
        """The rows on each side of its own that a slice is made from."""
        return int(np.ceil(self.most_along)) + CUBIC_REACH if self else 0

    def rows_for(self, rows: range, count: int) -> range:
        """Return which of a view's `count` rows the slices `rows` are made from."""
        return range(max(rows.start - self.reach, 0), min(rows.stop + self.reach, count))

    def of_views(self, views: Array | slice) -> "Slip":
        return replace(self, nodes=self.nodes[views]) if self else self

    def from_row(self, row: int) -> "Slip":
        """Return the slip for views that are cut to begin at `row`."""
        return replace(self, middle=self.middle - [0, row, 0])

    def on_grid(self, zs: Array, rows: Array, xs: Array) -> Array:
        """(views, zs, rows, xs, 2). Nothing slips further than `reach` allows for."""
        by_z, by_y, by_x = (
            node_weights((places - middle) / half, count).astype(np.float32)
            for places, middle, half, count in zip(
                (zs, rows, xs), self.middle, self.halves, self.nodes.shape[1:4], strict=True
            )
        )
        by_x_of_pairs = np.kron(by_x, np.eye(2, dtype=np.float32)).T
        slips = np.empty((len(self.nodes), len(zs), len(rows), len(xs), 2), np.float32)
        for nodes, view in zip(self.nodes, slips, strict=True):
            lines = by_y @ nodes.reshape(*nodes.shape[:2], -1)
            view.reshape(len(zs), len(rows), -1)[:] = np.tensordot(by_z, lines, 1) @ by_x_of_pairs
        most = self.reach - CUBIC_REACH
        np.clip(slips[..., 1], -most, most, out=slips[..., 1])
        return slips


NO_SLIP = Slip(np.zeros((0, 0, 0, 0, 2), np.float32), np.zeros(3), np.ones(3))


def _cell_sides(motion: Motion) -> Array:
    """The raw pixels between the motion's nodes, as they count along z, y and x."""
    rows, columns = motion.grids.shape[2:4]
    across, along = 2 / np.linalg.norm(motion.to_box[:, :2, :3], axis=2).max(axis=0) / [columns - 1, rows - 1]
    return np.array([across, along, across])
