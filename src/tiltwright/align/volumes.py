"""Registration of two volumes of one specimen, taken about different tilt axes."""

from dataclasses import replace

import numpy as np
from scipy import fft, linalg, ndimage

from tiltwright.align.peaks import band_pass, correlation_map, correlation_peak
from tiltwright.model.alignment import rotation_matrices
from tiltwright.model.arrays import Array, centred
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.filters import tukey
from tiltwright.prepare.resample import warp
from tiltwright.reconstruct.merge import Registration, Tomogram, coverage, resampled

_WEDGE_MARGIN = 2.5
"""The samples by which the missing wedge is widened, to keep its edge out of the comparison."""
_CHANCE = 24
"""Unrelated volumes correlate by less than this over their side, even after a search."""
_SEARCH_STEP = 2.0
"""Degrees between the turns that are tried."""
_SETTLED = 0.02
"""Voxels."""


def register_volumes(first: Tomogram, second: Tomogram, scale: float, progress: Progress) -> Registration:
    """The affine map between two small, centred volumes. A raw pixel of the first is `scale` of the second.

    It is rigid unless a stretch fits better: sections shrink in the beam. Either hand is tried, since a searched
    axis may point either way.
    """
    flat = _match_in_plane(first, second, scale, progress)
    coarse = _halved(first), _halved(second)
    trials = []
    for hand in (1, -1):
        progress.report(0.3 - 0.1 * hand, "Registering the two volumes")
        start = _matched_in_depth(*coarse, flat @ np.diag([1, 1, hand, 1]), progress)
        trials.append(_refined(*coarse, start, 0.12, True, progress))
    progress.report(0.6, "Registering the two volumes")
    rigid = _refined(first, second, max(trials, key=lambda trial: trial.correlation).matrix, 0.2, True, progress)
    affine = _refined(first, second, rigid.matrix, 0.2, False, progress)
    best = affine if 1 - affine.correlation < 0.95 * (1 - rigid.correlation) else rigid
    if not best.correlation >= np.clip(_CHANCE / np.sqrt(np.prod(first.data.shape[1:])), 0.2, 0.6):
        raise UnsuitableMethodError(
            f"The two volumes do not match (correlation {best.correlation:.2f}). "
            "Check that both series show the same place, and that each is well aligned."
        )
    # Linear interpolation, good enough to find the place, would lower the contrast of the second volume.
    fixed, moving, _ = _comparable(first, second, best.matrix, 0.1, progress, order=3)
    return replace(best, gain=_gain(fixed, moving))


def _match_in_plane(first: Tomogram, second: Tomogram, scale: float, progress: Progress) -> Array:
    """The turn about Z and the shift that match the two volumes seen from above, a view that both series measure."""
    fixed, moving = (np.sum(each.data[:], axis=0) for each in (first, second))
    voxel, shape = _voxel(first), fixed.shape
    radius = np.hypot(centred(shape[0])[:, None] / shape[0], centred(shape[1]) / shape[1])
    window, band = np.clip((0.5 - radius) / 0.1, 0, 1), band_pass(shape, 0.03, 0.15)

    def spectrum(image: Array) -> Array:
        return fft.rfft2(np.nan_to_num(image - np.nanmean(image)) * window) * band

    def match(turn: Array) -> tuple[Array, float]:
        progress.check()
        turned = warp(moving, ViewMap(turn * voxel / _voxel(second)), shape)
        return correlation_peak(correlation_map(reference, spectrum(turned), shape))

    reference, turns = spectrum(fixed), scale * rotation_matrices(np.arange(0, 360, _SEARCH_STEP))
    turn = max(turns, key=lambda each: match(each)[1])
    matrix = np.diag([1, 1, scale, 1.0])
    matrix[:2, :2], matrix[:2, 3] = turn, turn @ match(turn)[0] * voxel
    return matrix


