"""A volume in blocks along the tilt axis, each of which fits a memory budget and can be made anywhere."""

from dataclasses import dataclass

from tiltwright.model.arrays import Array, Stack
from tiltwright.model.parallel import core_count
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.box import Box
from tiltwright.reconstruct.fourier import Gridding
from tiltwright.reconstruct.interior import Surround
from tiltwright.reconstruct.kernels import BACK_TILE, PAD
from tiltwright.reconstruct.lanes import NARROW, WIDE
from tiltwright.reconstruct.projector import Projector
from tiltwright.reconstruct.settings import ReconstructionSettings
from tiltwright.reconstruct.volume import reconstruct_views, solved_shape

TV_HALO = 16
"""Rows solved on each side of a block and thrown away. Only total variation couples one slice to the next."""


@dataclass(frozen=True)
class Block:
    rows: range
    """Of the aligned views."""
    lanes: int


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a block needs besides the views."""

    box: Box
    tilts: Array
    settings: ReconstructionSettings
    slab: bool
    tv_weight: float = 0.0
    surround: Surround | None = None

    @property
    def view_rows(self) -> range:
        """The rows of the aligned views that the volume is made from."""
        return self._solved_rows(self.box.rows)

    def solve(self, views: Stack, block: Block, progress: Progress | None = None) -> Array:
        """One (z, y, x) block of the volume. `views` holds `view_rows`."""
        box, held, first, progress = (
            self.box,
            self._solved_rows(block.rows),
            self.view_rows.start,
            progress or Progress(),
        )
        upright = reconstruct_views(
            views[:, held.start - first : held.stop - first],
            self.tilts + box.pretilt,
            self.settings,
            progress,
            thickness=box.upright_depth,
            height=box.height,
            slab=self.slab,
            tv_weight=self.tv_weight,
            lanes=block.lanes,
            surround=self.surround and self.surround.tilted(box.pretilt),
        )
        upright /= box.binning  # density per raw pixel, so that binning leaves the values alone
        return box.cut(upright, held, block.rows, progress)

    def blocks(self, budget: float, workers: int = 1) -> list[Block]:
        """The fewest blocks that each need at most `budget` bytes and keep `workers` busy; none if nothing fits."""
        rows = self.box.rows
        for lanes in (WIDE, NARROW):
            sizes = self._sizes(lanes, -(-len(rows) // workers))
            if fitting := [size for size in sizes if self._bytes(size, lanes) <= budget]:
                return [Block(rows[start : start + fitting[-1]], lanes) for start in range(0, len(rows), fitting[-1])]
        return []

    @property
    def least_bytes(self) -> int:
        return self._bytes(self._sizes(NARROW, 1)[0], NARROW)

    def _solved_rows(self, rows: range) -> range:
        return self.box.upright_rows(rows, TV_HALO if self.settings.method == "tv" else 0)

    def _extra_rows(self) -> int:
        middle = self.box.view_shape[0] // 2
        return len(self._solved_rows(range(middle, middle + 1))) - 1

    def _sizes(self, lanes: int, enough: int) -> list[int]:
        """Ascending numbers of rows that, with their halo, fill whole vectors, until one is `enough`."""
        least = lanes // 2 + (-self._extra_rows() - lanes // 2) % lanes
        return list(range(least, max(least, enough) + lanes, lanes))

    def _bytes(self, size: int, lanes: int) -> int:
        box, method, width = self.box, self.settings.method, self.box.view_shape[1]
        rows = min(size + self._extra_rows(), len(self.view_rows))
        depth, solved_width = solved_shape(
            self.tilts + box.pretilt, box.upright_depth, width, box.height, self.slab and method != "wbp"
        )
        voxels, rays = depth * solved_width, len(self.tilts) * (width + 2 * PAD)
        gridding = Gridding(Projector(self.tilts, width, (depth, solved_width), centre=(box.height, 0.0)))
        if method == "tv":
            working = -(-rows // lanes) * lanes * (5 * voxels + 2.25 * rays) + lanes * 1.5 * rays
        elif gridding.suits(self.settings):
            working = gridding.working_bytes / 4
        elif method == "wbp":
            working = lanes * (2 * rays + core_count() * BACK_TILE * width)
        else:
            working = lanes * (voxels + 4.5 * rays)
        if self.surround is not None:
            working += rows * rays
        if box.pitch:
            working = max(working, size * box.depth * len(box.columns))
        return int(4 * (working + rows * (rays + box.upright_depth * width)))
