"""Cross-correlation and sub-pixel peaks, for every method that needs them."""

from functools import lru_cache

import numpy as np
from scipy import fft

from tiltwright.model.arrays import Array
from tiltwright.prepare.filters import tukey


@lru_cache(maxsize=16)
def taper(shape: tuple[int, int], share: float = 0.1) -> Array:
    """A window that falls smoothly to zero over the outer `share` of each side."""
    rows, columns = (tukey(length + 2, 2 * share)[1:-1] for length in shape)
    return np.outer(rows, columns).astype(np.float32)


@lru_cache(maxsize=16)
def band_pass(shape: tuple[int, int], low: float, high: float) -> Array:
    """Gaussian weights for a real FFT of `shape`, passing `low` to `high` cycles a pixel."""
    radius = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    rise = 1 - np.exp(-0.5 * (radius / low) ** 2) if low > 0 else radius > 0
    return (rise * np.exp(-0.5 * (radius / high) ** 2)).astype(np.float32)


def correlation_map(reference: Array, moving: Array, shape: tuple[int, int]) -> Array:
    """Return the correlation coefficient of two real FFTs of `shape` at every shift, with no shift at `shape // 2`."""
    scale = shape[0] * shape[1] / max(spectrum_norm(reference) * spectrum_norm(moving), 1e-30)
    return fft.fftshift(fft.irfft2(moving * reference.conj(), shape)) * np.float32(scale)


def spectrum_norm(half: Array) -> float:
    """Return the norm of the whole spectrum, of which a real FFT holds half."""
    return float(np.sqrt(2 * np.vdot(half, half).real - np.vdot(half[:, 0], half[:, 0]).real))


def correlation_peak(correlation: Array) -> tuple[Array, float]:
    """The (x, y) by which the moving image is displaced from the reference, and the height of the peak."""
    row, column = np.unravel_index(np.argmax(correlation), correlation.shape)
    around = correlation.take(row + np.arange(-1, 2), 0, mode="wrap").take(column + np.arange(-1, 2), 1, mode="wrap")
    whole = np.array([column, row]) - np.array(correlation.shape[::-1]) // 2
    return whole + summit(around), float(around[1, 1])


def summit(around: Array) -> Array:
    """The (x, y) offset of the maximum of a quadratic through 3 x 3 values whose middle one is the highest."""
    above, row, below = around.tolist()  # plain numbers, since NumPy is slow on so few
    by_x, by_y = (row[2] - row[0]) / 2, (below[1] - above[1]) / 2
    xx, yy = row[0] + row[2] - 2 * row[1], above[1] + below[1] - 2 * row[1]
    xy = (above[0] + below[2] - above[2] - below[0]) / 4
    if xx < 0 and (determinant := xx * yy - xy**2) > 0:
        x, y = (xy * by_y - yy * by_x) / determinant, (xy * by_x - xx * by_y) / determinant
        if max(abs(x), abs(y)) <= 1:
            return np.array([x, y])
    return np.array([vertex(*around[1]), vertex(*around[:, 1])])


def vertex(before: float, at: float, after: float) -> float:
    """The offset, within one step, of the extremum of a parabola through three evenly spaced values."""
    curvature = before + after - 2 * at
    return float(np.clip((before - after) / (2 * curvature), -1, 1)) if curvature else 0.0
