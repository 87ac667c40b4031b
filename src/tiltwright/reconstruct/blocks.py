"""A volume in blocks along the tilt axis, each of which fits a memory budget and can be made anywhere."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tiltwright.model.arrays import Array, Stack
from tiltwright.model.limits import core_count
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.aligned import within
from tiltwright.reconstruct.bent import sinogram_lanes, volume_lanes
from tiltwright.reconstruct.bent_kernels import CUBE
from tiltwright.reconstruct.box import VolumeBox
from tiltwright.reconstruct.fourier import Gridding
from tiltwright.reconstruct.interior import Surround
from tiltwright.reconstruct.kernels import BACK_TILE, PAD
from tiltwright.reconstruct.lanes import NARROW, WIDE
from tiltwright.reconstruct.projector import Projector
from tiltwright.reconstruct.settings import ReconstructionSettings
from tiltwright.reconstruct.slip import NO_SLIP, Slip
from tiltwright.reconstruct.volume import reconstruct_views, solved_shape

TV_HALO = 16
"""Rows solved on each side of a block and thrown away. Total variation couples one slice to the next."""
BENT_HALO = 6
"""Bent rays need so many slices of overlap in every iterative method, on top of twice the slip's reach."""
_HALOS_A_BLOCK = 16


@dataclass(frozen=True)
class Block:
    rows: range
    """Its rows of the aligned views."""
    lanes: int


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a block needs besides the views."""

    box: VolumeBox
    tilts: Array
    settings: ReconstructionSettings
    slab: bool
    tv_weight: float = 0.0
    surround: Surround | None = None
    slip: Slip = NO_SLIP
    layer_count: int = 1
    """The number of layers of the upright volume, each of which is back-projected from views corrected for its own
    defocus.
    """

    @property
    def layers(self) -> list[range]:
        ends = np.linspace(0, self.box.upright_depth, self.layer_count + 1).astype(int).tolist()
        return [range(*each) for each in pairwise(ends)]

    @property
    def view_rows(self) -> range:
        """The rows of the aligned views that the volume is made from."""
        return self._solved_rows(self.box.rows)

    def solve(self, views: Stack, block: Block, progress: Progress | None = None) -> Array:
        """One (z, y, x) block of the volume. `views` holds `view_rows` of all the views for each layer in turn."""
        box, held, progress = self.box, self._solved_rows(block.rows), progress or Progress()
        count = len(self.tilts)

        def solved(at: int, layer: range) -> Array:
            return reconstruct_views(
                views[at * count : (at + 1) * count, within(held, self.view_rows)],
                self.tilts + box.pretilt,
                self.settings,
                progress.part(layer.start / box.upright_depth, layer.stop / box.upright_depth),
                thickness=len(layer),
                height=box.height_of(layer),
                slab=self.slab,
                tv_weight=self.tv_weight,
                lanes=block.lanes,
                surround=self.surround and self.surround.tilted(box.pretilt),
                slip=self.slip.from_row(held.start),
            )

        if len(self.layers) == 1:
            upright = solved(0, self.layers[0])
        else:
            upright = np.empty((box.upright_depth, len(held), box.view_shape[1]), np.float32)
            for at, layer in enumerate(self.layers):
                upright[layer.start : layer.stop] = solved(at, layer)
        if box.binning > 1:
            upright /= box.binning  # density per raw pixel, so that binning leaves the values alone
        return box.cut(upright, held, block.rows, progress)

    def blocks(self, budget: float, workers: int = 1) -> list[Block]:
        """The fewest blocks that each need at most `budget` bytes and keep `workers` busy; none if nothing fits."""
        rows = self.box.rows
        for lanes in (NARROW,) if self.slip else (WIDE, NARROW):
            sizes = self._sizes(lanes, -(-len(rows) // workers))
            if fitting := [size for size in sizes if self._bytes(size, lanes) <= budget]:
                return [Block(rows[start : start + fitting[-1]], lanes) for start in range(0, len(rows), fitting[-1])]
        return []

    @property
    def thrifty_rows(self) -> int | None:
        """The fewest rows of a block that waste no work, or None if blocks should be as large as they can.

        Small blocks use the same memory again, and fresh memory is slow.
        """
        if self.box.pitch or not (self.slip or self.settings.method == "wbp"):
            return None
        is_gridded = not self.slip and self.layer_count == 1 and self._gridding.suits(self.settings)
        return NARROW if is_gridded else max(WIDE, _HALOS_A_BLOCK * self.halo)

    @property
    def least_bytes(self) -> int:
        return self._bytes(self._sizes(NARROW, 1)[0], NARROW)

    @property
    def halo(self) -> int:
        """The rows that are solved on each side of a block and thrown away."""
        if self.settings.method == "wbp":
            return self.slip.reach
        coupling = TV_HALO if self.settings.method == "tv" else BENT_HALO if self.slip else 0
        return coupling + 2 * self.slip.reach

    @property
    def _gridding(self) -> Gridding:
        box, width = self.box, self.box.view_shape[1]
        return Gridding(Projector(self.tilts, width, (box.upright_depth, width), centre=(box.height, 0.0)))

    def _solved_rows(self, rows: range) -> range:
        held = self.box.upright_rows(rows, self.halo)
        # The slip is interpolated within cubes, which must be the same ones in every block.
        return range(held.start // CUBE * CUBE, held.stop) if self.slip else held

    def _extra_rows(self) -> int:
        middle = self.box.view_shape[0] // 2
        return len(self.box.upright_rows(range(middle, middle + 1), self.halo)) - 1 + (CUBE - 1 if self.slip else 0)

    def _sizes(self, lanes: int, enough: int) -> list[int]:
        """Ascending numbers of rows that, with their halo, fill whole vectors, until one is `enough`."""
        least = lanes if self.slip else lanes // 2 + (-self._extra_rows() - lanes // 2) % lanes
        return list(range(least, max(least, enough) + lanes, lanes))

    def _bytes(self, size: int, lanes: int) -> int:
        box, method, width = self.box, self.settings.method, self.box.view_shape[1]
        rows = min(size + self._extra_rows(), len(self.view_rows))
        depth, solved_width = solved_shape(
            self.tilts + box.pretilt, box.upright_depth, width, box.height, self.slab and method != "wbp"
        )
        voxels, rays = depth * solved_width, len(self.tilts) * (width + 2 * PAD)
        if self.slip:
            working = self._bent_floats(rows, depth, solved_width)
        elif method == "tv":
            working = -(-rows // lanes) * lanes * (5 * voxels + 2.25 * rays) + lanes * 1.5 * rays
        elif self._gridding.suits(self.settings):
            working = self._gridding.working_bytes / 4
        elif method == "wbp":
            working = lanes * (2 * rays + core_count() * BACK_TILE * width)
        else:
            working = lanes * (voxels + 4.5 * rays)
        if self.surround is not None:
            working += rows * rays
        if self.layer_count > 1:
            working += rows * len(self.layers[-1]) * width
        if box.pitch:
            working = max(working, size * box.depth * len(box.columns))
        return int(4 * (working + rows * (rays + box.upright_depth * width)))

    def _bent_floats(self, rows: int, depth: int, solved_width: int) -> float:
        """What the bent projector works in. It takes all rows at once."""
        method, views, width = self.settings.method, len(self.tilts), self.box.view_shape[1]
        spare = 0 if method == "wbp" else 2 * self.slip.reach
        lanes = volume_lanes(rows + spare)
        sinogram = sinogram_lanes(lanes, self.slip) * views * (width + 2 * PAD)
        corners = 2 * views * (depth // CUBE + 2) * (lanes // CUBE + 1) * (solved_width // CUBE + 2)
        # Each thread may make the corners, and each subset of sart has its own.
        slips = (core_count() + 1) * corners + 2 * self.slip.nodes.size
        if method == "wbp":
            return slips + 2 * sinogram + lanes * core_count() * (CUBE + 8) * width
        padding = (rows + spare) * views * width + spare * self.box.upright_depth * width
        volumes, sinograms = (5, 3.75) if method == "tv" else (1, 5.5)
        return slips + padding + volumes * lanes * depth * solved_width + sinograms * sinogram