def _matched_in_depth(first: Tomogram, second: Tomogram, matrix: Array, progress: Progress) -> Array:
    fixed, moving, _ = _comparable(first, second, matrix, 0.15, progress)
    depth = 2 * len(fixed)
    product = np.sum(fft.rfft(moving, depth, axis=0) * fft.rfft(fixed, depth, axis=0).conj(), axis=(1, 2))
    rise = np.eye(4)
    rise[2, 3] = (np.argmax(fft.fftshift(fft.irfft(product))) - depth // 2) * _voxel(first)
    return matrix @ rise


def _refined(
    first: Tomogram, second: Tomogram, matrix: Array, finest: float, rigid: bool, progress: Progress
) -> Registration:
    """Gauss-Newton on the difference of the volumes, at frequencies up to about `finest` cycles a voxel."""
    shape = np.array(first.data.shape)
    places = np.ones((np.prod((shape + 1) // 2), 4))
    places[:, :3] = 2 * np.indices((shape + 1) // 2).reshape(3, -1).T - (shape - 1) / 2
    to_centred, moves = np.eye(4), _moves(rigid)
    to_centred[:3, 3] = -(shape - 1) / 2
    to_specimen = first.to_specimen @ np.linalg.inv(to_centred)

    for _ in range(10):
        fixed, moving, inside = _comparable(first, second, matrix, finest, progress)
        gain = _gain(fixed, moving)
        moving *= gain
        correlation = float(np.vdot(fixed, moving) / max(float(np.vdot(fixed, fixed)), 1e-30))
        slopes = np.column_stack([(each * inside)[::2, ::2, ::2].ravel() for each in np.gradient((fixed + moving) / 2)])
        jacobian = (slopes[:, :, None] * places[:, None, :]).reshape(-1, 12) @ moves
        residual = (fixed - moving)[::2, ::2, ::2].ravel()
        change = (moves @ np.linalg.lstsq(jacobian.T @ jacobian, jacobian.T @ residual)[0]).reshape(3, 4)
        matrix = matrix @ to_specimen @ linalg.expm(np.vstack([change, np.zeros(4)])) @ np.linalg.inv(to_specimen)
        if (abs(change) @ np.append(shape / 4, 1)).max() < _SETTLED:
            break
    return Registration(matrix, gain, correlation)


def _gain(fixed: Array, moving: Array) -> float:
    return float(np.linalg.norm(fixed) / max(float(np.linalg.norm(moving)), 1e-30))


def _moves(rigid: bool) -> Array:
    """Columns that span the allowed small changes of a 3 x 4 matrix."""
    if not rigid:
        return np.eye(12)
    moves = np.zeros((3, 4, 6))
    for axis in range(3):
        moves[axis, 3, axis], moves[axis, axis - 1 if axis else 2, 3 + axis] = 1, 1
        moves[axis - 1, axis, 3 + axis] = -1
    return moves.reshape(12, 6)


def _comparable(
    first: Tomogram, second: Tomogram, matrix: Array, finest: float, progress: Progress, order: int = 1
) -> tuple[Array, Array, Array]:
    """Both volumes on the grid of the first, with only what both have measured, and the window of their overlap."""
    shape, in_second = first.data.shape, matrix @ first.to_specimen
    moving = resampled(second.data, np.linalg.inv(second.to_specimen) @ in_second, shape, order, progress)
    window = np.clip(2 * ndimage.uniform_filter(np.isfinite(moving).astype(np.float32), 7) - 1, 0, 1)
    for taper in np.ix_(*(tukey(length, 0.2) for length in shape)):
        window *= taper
    grids = np.ix_(*map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2]))
    squared = sum(grid.astype(np.float32) ** 2 for grid in grids)
    band = np.exp(-0.5 * squared / finest**2) - np.exp(-0.5 * squared / (finest / 5) ** 2)
    # Well clear of both wedges, whose edges ring differently in the two volumes.
    for to_specimen, tilts in ((first.to_specimen, first.tilts), (in_second, second.tilts)):
        band *= coverage(shape, to_specimen, tilts, _WEDGE_MARGIN)[0]
    fixed, moving = (
        fft.irfftn(fft.rfftn(np.nan_to_num(each) * window) * band, shape) for each in (first.data[:], moving)
    )
    return fixed, moving, window


def _halved(tomogram: Tomogram) -> Tomogram:
    if max(tomogram.data.shape) < 80:
        return tomogram
    smooth = ndimage.gaussian_filter(tomogram.data[:], 1.0)[::2, ::2, ::2]
    return Tomogram(smooth, tomogram.to_specimen @ np.diag([2, 2, 2, 1]), tomogram.tilts)


def _voxel(tomogram: Tomogram) -> float:
    return float(np.cbrt(abs(np.linalg.det(tomogram.to_specimen))))
