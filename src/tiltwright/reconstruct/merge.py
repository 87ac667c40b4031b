"""Two volumes of one specimen, tilted about different axes, merged in Fourier space."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import fft, ndimage

from tiltwright.model.arrays import Array, Stack
from tiltwright.model.limits import core_count
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress

_HALO = 32
_LEAST_TILE = 32
_BYTES_A_VOXEL = 56
_PLANES_A_TASK = 4


@dataclass(frozen=True, eq=False)
class Tomogram:
    """A (z, y, x) volume, and how it was measured."""

    data: Stack
    to_specimen: Array
    """4 x 4, from a voxel's (z, y, x, 1) to its own alignment's (X, Y, Z, 1)."""
    tilts: Array


@dataclass(frozen=True, eq=False)
class Registration:
    """How the second series shows the specimen of the first."""

    matrix: Array
    """4 x 4, from the first alignment's (X, Y, Z, 1) to the second's, in raw pixels."""
    gain: float
    """The factor by which the second volume matches the first."""
    correlation: float
    """The correlation of the volumes, in the frequencies that both measure."""

    def describe(self) -> str:
        mirrored = np.linalg.det(self.matrix) < 0
        turn = np.degrees(np.arctan2(self.matrix[1, 0], self.matrix[0, 0]))
        hand = " It has the opposite hand; the first series decides." if mirrored else ""
        return (
            f"The second volume is turned by {turn:.1f}° and correlates with the first by {self.correlation:.2f}.{hand}"
        )


def coverage(shape: tuple[int, ...], to_specimen: Array, tilts: Array, margin: float = 0.0) -> tuple[Array, Array]:
    """Return the coverage for a real FFT of `shape`: 1 where the tilts measure and 0 in the wedge, and the distance
    from the tilt axis.

    `margin` widens the wedge by so many samples.
    """
    grids = np.ix_(*(each.astype(np.float32) for each in (*map(fft.fftfreq, shape[:2]), fft.rfftfreq(shape[2]))))
    dual = np.linalg.inv(to_specimen[:3, :3]).T * np.cbrt(abs(np.linalg.det(to_specimen)))
    directions = np.sort(tilts % 180)
    gaps = np.diff(directions, append=directions[0] + 180)
    middle, half = np.radians([directions[gaps.argmax()] + gaps.max() / 2, (gaps.max() - np.median(gaps)) / 2])
    # Frequencies along the middle of the wedge, and across it.
    turned = np.array([[np.cos(middle), 0, np.sin(middle)], [-np.sin(middle), 0, np.cos(middle)]]) @ dual
    along, across = (abs(sum(float(part) * grid for part, grid in zip(row, grids, strict=True))) for row in turned)
    inside = along * float(np.sin(half)) - across * float(np.cos(half))
    return np.clip(1 - (inside * min(shape) + margin) / 1.5, 0, 1), np.hypot(along, across)


def resampled(source: Stack, matrix: Array, shape: tuple[int, ...], order: int, progress: Progress) -> Array:
    """A volume of `shape` whose voxel i shows `source` at `matrix` @ i, and is NaN outside it."""
    corners = np.array(list(product(*((0, length - 1) for length in shape)))) @ matrix[:3, :3].T + matrix[:3, 3]
    low = np.clip(np.floor(corners.min(axis=0)).astype(int) - 6, 0, source.shape)
    high = np.clip(np.ceil(corners.max(axis=0)).astype(int) + 7, 0, source.shape)
    result = np.full(shape, np.nan, np.float32)
    if (high <= low).any():
        return result
    part = source[tuple(map(slice, low, high))]
    for axis in range(3 if order > 1 else 0):
        progress.check()
        part = ndimage.spline_filter1d(part, order, axis, output=np.float32)

    def resample(z: int) -> None:
        planes, offset = result[z : z + _PLANES_A_TASK], matrix[:3, 3] + z * matrix[:3, 0] - low
        ndimage.affine_transform(part, matrix[:3, :3], offset, output=planes, order=order, cval=np.nan, prefilter=False)

    map_threads(resample, range(0, shape[0], _PLANES_A_TASK), progress)
    return result


def least_merge_bytes(depth: int) -> int:
    return _BYTES_A_VOXEL * (depth + _HALO) * (_LEAST_TILE + 2 * _HALO) ** 2


def merged_tiles(
    first: Tomogram, second: Tomogram, registration: Registration, budget: float, progress: Progress
) -> Iterator[tuple[tuple[slice, ...], Array]]:
    """The merged volume on the grid of the first, as (where, voxels), in tiles that need at most `budget` bytes."""
    depth, *sides = first.data.shape
    widest = int(np.sqrt(budget / _BYTES_A_VOXEL / (depth + _HALO)))
    step = max(sides) if max(sides) + _HALO <= widest else max(widest - 2 * _HALO, _LEAST_TILE)
    corners = list(product(*(range(0, side, step) for side in sides)))
    for done, corner in enumerate(corners):
        progress.report(done / len(corners), "Merging the two axes")
        start, end = np.array(corner), np.minimum(np.add(corner, step), sides)
        low, high = np.maximum(start - _HALO, 0), np.minimum(end + _HALO, sides)
        merged = _merged(first, second, registration, low, high, progress)
        yield (slice(None), *map(slice, start, end)), merged[:, *map(slice, start - low, end - low)]


def _merged(
    first: Tomogram, second: Tomogram, registration: Registration, low: Array, high: Array, progress: Progress
) -> Array:
    tile, shift = first.data[:, *map(slice, low, high)], np.eye(4)
    shift[1:3, 3] = low
    in_second = registration.matrix @ first.to_specimen
    other = resampled(second.data, np.linalg.inv(second.to_specimen) @ in_second @ shift, tile.shape, 3, progress)
    # Where the second volume does not reach, the first stands alone.
    difference = np.nan_to_num(other * np.float32(registration.gain) - tile, copy=False)
    del other
    shape = tuple(fft.next_fast_len(length + _HALO // 2, real=True) for length in tile.shape)
    mine, theirs = _weight(shape, first.to_specimen, first.tilts), _weight(shape, in_second, second.tilts)
    progress.check()
    spectrum = fft.rfftn(difference, shape, workers=core_count())
    spectrum *= theirs / (mine + theirs)
    progress.check()
    return tile + fft.irfftn(spectrum, shape, workers=core_count())[tuple(map(slice, tile.shape))]


def _weight(shape: tuple[int, ...], to_specimen: Array, tilts: Array) -> Array:
    """The inverse of the noise's variance, which grows with the distance from the axis as the views spread apart."""
    measured, distance = coverage(shape, to_specimen, tilts)
    return (measured + 1e-3) * len(tilts) / (distance + 0.02)
