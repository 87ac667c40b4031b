"""Between a series with its alignment, and the pictures and transforms that registration works with."""

from collections.abc import Sequence

import numpy as np

from tiltwright.align.pairwise.registration import ACROSS, ALONG, ROTATION, SCALE, Picture
from tiltwright.model.alignment import Alignment, fit_orbits, orbit_basis
from tiltwright.model.arrays import Array, centred
from tiltwright.model.errors import InputError
from tiltwright.model.parameters import stepped
from tiltwright.model.progress import Progress
from tiltwright.model.series import MIN_SIDE
from tiltwright.prepare.filters import band_passed
from tiltwright.prepare.prepared import PreparedSeries

COARSEST_SIDE = 64
"""The binned side of the first level."""


def pyramid(prepared: PreparedSeries, finest: int) -> list[int]:
    """Binnings from coarse to fine, each half the one before."""
    if min(prepared.series.view_shape) // finest < MIN_SIDE:
        raise InputError(
            f"Binned by {finest}, the views of {prepared.series.name} are under {MIN_SIDE} pixels wide. "
            "Choose a smaller binning."
        )
    binnings = [finest]
    while 2 * binnings[0] <= prepared.binning_for(COARSEST_SIDE):
        binnings.insert(0, 2 * binnings[0])
    return binnings


def free_motions(rotation: bool, magnification: bool) -> list[Array]:
    return [ACROSS, ALONG, *[ROTATION] * rotation, *[SCALE] * magnification]


def placements(alignment: Alignment) -> Array:
    """(views, 3, 3) transforms from aligned points to raw ones."""
    matrices = np.tile(np.eye(3), (len(alignment), 1, 1))
    for matrix, view in zip(matrices, map(alignment.view, range(len(alignment))), strict=True):
        matrix[:2] = np.column_stack([view.matrix, view.shift])
    return matrices


def detail_picture(prepared: PreparedSeries, index: int, binning: int, placement: Array) -> Picture:
    return Picture(band_passed(prepared.recorded_view(index, binning)), binning, placement)


def specimen_path(prepared: PreparedSeries, alignment: Alignment, progress: Progress) -> Array:
    """(views in use, 2): the aligned path of one point amid the specimen, where a shift is known best."""
    views = alignment.included
    if prepared.specimen.fills_view:
        return np.zeros((len(views), 2))
    binning = prepared.binning_for(COARSEST_SIDE)
    weights = prepared.aligned_stack(alignment, binning, progress=progress)[views].astype(float) ** 2
    weights /= np.maximum(weights.sum(axis=(1, 2), keepdims=True), np.finfo(float).tiny)
    across, along = (binning * weights.sum(axis=axis) @ centred(weights.shape[3 - axis]) for axis in (1, 2))
    tilts = alignment.tilts[views]
    return np.column_stack([orbit_basis(tilts) @ fit_orbits(across, tilts), np.full(len(views), along.mean())])


def corrected(alignment: Alignment, amounts: Array, motions: Sequence[Array], pivots: Array) -> Alignment:
    """Apply (views in use, motions) `amounts`, turning and scaling each view about its aligned point in `pivots`."""
    views, change = alignment.included, np.tensordot(amounts, np.array(motions), 1)
    moves, growths = np.zeros((2, len(alignment)), complex)
    growths[views] = change[:, 1, 1] + 1j * change[:, 1, 0]
    moves[views] = (change[:, :2, 2] + (1 - np.exp(growths[views, None])) * pivots) @ [1, 1j]
    return stepped(
        alignment, {"x": moves.real, "y": moves.imag, "rotation": growths.imag, "magnification": growths.real}
    )
