"""Quick looks at the volume that an alignment gives, for the window and the report."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import binned_shape, warp
from tiltwright.reconstruct.aligned import Retouch, aligned_rows, aligned_size, nearest_rows, surround_of, views_in_use
from tiltwright.reconstruct.bent import bent
from tiltwright.reconstruct.denoise import Denoiser
from tiltwright.reconstruct.projector import Projector
from tiltwright.reconstruct.settings import ReconstructionSettings
from tiltwright.reconstruct.slip import Slip
from tiltwright.reconstruct.volume import reconstruct_views

_SMOOTH = ReconstructionSettings(filter="cosine")
_REPROJECTION = ReconstructionSettings(method="sart", iterations=3, projector="ray")


def preview_volume(
    prepared: PreparedSeries,
    alignment: Alignment,
    progress: Progress | None = None,
    side: int = 160,
    denoiser: Denoiser | None = None,
) -> tuple[Array, int]:
    """A (z, y, x) back-projection about `side` voxels wide, and its binning."""
    binning, used = prepared.binning_for(side), views_in_use(alignment)
    views = aligned_rows(prepared, alignment, used, binning, None, progress, _denoising(denoiser, alignment))
    depth = _depth(prepared, views.shape[2], binning)
    slip = _slip(prepared, alignment, binning, depth)
    return _back_projection(prepared, alignment, views, binning, depth, slip, progress), binning


def preview_sections(
    prepared: PreparedSeries,
    alignment: Alignment,
    ys: ArrayLike,
    progress: Progress | None = None,
    side: int = 256,
    thickness: float | None = None,
    denoiser: Denoiser | None = None,
) -> tuple[Array, int]:
    """The XZ planes (planes, z, x) at `ys`, in centred raw pixels along the axis, and their binning."""
    binning, used = prepared.binning_for(side), views_in_use(alignment)
    rows, width = aligned_size(prepared, alignment, binning)
    wanted = nearest_rows(np.asarray(ys, float) / binning, rows)
    depth = _depth(prepared, width, binning, thickness)
    slip = _slip(prepared, alignment, binning, depth)
    held = np.unique([each for row in wanted for each in slip.rows_for(range(row, row + 1), rows)])
    views = aligned_rows(prepared, alignment, used, binning, held, progress, _denoising(denoiser, alignment))
    # Straight rays keep to their slice, so rows far apart can go together.
    runs = np.split(np.arange(len(held)), np.flatnonzero(np.diff(held) > 1) + 1 if slip else [])
    bands = [
        _back_projection(prepared, alignment, views[:, run], binning, depth, slip.from_row(held[run[0]]), progress)
        for run in runs
    ]
    return np.concatenate(bands, axis=1)[:, np.searchsorted(held, wanted)].swapaxes(0, 1), binning


def reprojection(
    prepared: PreparedSeries, alignment: Alignment, index: int, progress: Progress | None = None, side: int = 128
) -> tuple[Array, int]:
    """Aligned view `index` as all the other views predict it, and its binning."""
    binning, used = prepared.binning_for(side), views_in_use(alignment.excluding([index]))
    views = aligned_rows(prepared, alignment, used, binning, progress=progress)
    width, slab, tilts = views.shape[2], prepared.specimen.fills_view, alignment.tilts
    # A slab's tilted view reaches beyond the untilted field, so that the volume must too.
    margin = width // 2 if slab else 0
    views = np.pad(views, ((0, 0), (0, 0), (margin, margin)), constant_values=np.nan)
    settings = replace(_REPROJECTION, positivity=not slab)
    depth, rows, wide = shape = _depth(prepared, width, binning), *views.shape[1:]
    slip = Slip.of(alignment.of_views(np.append(used, index)), binning, shape)
    volume = reconstruct_views(views, tilts[used], settings, progress, thickness=depth, slip=slip.of_views(np.s_[:-1]))
    projector = Projector(tilts[[index]], width, (depth, wide), settings.projector)
    predicted = bent(projector, slip.of_views(np.s_[-1:]), rows).project(volume)[0]
    # Of an offset scan's joined view, only the part that the window shows.
    spare = (width - binned_shape(alignment.aligned_shape(prepared.series.view_shape), binning)[1]) / 2
    if spare:
        predicted = warp(predicted, ViewMap(), (len(predicted), round(width - 2 * spare)), 0.0)
    levels = prepared.preparation.levels
    return predicted - (0 if levels is None else float(levels[index])), binning


def _back_projection(
    prepared: PreparedSeries,
    alignment: Alignment,
    views: Array,
    binning: int,
    depth: int,
    slip: Slip,
    progress: Progress | None,
) -> Array:
    tilts, slab = alignment.tilts[alignment.included], prepared.specimen.fills_view
    surround = surround_of(prepared, alignment, binning)
    return reconstruct_views(views, tilts, _SMOOTH, progress, thickness=depth, slab=slab, surround=surround, slip=slip)


def _denoising(denoiser: Denoiser | None, alignment: Alignment) -> Retouch | None:
    return None if denoiser is None else denoiser.retouch(alignment.axis, 1.0)


def _slip(prepared: PreparedSeries, alignment: Alignment, binning: int, depth: int) -> Slip:
    shape = depth, *aligned_size(prepared, alignment, binning)
    return Slip.of(alignment.of_views(alignment.included), binning, shape)


def _depth(prepared: PreparedSeries, width: int, binning: int, thickness: float | None = None) -> int:
    if thickness is not None:
        return max(round(thickness / binning), 1)
    return width // 2 if prepared.specimen.has_faces else width
