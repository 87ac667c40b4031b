"""Weighted back-projection by way of Fourier space, for large slices with many views (docs/reconstruction.md).

A filtered view, smeared back across a slice, is one line through the slice's spectrum. So the lines of all views are
spread onto a grid, one inverse FFT gives the slice, and the blur of the spreading is divided out.

Two slices go through as the real and the imaginary part of one. The whole operation is real, so they do not mix.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import cv2
import numba
import numpy as np
from scipy import fft

from tiltwright.model.alignment import orbit_basis
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.lanes import EIGHT, add_scaled, load_eight, store
from tiltwright.reconstruct.projector import Projector
from tiltwright.reconstruct.settings import ReconstructionSettings
from tiltwright.reconstruct.wbp import angle_weights, continue_rows, filter_response

_OVERSAMPLING = 1.5
_TAPS = 4
"""Grid points that a sample is spread over, each way. With that oversampling, the error is about a thousandth."""
_SHARPNESS = 7.9
_SPARE_ROWS = 6
"""These rows come after each column, for the taps that wrap round.

They also keep columns from competing for one part of the cache.
"""
_TABLE_STEPS = 1024
"""The steps of the kernel's table between two grid points."""
_TOP_FREQUENCY = 0.7
"""Cycles a pixel. Interpolating a view leaves an echo of it beyond Nyquist, which direct back-projection includes."""
_VIEWS_A_TASK, _COLUMNS_A_TASK, _ROWS_A_TASK = 8, 16, 8
_COST_OF_A_SAMPLE, _COST_OF_A_GRID_POINT = 63, 56
"""Measured, in units of back-projecting one view into one voxel."""
_CLEAR_GAIN = 1.5


