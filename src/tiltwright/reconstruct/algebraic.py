"""SIRT and SART: one update, from all views or from a few at a time."""

import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.kernels import PAD
from tiltwright.reconstruct.projector import Projector, unpack_volume
from tiltwright.reconstruct.settings import ReconstructionSettings

_SART_RELAXATION = 0.6
"""Below 1, or the last views of a pass stamp their noise on the volume."""
_GOLDEN = (np.sqrt(5) - 1) / 2


def algebraic(
    views: Array,
    projector: Projector,
    settings: ReconstructionSettings,
    floor: float,
    volume: Array,
    progress: Progress,
) -> None:
    """Fill the (z, y, x) `volume` from aligned `views`, in which NaN marks pixels with no data."""
    # A ray that only clips a corner would put all its mass there.
    ray_weights = 1 / np.maximum(projector.ray_lengths(progress), 1)
    if settings.method == "sirt":
        subsets, scales = [np.arange(len(views))], 1 / np.maximum(projector.coverage(progress), 1)
    else:
        subsets = spread_subsets(projector.tilts, settings.subset)
        scales = np.full(projector.shape, _SART_RELAXATION / max(map(len, subsets)), np.float32)

    rows, packed = views.shape[1], projector.new_volume()
    for block in projector.blocks(rows):
        packed[:] = 0
        updates = [_Update(projector.of_views(each), views[each, block], ray_weights[each]) for each in subsets]
        for done in range(1, settings.passes + 1):
            for update in updates:
                update.apply(packed, scales, floor, progress)
            share = (block.start + (block.stop - block.start) * done / settings.passes) / rows
            progress.report(share, f"{settings.method.upper()}: slices {block.start + 1} to {block.stop} of {rows}")
        del updates
        unpack_volume(projector.values(packed), volume[:, block])


def spread_subsets(tilts: Array, size: int) -> list[Array]:
    """Groups of at most `size` views far apart in angle, in an order that keeps successive groups unlike."""
    order, count = np.argsort(tilts % 180, kind="stable"), -(-len(tilts) // size)
    ranks = np.argsort(np.argsort(np.arange(count) * _GOLDEN % 1))
    return [order[rank::count] for rank in ranks]


def measured(projector: Projector, views: Array) -> tuple[Array, Array]:
    """One block of views as a sinogram with zero for no data, and the mask of the pixels that have some."""
    data = projector.packed_views(views)
    known = np.isfinite(data)
    data[~known] = 0
    known[:, :PAD] = known[:, -PAD:] = known[..., views.shape[1] :] = False
    return data, known


class _Update:
    """Moves a block of slices towards agreement with some of the views."""

    def __init__(self, projector: Projector, views: Array, ray_weights: Array) -> None:
        self._projector = projector
        self._data, known = measured(projector, views)
        self._weights = known * -ray_weights
        self._residual = projector.new_sinogram()

    def apply(self, volume: Array, scales: Array, floor: float, progress: Progress) -> None:
        def weigh_residual(views: slice) -> None:
            np.negative(self._data[views], out=self._residual[views])
            self._projector.add_forward(self._residual, volume, views)
            self._residual[views] *= self._weights[views]

        map_threads(weigh_residual, self._projector.view_groups(), progress)
        self._projector.add_back(volume, self._residual, progress, scales=scales, floor=floor)
