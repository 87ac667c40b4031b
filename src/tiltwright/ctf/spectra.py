"""Power spectra of the parts of each view, on a polar grid and without their background."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from tiltwright.model.alignment import Alignment, rotation_matrices
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries

COARSEST, FINEST = 40.0, 4.5
"""The spacings that are fitted, in Å. Coarser ones belong to the specimen, and at 3.7 Å lies the ring of ice."""
SECTORS = 16
_HIGHEST = 0.62
"""Cycles a pixel. With coarse pixels, the finest rings lie in the corners of the spectrum."""
_NEAR_NYQUIST = 0.49
_TILE = 1000.0
"""Å. A smaller tile cannot resolve the rings of a high defocus, and a larger one spans too much of it when tilted."""
_TILE_PIXELS = (128, 768)
_MOST_STRIPS, _PARTS_OF_A_STRIP = 16, 3
_BACKGROUND_DEGREE = 6


@dataclass(frozen=True, eq=False)
class PolarGrid:
    """Rings one Fourier pixel wide, each cut into `SECTORS` over a half turn."""

    tile: int
    """The side of the images whose spectra it takes, in pixels."""
    pixel_size: float

    @classmethod
    def for_views(cls, shape: tuple[int, int], pixel_size: float) -> "PolarGrid":
        side = min(int(np.clip(_TILE / pixel_size, *_TILE_PIXELS)), *shape)
        return cls(fft.prev_fast_len(side, real=True), pixel_size)

    @property
    def rings(self) -> range:
        """Return the rings' radii in Fourier pixels."""
        length = self.tile * self.pixel_size
        return range(max(round(length / COARSEST), 2), int(min(length / FINEST, _HIGHEST * self.tile)))

    @property
    def columns(self) -> int:
        """Return the number of columns of a real FFT that it uses."""
        return min(self.rings.stop, int(_NEAR_NYQUIST * self.tile))

    @property
    def frequencies(self) -> Array:
        """(rings,), in cycles an Å."""
        return np.array(self.rings) / (self.tile * self.pixel_size)

    @cached_property
    def squared(self) -> Array:
        """(sectors, rings): the mean squared frequency of each bin."""
        y, x = self._places
        return (
            np.where(self.counts > 0, self.binned(x * x + y * y), np.square(self.rings)).astype(np.float32)
            / (self.tile * self.pixel_size) ** 2
        )

    @cached_property
    def azimuths(self) -> Array:
        """(2, sectors): the cosine and the sine of twice each sector's angle from x."""
        doubled = 2 * np.pi * (np.arange(SECTORS) + 0.5) / SECTORS
        return np.array([np.cos(doubled), np.sin(doubled)], np.float32)

    @cached_property
    def counts(self) -> Array:
        """(sectors, rings): the Fourier pixels in each bin."""
        return self._sums(None).astype(np.float32)

    def binned(self, power: Array) -> Array:
        """(sectors, rings): the means of a spectrum in the layout of a real FFT."""
        return self._sums(power[:, : self.columns].ravel()) / np.maximum(self.counts, 1)

    def without_background(self, values: Array) -> Array:
        """Values (..., sectors, rings) less the smooth curve that fits each sector best."""
        coefficients = np.moveaxis(values.reshape(-1, *self.counts.shape), 1, 0) @ self._fits[:-1]
        return values - np.moveaxis(coefficients @ self._basis.T, 0, 1).reshape(values.shape)

    def background_of(self, profiles: Array) -> Array:
        """The smooth curves that fit radial averages (..., rings) best."""
        return profiles @ self._fits[-1] @ self._basis.T

    def _sums(self, values: Array | None) -> Array:
        size = SECTORS * len(self.rings)
        return np.bincount(self._bins, values, size + 1)[:size].reshape(SECTORS, -1)

    @cached_property
    def _places(self) -> tuple[Array, Array]:
        return fft.fftfreq(self.tile, 1 / self.tile)[:, None], np.arange(self.columns)

    @cached_property
    def _bins(self) -> Array:
        y, x = self._places
        ring = np.rint(np.hypot(x, y)).astype(int) - self.rings.start
        sector = (np.arctan2(y, x) % np.pi / np.pi * SECTORS).astype(int) % SECTORS
        # The edges of a tile, and the lines of a detector, put their power on the two axes.
        is_used = (ring >= 0) & (ring < len(self.rings)) & (x > 0) & (y != 0) & (abs(y) < self.columns)
        return np.where(is_used, sector * len(self.rings) + ring, SECTORS * len(self.rings)).ravel()

    @cached_property
    def _basis(self) -> Array:
        roots = np.sqrt(self.frequencies)
        places = 2 * (roots - roots[0]) / np.ptp(roots) - 1
        return np.polynomial.legendre.legvander(places, _BACKGROUND_DEGREE).astype(np.float32)

    @cached_property
    def _fits(self) -> Array:
        """Return the least-squares maps from values to the coefficients of `_basis`: one matrix for each sector, and
        one for their average.
        """
        roots = np.sqrt(np.vstack([self.counts, self.counts.sum(axis=0)]), dtype=float)[..., None]
        return (roots * np.linalg.pinv(roots * self._basis).swapaxes(1, 2)).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Spectra:
    """Each view is cut into cells, which are narrow across the tilt axis so that the defocus varies little in one."""

    grid: PolarGrid
    values: Array
    """(views, cells, sectors, rings): the power over its background, less 1."""
    weights: Array
    """(views, cells): times a bin's count, the inverse variance of its values."""
    places: Array
    """(cells, 2): their centres, as centred (x, y) in raw pixels."""

    @classmethod
    def of_powers(cls, grid: PolarGrid, powers: Array, tiles: Array, places: Array) -> "Spectra":
        """Remove the background from `powers` (views, cells, sectors, rings), each the mean of a number of `tiles`
        (views, cells).
        """
        values, weights, counts = np.zeros(powers.shape, np.float32), np.zeros(tiles.shape), grid.counts
        # Neighbouring sectors have nearly the same rings, so they differ by noise.
        pairs = counts[1:] * counts[:-1] / np.maximum(counts[1:] + counts[:-1], 1)
        for view in np.flatnonzero(tiles.any(axis=1)):
            mean = np.average(np.sum(powers[view] * counts, axis=1) / counts.sum(axis=0), 0, tiles[view])
            background = np.exp(grid.background_of(np.log(np.maximum(mean, 1e-6 * mean.max()))))
            values[view] = grid.without_background(powers[view] / background - 1) * (counts > 0)
            scatter = np.sum(np.diff(values[view], axis=1) ** 2 * pairs, axis=(1, 2)) / np.count_nonzero(pairs)
            weights[view] = (tiles[view] > 0) / np.maximum(scatter, 1e-12)
        return cls(grid, values, weights.astype(np.float32), places)