@dataclass(frozen=True, eq=False)
class Gridding:
    """The sizes of the transforms for the slices of one projector."""

    projector: Projector

    @cached_property
    def length(self) -> int:
        """The length of a padded row."""
        return 2 * fft.next_fast_len(self.projector.pixels, real=True)

    @cached_property
    def top(self) -> int:
        """A view's line has samples from -top to top."""
        return int(_TOP_FREQUENCY * self.length)

    @cached_property
    def grid(self) -> tuple[int, int]:
        depth, width = (fft.next_fast_len(max(int(_OVERSAMPLING * each), 4 * _TAPS)) for each in self.projector.shape)
        return depth, width

    @property
    def working_bytes(self) -> int:
        samples = len(self.projector.tilts) * (2 * self.top + 1)
        return 4 * (EIGHT * (samples + self.projector.shape[0] * self.grid[1]) + samples)

    def suits(self, settings: ReconstructionSettings) -> bool:
        """Whether to go through Fourier space. It depends on the size of a slice only, so all blocks agree."""
        depth, width = np.add(self.projector.shape, 2 * np.abs(self.projector.centre))
        # In Fourier space a row repeats, so a slice that reached its next copy would show a ghost.
        if settings.method != "wbp" or settings.fourier is False or np.hypot(depth, width) > self.length:
            return False
        views = len(self.projector.tilts)
        cost = _COST_OF_A_SAMPLE * views * 2 * self.top + _COST_OF_A_GRID_POINT * np.prod(self.grid, dtype=float)
        is_faster = _CLEAR_GAIN * cost < views * np.prod(self.projector.shape, dtype=float)
        return bool(settings.fourier or (is_faster and settings.projector == "distance"))

    def back_project(
        self, views: Array, volume: Array, settings: ReconstructionSettings, slab: bool, progress: Progress
    ) -> None:
        """Fill the (z, y, x) `volume` from aligned `views`, in which NaN marks pixels with no data."""
        responses, rows = self._responses(settings, progress), views.shape[1]
        lines = np.empty((len(views), 2 * self.top + 1, EIGHT // 2), np.complex64)
        columns = np.empty((self.projector.shape[0], self.grid[1], EIGHT // 2), np.complex64)
        for start in range(0, rows, EIGHT):
            self._transform_views(views[:, start : start + EIGHT], responses, slab, lines, progress)
            self._spread_and_invert_along_z(lines, columns, progress)
            self._invert_along_x(columns, volume[:, start : start + EIGHT], progress)
            progress.report((start + EIGHT) / rows, "Back-projecting")

    @property
    def _margin(self) -> int:
        return (self.length - self.projector.pixels) // 2

    def _responses(self, settings: ReconstructionSettings, progress: Progress) -> Array:
        """(views, top + 1): the filter, the view's weight, a voxel's footprint, and the move to the slice's middle."""
        steps = np.arange(self.top + 1)
        frequencies = (steps / self.length).astype(np.float32)
        ramp = filter_response(self.length, settings.filter, settings.cutoff)
        filtered = (ramp[np.minimum(steps, self.length - steps)] / self.length).astype(np.float32)
        filtered *= np.sinc(frequencies)
        # The FFT's origin is a voxel, which in an even size lies half a voxel from the middle.
        z, x = self.projector.centre + np.where(np.remainder(self.projector.shape, 2), 0, 0.5)
        directions, weights = orbit_basis(self.projector.tilts), angle_weights(self.projector.tilts)
        origins = self._margin + (self.projector.pixels - 1) / 2 + directions @ [x, z]
        responses = np.empty((len(weights), len(steps)), np.complex64)

        def fill(view: int) -> None:
            turns = origins[view] / self.length * steps
            turns = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
            size = filtered * np.sinc(frequencies * np.float32(abs(directions[view]).max())) * np.float32(weights[view])
            responses[view].real, responses[view].imag = size * np.cos(turns), size * np.sin(turns)

        map_threads(fill, range(len(weights)), progress)
        return responses

    def _transform_views(self, views: Array, responses: Array, slab: bool, lines: Array, progress: Progress) -> None:
        reach = self.length if slab else max(self.projector.pixels // 8, 1)

        def transform(start: int) -> None:
            rows = np.zeros((EIGHT, self.length), np.float32)
            for view in range(start, min(start + _VIEWS_A_TASK, len(views))):
                continue_rows(np.ascontiguousarray(views[view], np.float32), self._margin, reach, rows)
                pairs = cv2.transpose(rows).view(np.complex64)
                _weigh(fft.fft(pairs, axis=0, overwrite_x=True), responses[view], lines[view])

        map_threads(transform, range(0, len(views), _VIEWS_A_TASK), progress)

    def _spread_and_invert_along_z(self, lines: Array, columns: Array, progress: Progress) -> None:
        """A few columns of the grid at a time, so that they stay in the cache and the whole grid is never held."""
        grid_depth, grid_width = self.grid
        steps = orbit_basis(self.projector.tilts) * [grid_width, grid_depth] / self.length
        kept, samples = _wrapped(len(columns), grid_depth), lines.view(np.float32)

        def invert(first: int) -> None:
            some = np.zeros((min(_COLUMNS_A_TASK, grid_width - first), grid_depth + _SPARE_ROWS, EIGHT), np.float32)
            _spread(samples, steps, _kernel_table(), grid_width, first, some)
            some[:, :_SPARE_ROWS] += some[:, grid_depth:]
            inverted = fft.ifft(some[:, :grid_depth].view(np.complex64), axis=1, norm="forward", overwrite_x=True)
            _as_items(columns)[:, first : first + len(some)] = _as_items(inverted).T[kept]

        map_threads(invert, range(0, grid_width, _COLUMNS_A_TASK), progress)

    def _invert_along_x(self, columns: Array, volume: Array, progress: Progress) -> None:
        (depth, width), (grid_depth, grid_width) = self.projector.shape, self.grid
        kept, unblur_z, unblur_x = _wrapped(width, grid_width), _unblur(depth, grid_depth), _unblur(width, grid_width)

        def invert(start: int) -> None:
            zs = slice(start, start + _ROWS_A_TASK)
            packed = fft.ifft(columns[zs], axis=1, norm="forward", overwrite_x=True)
            for plane, row, factor in zip(volume[zs], packed.view(np.float32), unblur_z[zs], strict=True):
                _unpack(row, kept, factor * unblur_x, plane)

        map_threads(invert, range(0, depth, _ROWS_A_TASK), progress)


def _as_items(pairs: Array) -> Array:
    """View the array with the last axis as one item, which NumPy moves far faster than four small ones."""
    return pairs.view(f"V{4 * EIGHT}")[..., 0]


def _wrapped(size: int, grid: int) -> Array:
    """Return where the voxels lie in an inverse FFT of length `grid`."""
    return (np.arange(size) - size // 2) % grid


def _kernel(distances: Array) -> Array:
    """The exponential of a semicircle, whose transform is very small outside the slice."""
    return np.exp(_SHARPNESS * (np.sqrt(np.maximum(1 - (2 * distances / _TAPS) ** 2, 0)) - 1))


@cache
def _kernel_table() -> Array:
    """(steps, taps): the weights of the grid points that follow a place, by how far off the first of them is."""
    return _kernel((np.arange(_TABLE_STEPS + 1) / _TABLE_STEPS)[:, None] + np.arange(_TAPS) - _TAPS / 2).astype(
        np.float32
    )


def _unblur(size: int, grid: int) -> Array:
    """Return one over the kernel's Fourier transform, for each voxel."""
    distances, step = np.linspace(-_TAPS / 2, _TAPS / 2, 201, retstep=True)
    waves = np.cos(2 * np.pi * np.outer(np.arange(size) - size // 2, distances) / grid)
    return (1 / (step * waves @ _kernel(distances))).astype(np.float32)


@numba.njit(nogil=True, cache=True, fastmath=True)
def _weigh(spectrum: Array, response: Array, line: Array) -> None:
    top = len(response) - 1
    for step in range(top + 1):
        for pair in range(EIGHT // 2):
            line[top + step, pair] = spectrum[step, pair] * response[step]
            line[top - step, pair] = spectrum[-step, pair] * response[step].conjugate()


@numba.njit(nogil=True, cache=True, error_model="numpy")
def _spread(lines: Array, steps: Array, table: Array, grid_width: int, first: int, columns: Array) -> None:
    """Add every sample that lies near the grid's `columns`, which begin at `first`.

    Sample k of a view lies at k times that view's `steps`, in grid points along (x, z). The grid wraps round.
    """
    count, stride, _ = columns.shape
    top, depth = lines.shape[1] // 2, stride - _SPARE_ROWS
    for view in range(len(lines)):
        step_x, step_z = steps[view, 0], steps[view, 1]
        step_x = step_x if abs(step_x) > 1e-9 else 1e-9
        for start in (first - grid_width, first):
            ends = (start - _TAPS / 2) / step_x, (start + count - 1 + _TAPS / 2) / step_x
            for sample in range(math.ceil(max(min(ends), -top)), math.floor(min(max(ends), top)) + 1):
                value = load_eight(lines, (view * lines.shape[1] + top + sample) * EIGHT)
                x, z = sample * step_x - start - _TAPS / 2, sample * step_z - _TAPS / 2
                left, row = math.ceil(x), math.ceil(z)
                across, down = np.uintp((left - x) * _TABLE_STEPS + 0.5), np.uintp((row - z) * _TABLE_STEPS + 0.5)
                row += depth if row < 0 else 0
                weights = table[down, 0], table[down, 1], table[down, 2], table[down, 3]
                for column in range(max(left, 0), min(left + _TAPS, count)):
                    at, weight = (column * stride + row) * EIGHT, table[across, np.uintp(column - left)]
                    for tap in range(_TAPS):
                        store(columns, at, add_scaled(load_eight(columns, at), weight * weights[tap], value))
                        at += EIGHT


@numba.njit(nogil=True, cache=True)
def _unpack(packed: Array, kept: Array, factors: Array, plane: Array) -> None:
    for y in range(len(plane)):
        for x in range(len(kept)):
            plane[y, x] = packed[np.uintp(kept[x]), y] * factors[x]
