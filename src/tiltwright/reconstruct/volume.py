"""Aligned views in, a volume out."""

import numpy as np
from numpy.typing import ArrayLike

from tiltwright.model.alignment import orbit_basis
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.algebraic import algebraic
from tiltwright.reconstruct.bent import bent
from tiltwright.reconstruct.fourier import Gridding
from tiltwright.reconstruct.interior import Surround
from tiltwright.reconstruct.lanes import WIDE
from tiltwright.reconstruct.projector import NO_FLOOR, Projector
from tiltwright.reconstruct.settings import ReconstructionSettings
from tiltwright.reconstruct.slip import NO_SLIP, Slip
from tiltwright.reconstruct.tv import suitable_weight, total_variation
from tiltwright.reconstruct.wbp import weighted_back_projection

SAMPLE_VIEWS = 5
_EDGE_ON = np.cos(np.radians(82))


def reconstruct_views(
    views: Array,
    tilts: ArrayLike,
    settings: ReconstructionSettings | None = None,
    progress: Progress | None = None,
    *,
    thickness: int | None = None,
    height: float = 0.0,
    slab: bool = False,
    tv_weight: float | None = None,
    lanes: int = WIDE,
    surround: Surround | None = None,
    slip: Slip = NO_SLIP,
) -> Array:
    """The float32 (z, y, x) density from aligned `views` (views, y, x) at `tilts` in degrees. NaN means no data.

    The volume is `thickness` voxels deep (by default as deep as wide) about Z = `height`. A `slab` continues beyond the
    field of view. Parts of one volume must share a `tv_weight`, which otherwise comes from `views`. An interior
    scan lies in a `surround`. With a `slip`, the slices within its reach of the first and last rows lack some data.
    """
    settings, progress, tilts = settings or ReconstructionSettings(), progress or Progress(), np.asarray(tilts, float)
    if views.ndim != 3 or tilts.shape != views.shape[:1] or not views.size or not np.isfinite(tilts).all():
        raise InputError(f"Views of shape {views.shape} need to be (views, y, x), with one finite tilt for each.")
    _, rows, width = views.shape
    if surround is not None:
        views, densities = surround.taken_from(views, tilts)
    # The volume that is solved for must hold all that the rays cross, and bent ones leave the views' rows.
    spare = 0 if settings.method == "wbp" else slip.reach
    padded = np.pad(views, ((0, 0), (spare, spare), (0, 0)), constant_values=np.nan) if spare else views
    volume = np.empty((thickness or width, padded.shape[1], width), np.float32)
    shape = solved_shape(tilts, len(volume), width, height, slab and settings.method != "wbp")
    projector = Projector(tilts, width, shape, settings.projector, (height, 0.0), lanes)
    projector = bent(projector, slip.from_row(-spare), padded.shape[1])
    floor = 0.0 if (not slab if settings.positivity is None else settings.positivity) else NO_FLOOR
    if surround is not None:
        floor = NO_FLOOR  # what is solved for is the difference from the surround

    if settings.method == "wbp":
        fill_by_wbp(views, projector, volume, settings, slab, progress)
    elif settings.method == "tv":
        if tv_weight is None:
            tv_weight = suitable_weight(views[sample_of(np.argsort(tilts))], len(views))
        total_variation(padded, projector, tv_weight * settings.smoothing, settings.passes, floor, volume, progress)
    else:
        algebraic(padded, projector, settings, floor, volume, progress)
    volume = volume[:, spare : spare + rows]
    if surround is not None:
        volume += densities[:, None]
        if settings.positivity and settings.method != "wbp":
            np.maximum(volume, 0, out=volume)
    return volume


def fill_by_wbp(
    views: Array, projector: Projector, volume: Array, settings: ReconstructionSettings, slab: bool, progress: Progress
) -> None:
    """Back-project through Fourier space where that suits, which needs straight rays, and otherwise directly."""
    if projector.straight is projector and (gridding := Gridding(projector)).suits(settings):
        gridding.back_project(views, volume, settings, slab, progress)
    else:
        weighted_back_projection(views, [(projector, volume)], settings, slab, progress)


def half_volumes(
    views: Array, tilts: Array, depth: int, slab: bool, slip: Slip, progress: Progress
) -> tuple[Array, Array]:
    """Back-projections of the even and of the odd views, which are in order of tilt."""
    even, odd = (
        reconstruct_views(
            views[half], tilts[half], None, progress.silent(), thickness=depth, slab=slab, slip=slip.of_views(half)
        )
        for half in (np.s_[0::2], np.s_[1::2])
    )
    return even, odd


def sample_of(indices: Array) -> Array:
    """A few of `indices`, evenly spread."""
    return np.unique(indices[((np.arange(SAMPLE_VIEWS) + 0.5) * len(indices) / SAMPLE_VIEWS).astype(int)])


def solved_shape(tilts: Array, thickness: int, width: int, height: float, overflows: bool) -> tuple[int, int]:
    """The (z, x) size to solve for. It must hold all that the rays cross, or that matter piles up at its rim."""
    if not overflows:
        return thickness, width
    cos, sin = abs(orbit_basis(tilts)).T
    if cos.min() < _EDGE_ON:  # no slab can be seen edge-on: this is the inside of something round
        return thickness + 2 * (max(3 * width // 2 - thickness, 0) // 2), width + 2 * (width // 4)
    reach = np.max((width / 2 + (thickness / 2 + abs(height)) * sin) / cos)
    return thickness, width + 2 * int(np.ceil(min(reach - width / 2, width)))