def measure_spectra(series: TiltSeries, alignment: Alignment, grid: PolarGrid, progress: Progress) -> Spectra:
    """Measure the power spectra of the views in use, by ascending tilt. The raw views are read one at a time."""
    side = grid.tile
    corners = np.array(
        [(x, y) for y in _starts(series.view_shape[0], side) for x in _starts(series.view_shape[1], side)]
    )
    centres = corners + side / 2 - np.array(series.view_shape[::-1]) / 2
    cells = _cells(centres @ rotation_matrices(alignment.axis), side)
    places = np.array([centres[cell].mean(axis=0) for cell in cells])

    def of_view(index: int) -> tuple[Array, Array]:
        view = series.view(index)
        powers, tiles = np.zeros((len(cells), *grid.counts.shape), np.float32), np.zeros(len(cells))
        for at, cell in enumerate(cells):
            images = np.array([view[y : y + side, x : x + side] for x, y in corners[cell]])
            if len(images := _standardised(images)):
                spectra = fft.fft(fft.rfft(images)[..., : grid.columns], axis=1, overwrite_x=True)
                powers[at], tiles[at] = grid.binned(np.mean(spectra.real**2 + spectra.imag**2, axis=0)), len(images)
        return powers, tiles

    powers, tiles = zip(*map_threads(of_view, alignment.included, progress, "Measuring the spectra"), strict=True)
    return Spectra.of_powers(grid, np.array(powers), np.array(tiles), places)


def _starts(length: int, side: int) -> Array:
    """Return the first pixels of tiles that cover a length, with as little overlap as may be."""
    return np.linspace(0, length - side, int(np.ceil(length / side - 0.2))).astype(int)


def _cells(aligned: Array, side: int) -> list[Array]:
    """The indices of the tiles in each cell, from their centres across and along the axis."""
    spans = np.ptp(aligned, axis=0) + side
    counts = np.clip(np.rint(spans / side), 1, (_MOST_STRIPS, _PARTS_OF_A_STRIP))
    strip, part = ((aligned - aligned.min(axis=0) + side / 2) / spans * counts).astype(int).T
    cell = strip * _PARTS_OF_A_STRIP + part
    return [np.flatnonzero(cell == each) for each in np.unique(cell)]


def _standardised(tiles: Array) -> Array:
    """Return the tiles that show anything, with mean 0 and variance 1, so that gold or frost cannot dominate."""
    if not np.isfinite(means := tiles.mean(axis=(1, 2), keepdims=True)).all():
        known = np.isfinite(tiles)
        means = np.sum(tiles, axis=(1, 2), keepdims=True, where=known) / np.maximum(known.sum((1, 2), keepdims=True), 1)
        tiles = np.where(known, tiles, means).astype(np.float32)
    tiles -= means
    spreads = np.sqrt(np.einsum("tyx,tyx->t", tiles, tiles) / tiles[0].size)
    is_used = spreads > 1e-5 * abs(means.ravel())
    tiles /= np.where(is_used, spreads, 1)[:, None, None]
    return tiles if is_used.all() else tiles[is_used]
