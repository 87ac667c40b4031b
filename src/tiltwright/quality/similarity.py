"""How close a volume is to a known one (docs/reconstruction.md#resolution)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage import metrics, registration

from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress

NON_ZERO_SHARE = 0.1
"""A voxel is non-zero if its magnitude exceeds this share of the known specimen's typical density."""
_WINDOW = 7
_PLANES_A_TASK = 24


@dataclass(frozen=True)
class Similarity:
    var_space: float
    """The relative difference in the number of non-zero voxels."""
    var_spectral: float
    """The relative difference in the sum of the voxels."""
    correlation: float
    ssim: float
    mse: float

    @property
    def var(self) -> float:
        """The visual assumption of resolution: 0 for a perfect volume."""
        return (self.var_space + self.var_spectral) / 2

    def figures(self) -> list[tuple[str, str]]:
        return [
            ("VAR", f"{self.var:.3f} (space {self.var_space:.3f}, spectral {self.var_spectral:.3f})"),
            ("Correlation", f"{self.correlation:.4f}"),
            ("SSIM", f"{self.ssim:.4f}"),
            ("MSE", f"{self.mse:.4g}"),
        ]


def compare_volumes(
    volume: Array,
    known: Array,
    *,
    register: bool = False,
    non_zero: float = NON_ZERO_SHARE,
    progress: Progress | None = None,
) -> Similarity:
    """Compare two (z, y, x) volumes voxel by voxel. Neither is scaled.

    With `register`, `volume` is first shifted onto `known`, since aligning is free to move the specimen.
    No reconstruction is exactly zero anywhere, so VAR counts the voxels whose magnitude exceeds `non_zero` times the
    typical density of `known`: its mean density, weighted by mass.
    """
    volume, known = np.asarray(volume, np.float32), np.asarray(known, np.float32)
    require_same_shape(volume.shape, known.shape)
    if not (np.isfinite(known).all() and np.isfinite(volume).all()):
        raise InputError("A volume holds NaN or infinite voxels. Replace them before comparing.")
    mass = known.sum(dtype=float)
    if np.ptp(known) == 0 or mass == 0:
        raise InputError("The known volume is empty, so that there is nothing to compare with. Check the file.")

    if register and np.ptp(volume) > 0:
        shift = registration.phase_cross_correlation(known, volume, upsample_factor=20, normalization=None)[0]
        volume = ndimage.shift(volume, shift, mode="nearest") if shift.any() else volume

    threshold = non_zero * _dot(known, known) / abs(known).sum(dtype=float)
    found, expected = (int(np.count_nonzero(abs(each) > threshold)) for each in (volume, known))
    first, second = (each - np.float32(each.mean(dtype=float)) for each in (volume, known))
    return Similarity(
        var_space=float(abs(found - expected) / max(expected, 1)),
        var_spectral=float(abs(volume.sum(dtype=float) / mass - 1)),
        correlation=_dot(first, second) / max(float(np.sqrt(_dot(first, first) * _dot(second, second))), 1e-300),
        ssim=_ssim(volume, known, progress),
        mse=_dot(volume - known, volume - known) / volume.size,
    )


def require_same_shape(shape: tuple[int, ...], known: tuple[int, ...]) -> None:
    if shape != known or len(known) != 3:
        raise InputError(
            f"The volume has the shape {shape} but the known one has {known}. "
            "Reconstruct with its thickness and binning."
        )


def _dot(first: Array, second: Array) -> float:
    return float(np.einsum("zyx,zyx->", first, second, dtype=float))


def _ssim(volume: Array, known: Array, progress: Progress | None) -> float:
    """Compute the SSIM in slabs that overlap by a window, which gives the figure of the whole in a fraction of the
    memory.
    """
    span, volume, known = float(np.ptp(known)), volume.squeeze(), known.squeeze()
    window = min(_WINDOW, (min(known.shape) - 1) // 2 * 2 + 1)
    if window < 3:
        return float("nan")
    starts = range(0, len(known) - window + 1, _PLANES_A_TASK)

    def slab(start: int) -> float:
        planes = slice(start, start + _PLANES_A_TASK + window - 1)
        return float(metrics.structural_similarity(volume[planes], known[planes], win_size=window, data_range=span))

    return float(
        np.average(map_threads(slab, starts, progress), weights=np.diff(starts, append=len(known) - window + 1))
    )
