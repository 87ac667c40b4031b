"""The projection kernels. Both gather, a tile of the slice at a time, for a whole block of slices at once.

A volume is (z, x, slices), of which a kernel takes the lanes from `first` on; a sinogram is (views, x, lanes).
A row of `geometry` places voxel (z, x) on the padded detector of one view, at ORIGIN + x COS + z SIN, and gives its
footprint: a pixel at distance d gets clip(PEAK - SLOPE d, 0, TOP), or the cubic B-spline of d.
"""

import numba
import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.reconstruct.lanes import NARROW, add_scaled, at_least, load, prefetch, store

ORIGIN, COS, SIN, PEAK, SLOPE, TOP = range(6)
PAD = 4
"""Zeros at each end of the detector, which voxels outside the view read."""

BACK_TILE = 16
FORWARD_TILE = 32
_VIEWS_A_PASS = 10
_BORDER = 7
"""Zeros about a forward tile: a ray that grazes it reads up to six voxels, and rounding may add one."""

Tag = tuple[bool, ...]
kernel = numba.njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract", "nsz", "nnan"})


@numba.njit(inline="always")
def _trapezium(distance: np.float32, peak: np.float32, slope: np.float32, top: np.float32) -> np.float32:
    return min(max(peak - slope * abs(distance), np.float32(0)), top)


@numba.njit(inline="always")
def _cubic(distance: np.float32) -> np.float32:
    outer, inner = max(np.float32(2) - abs(distance), np.float32(0)), max(np.float32(1) - abs(distance), np.float32(0))
    return (outer * outer * outer - np.float32(4) * inner * inner * inner) * np.float32(1 / 6)


@numba.njit(inline="always")
def fill_weights(weights: Array, distances: Array, count: int, step: float, view: Array, spline: bool) -> None:
    """The footprint of `view` at each of the first `count` distances, plus `step`."""
    peak, slope, top, shift = np.float32(view[PEAK]), np.float32(view[SLOPE]), np.float32(view[TOP]), np.float32(step)
    if spline:
        for each in range(count):
            weights[each] = _cubic(distances[each] + shift)
    else:
        for each in range(count):
            weights[each] = _trapezium(distances[each] + shift, peak, slope, top)


@numba.njit(inline="always")
def _shadow(view: Array, z: int, x: int, depth: int, width: int) -> tuple[float, float, float]:
    """Return where the corner (z, x) of a tile falls on the detector, and the two ends of the tile's shadow."""
    corner = view[ORIGIN] + x * view[COS] + z * view[SIN]
    across, down = (width - 1) * view[COS], (depth - 1) * view[SIN]
    return corner, corner + min(across, 0.0) + min(down, 0.0), corner + max(across, 0.0) + max(down, 0.0)


