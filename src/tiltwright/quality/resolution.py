"""The resolution of a reconstruction, with no truth to compare it with (docs/reconstruction.md#resolution)."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parallel import even_runs, map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import tukey
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.aligned import aligned_rows, aligned_size, views_in_use, within
from tiltwright.reconstruct.lanes import WIDE
from tiltwright.reconstruct.position import find_position, with_margin
from tiltwright.reconstruct.slip import Slip
from tiltwright.reconstruct.volume import half_volumes, sample_of

THRESHOLDS = (0.5, 0.143)
_SHELLS = 40


@dataclass(frozen=True, eq=False)
class Resolution:
    """Lengths are in raw pixels."""

    frequencies: Array
    """Cycles a raw pixel."""
    fsc: Array
    """The Fourier shell correlation of the volumes from the even and the odd views."""
    size: float
    """The diameter of a compact specimen, or the thickness of a slab."""
    crowther: float
    elongation: float
    """How much the missing wedge stretches detail along z."""
    pixel_size: float | None = None
    """Angstroms."""

    def at(self, threshold: float) -> float | None:
        """The length at which the FSC falls below `threshold` to stay there for two shells; None if it never does."""
        below = self.fsc < threshold
        # The coarsest shells hold a handful of samples, and the taper's own transform.
        crossed = np.flatnonzero(below & np.append(below[1:], True) & (np.arange(len(below)) >= np.argmax(~below)))
        if not len(crossed):
            return None
        pair = [crossed[0], max(crossed[0] - 1, 0)]
        return float(1 / np.interp(threshold, self.fsc[pair], self.frequencies[pair]))

    def figures(self) -> list[tuple[str, str]]:
        limit = f"finer than {self._length(1 / self.frequencies[-1])}"
        crossings = [(level, self.at(level)) for level in THRESHOLDS]
        return [
            *((f"FSC {level:g}", limit if length is None else self._length(length)) for level, length in crossings),
            ("Crowther limit", self._length(self.crowther)),
            ("Elongation in z", f"{self.elongation:.2f}"),
        ]

    def _length(self, pixels: float) -> str:
        if self.pixel_size is None:
            return f"{pixels:.1f} px"
        nanometres = pixels * self.pixel_size / 10
        return (
            f"{nanometres:.3g} nm ({pixels:.1f} px)"
            if nanometres < 999
            else f"{nanometres / 1e3:.3g} µm ({pixels:.1f} px)"
        )


def estimate_resolution(
    prepared: PreparedSeries, alignment: Alignment, progress: Progress | None = None, thickness: float | None = None
) -> Resolution:
    """Estimate the resolution from the band of slices with the most contrast.

    `thickness` is a slab's, in raw pixels, if it is known.
    """
    progress, binning, used = progress or Progress(), prepared.binning_for(400), views_in_use(alignment)
    rows, width = aligned_size(prepared, alignment, binning)
    progress.report(0, "Measuring the resolution")
    samples = aligned_rows(prepared, alignment, sample_of(used), binning, progress=progress)
    if prepared.specimen.fills_view:
        size = thickness or _slab_thickness(prepared, alignment, progress) or width * binning / 4
        depth = min(with_margin(1.5 * size / binning), width)
    else:
        size, depth = _diameter(np.nan_to_num(samples)) * binning, width
    richest, tilts = _richest_rows(samples, min(rows, WIDE)), alignment.tilts[used]
    slip = Slip.of(alignment.of_views(used), binning, (depth, rows, width))
    held = slip.rows_for(richest, rows)
    views = aligned_rows(prepared, alignment, used, binning, np.array(held), progress, halves=True)
    halves = half_volumes(views, tilts, depth, prepared.specimen.fills_view, slip.from_row(held.start), progress)
    frequencies, fsc = fourier_shell_correlation(*(half[:, within(richest, held)] for half in halves))
    return Resolution(
        frequencies / binning, fsc, size, crowther(size, tilts), elongation(tilts), prepared.series.pixel_size
    )


def fourier_shell_correlation(first: Array, second: Array) -> tuple[Array, Array]:
    """Frequencies in cycles a voxel, up to Nyquist, and the correlation of two (z, y, x) volumes in each shell."""
    shape, count = first.shape, min(_SHELLS, max(first.shape) // 4)
    tapers = [tukey(length + 2, 0.3)[1:-1].astype(np.float32) for length in shape]
    spectra = np.empty((2, *shape[:2], shape[2] // 2 + 1), np.complex64)
    means = map_threads(np.mean, (first, second))

    # A few planes at a time, and then a few rows, so that no further volume is made.
    def transform_planes(planes: slice) -> None:
        window = tapers[0][planes, None, None] * np.outer(tapers[1], tapers[2])
        for spectrum, volume, mean in zip(spectra, (first, second), means, strict=True):
            spectrum[planes] = fft.rfft2((volume[planes] - mean) * window)

    zs, ys, xs = (
        (2 * count * each).astype(np.float32) for each in (*map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2]))
    )

    def shell_sums(rows: slice) -> Array:
        distances = np.sqrt(zs[:, None, None] ** 2 + (ys[rows, None] ** 2 + xs**2))
        shells, (a, b) = np.minimum(np.rint(distances), count + 1).astype(int), fft.fft(spectra[:, :, rows], axis=1)
        products = (x.real * y.real + x.imag * y.imag for x, y in ((a, b), (a, a), (b, b)))
        return np.array([np.bincount(shells.ravel(), each.ravel(), count + 2) for each in products])

    map_threads(transform_planes, even_runs(shape[0], 8))
    sums = np.sum(map_threads(shell_sums, even_runs(shape[1], 2)), axis=0)
    shared, *powers = sums[:, 1:-1]
    return np.arange(1, count + 1) / (2 * count), shared / np.maximum(np.sqrt(powers[0] * powers[1]), 1e-300)


def crowther(size: float, tilts: Array) -> float:
    """The finest detail that so many directions sample, in the unit of `size`."""
    return float(np.pi * size / len(np.unique(np.round(tilts % 180, 1) % 180)))


def elongation(tilts: Array) -> float:
    """Radermacher's factor, for half the range of tilt. It is 1 with no missing wedge."""
    directions = np.sort(tilts % 180)
    gaps = np.sort(np.diff(directions, append=directions[0] + 180))
    if len(gaps) > 2 and gaps[-1] <= 1.5 * gaps[-2]:
        return 1.0
    half = np.radians(max(180 - gaps[-1], 0.01)) / 2
    return float(np.sqrt((half + np.sin(half) * np.cos(half)) / (half - np.sin(half) * np.cos(half))))


def _slab_thickness(prepared: PreparedSeries, alignment: Alignment, progress: Progress) -> float | None:
    with suppress(UnsuitableMethodError):
        return find_position(prepared, alignment, progress.silent()).thickness
    return None


def _diameter(views: Array) -> float:
    """The greatest width of the specimen across the axis."""
    smooth = ndimage.gaussian_filter(views, (0, 2, 1))
    return float(max(np.count_nonzero(smooth > 0.1 * np.quantile(smooth, 0.99), axis=2).max(), 1))


def _richest_rows(samples: Array, count: int) -> range:
    contrast = np.nan_to_num(np.diff(ndimage.uniform_filter1d(np.nan_to_num(samples), 4)[..., ::4]) ** 2).sum(
        axis=(0, 2)
    )
    contrast *= np.isfinite(samples).mean(axis=(0, 2)) ** 4
    first = int(np.argmax(np.convolve(contrast, np.hanning(count), "valid")))
    return range(first, first + count)