@numba.njit(inline="always")
def scratch(size: int) -> Array:
    spare = np.zeros(size + 16, np.float32)
    return spare[(16 - np.intp(spare.ctypes.data) // 4 % 16) % 16 :]


@kernel
def add_back_projection(
    volume: Array,
    first: int,
    z: int,
    keep: bool,
    scales: Array,
    floor: np.float32,
    sinogram: Array,
    geometry: Array,
    spline: bool,
    tag: Tag,
) -> None:
    """Set volume = max(volume + scales * back-projection, floor), in the row of tiles that starts at `z`.

    Unless told to `keep` the volume, it starts from zero.
    """
    lanes, size, taps = len(tag) * NARROW, BACK_TILE * BACK_TILE, 4 if spline else 2
    pixels, depth = sinogram.shape[1], min(BACK_TILE, volume.shape[0] - z)
    sums, distances = scratch(size * lanes), np.empty(size, np.float32)
    # Rows of an odd number of cache lines, or all would compete for the same few sets.
    starts, weights = (
        np.empty((_VIEWS_A_PASS, size + 16), np.int32),
        np.empty((_VIEWS_A_PASS, 4, size + 16), np.float32),
    )
    order = np.arange(size)
    downs, acrosses = order // BACK_TILE, order % BACK_TILE
    zs, xs = downs.astype(np.float32), acrosses.astype(np.float32)
    voxels, nothing = depth * BACK_TILE, np.zeros(lanes, np.float32)

    for x in range(0, volume.shape[1], BACK_TILE):
        sums[:] = 0
        waiting = 0
        for index in range(len(geometry)):
            view = geometry[index]
            corner, low, high = _shadow(view, z, x, depth, BACK_TILE)
            if high > 0 and low < pixels:
                # Counted from a whole pixel nearby, so that float32 is precise on a detector of any size.
                whole = int(np.floor(corner))
                part, cos, sin = np.float32(corner - whole), np.float32(view[COS]), np.float32(view[SIN])
                before, least, most = np.float32(taps // 2 - 1), np.float32(-whole), np.float32(pixels - taps - whole)
                base, row = np.int32(index * pixels + whole), starts[waiting]
                for voxel in range(voxels):
                    place = part + xs[voxel] * cos + zs[voxel] * sin
                    pixel = min(max(np.floor(place) - before, least), most)
                    distances[voxel] = pixel - place
                    row[voxel] = base + np.int32(pixel)
                for tap in range(taps):
                    fill_weights(weights[waiting, tap], distances, voxels, tap, view, spline)
                waiting += 1
            coming = index + _VIEWS_A_PASS
            if coming < len(geometry):
                _, low, high = _shadow(geometry[coming], z, x, depth, BACK_TILE)
                for at in range(int(low) * lanes, int(high + 2) * lanes, NARROW):
                    prefetch(sinogram, coming * pixels * lanes + at)
            if waiting == _VIEWS_A_PASS or (waiting and index == len(geometry) - 1):
                for voxel in range(voxels):
                    total = load(sums, voxel * lanes, tag)
                    for slot in range(waiting):
                        at = starts[slot, voxel] * lanes
                        total = add_scaled(total, weights[slot, 0, voxel], load(sinogram, at, tag))
                        total = add_scaled(total, weights[slot, 1, voxel], load(sinogram, at + lanes, tag))
                        if spline:
                            total = add_scaled(total, weights[slot, 2, voxel], load(sinogram, at + 2 * lanes, tag))
                            total = add_scaled(total, weights[slot, 3, voxel], load(sinogram, at + 3 * lanes, tag))
                    store(sums, voxel * lanes, total)
                waiting = 0

        for voxel in range(voxels):
            down, across = z + downs[voxel], x + acrosses[voxel]
            if down < volume.shape[0] and across < volume.shape[1]:
                at = (down * volume.shape[1] + across) * volume.shape[2] + first
                total = load(volume, at, tag) if keep else load(nothing, 0, tag)
                total = add_scaled(total, scales[down, across], load(sums, voxel * lanes, tag))
                store(volume, at, at_least(total, floor))


@kernel
def add_projection(sinogram: Array, volume: Array, first: int, geometry: Array, spline: bool, tag: Tag) -> None:
    """Add the projections of the volume to the sinogram: the exact adjoint of `add_back_projection`."""
    lanes, side, pixels = len(tag) * NARROW, FORWARD_TILE + 2 * _BORDER + 1, sinogram.shape[1]
    tile = scratch(side * side * lanes)
    most = 2 * FORWARD_TILE * FORWARD_TILE
    distances, starts, weights = (
        np.empty(most, np.float32),
        np.empty(most, np.int32),
        np.empty((6, most + 16), np.float32),
    )
    lines = np.arange(FORWARD_TILE).astype(np.float32)

    for z in range(0, volume.shape[0], FORWARD_TILE):
        for x in range(0, volume.shape[1], FORWARD_TILE):
            depth, width = min(FORWARD_TILE, volume.shape[0] - z), min(FORWARD_TILE, volume.shape[1] - x)
            if depth < FORWARD_TILE or width < FORWARD_TILE:
                tile[:] = 0
            for down in range(depth):
                for across in range(width):
                    at = ((z + down) * volume.shape[1] + x + across) * volume.shape[2] + first
                    store(tile, ((down + _BORDER) * side + across + _BORDER) * lanes, load(volume, at, tag))

            for index in range(len(geometry)):
                view = geometry[index]
                corner, low, high = _shadow(view, z, x, depth, width)
                reach = 2.0 if spline else view[PEAK] / view[SLOPE]
                begin, end = max(int(np.ceil(low - reach)), PAD), min(int(np.floor(high + reach)) + 1, pixels - PAD)
                if begin >= end:
                    continue
                # A ray crosses the tile line by line: by rows if it is steep, and otherwise by columns.
                if abs(view[COS]) >= abs(view[SIN]):
                    along, between, count, length, step, stride = view[COS], view[SIN], depth, width, 1, side
                else:
                    along, between, count, length, step, stride = view[SIN], view[COS], width, depth, side, 1
                half = reach / abs(along)
                taps, drift = int(np.ceil(2 * half - 1e-4)), np.float32(-between / along)
                lead, spacing, last = np.float32(1 - half), np.float32(along), np.float32(length)

                for pixel in range(begin, end):
                    entry = np.float32((pixel - corner) / along)
                    for line in range(FORWARD_TILE):
                        place = entry + lines[line] * drift
                        voxel = min(max(np.floor(place + lead), np.float32(-_BORDER)), last)
                        at = (pixel - begin) * FORWARD_TILE + line
                        distances[at] = (voxel - place) * spacing
                        starts[at] = np.int32(voxel)
                for tap in range(max(taps, 2)):
                    fill_weights(weights[tap], distances, (end - begin) * FORWARD_TILE, tap * along, view, spline)

                for pixel in range(begin, end):
                    target = (index * pixels + pixel) * lanes
                    total = load(sinogram, target, tag)
                    for line in range(count):
                        each = (pixel - begin) * FORWARD_TILE + line
                        if -taps < starts[each] < length:
                            at = ((line + _BORDER) * stride + (starts[each] + _BORDER) * step) * lanes
                            total = add_scaled(total, weights[0, each], load(tile, at, tag))
                            total = add_scaled(total, weights[1, each], load(tile, at + step * lanes, tag))
                            for tap in range(2, taps):
                                total = add_scaled(total, weights[tap, each], load(tile, at + tap * step * lanes, tag))
                    store(sinogram, target, total)
