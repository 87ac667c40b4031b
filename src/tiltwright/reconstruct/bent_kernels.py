"""The projection kernels for rays that local motion has bent. Arrays and `geometry` are as in `kernels`.

They take one cube of voxels and one view at a time. `slips` (views, z, y, x, 2) holds the slip at the cubes' corners.
The part of the view under a cube is copied into a window of a few planes, each moved along y by another of the cube's
slips and sheared by the slip's change from row to row. All rows of the cube then share their weights: a voxel reads
the window at its slipped x, between the two planes nearest to its slip in y.

A sinogram has spare lanes of zeros after its rows. They also serve as the rows before the first of the next pixel.
"""

import numba
import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.reconstruct.kernels import COS, ORIGIN, PAD, SIN, fill_weights, kernel, scratch
from tiltwright.reconstruct.lanes import NARROW, add_product, add_scaled, at_least, load, prefetch, store

CUBE = NARROW
_TAG = (True,)
_VOXELS = CUBE * CUBE
"""The voxels in one slice of a cube."""
_PIXELS, _PLANES = 65, 8
"""The most that a window holds. A cube whose shadow is wider has been torn apart, and is left out."""
_PLANE_STEP = 0.5
"""Rows. Blending planes so close hardly blurs."""
_PLANE = _PIXELS * CUBE
_VIEWS_A_PASS = 8
_ZERO, _SHEAR, _ROW_WEIGHTS = 0, CUBE, 2 * CUBE
"""The offsets of the vectors that `_fill_lane_weights` makes."""

Window = tuple[int, int, int, float, float]
"""A window's first pixel, its pixels and planes, the slip in y of the first plane, and the step to the next."""


@numba.njit(inline="always")
def _middle_corners(slips: Array, index: int, z: int, y: int, x: int, axis: int) -> tuple[float, float, float, float]:
    """The slip at the four corners of the middle slice of cube (z, y, x), with x running fastest."""
    return (
        (slips[index, z, y, x, axis] + slips[index, z, y + 1, x, axis]) / 2,
        (slips[index, z, y, x + 1, axis] + slips[index, z, y + 1, x + 1, axis]) / 2,
        (slips[index, z + 1, y, x, axis] + slips[index, z + 1, y + 1, x, axis]) / 2,
        (slips[index, z + 1, y, x + 1, axis] + slips[index, z + 1, y + 1, x + 1, axis]) / 2,
    )


@numba.njit(inline="always")
def _change_a_row(slips: Array, index: int, z: int, y: int, x: int, axis: int) -> float:
    change = 0.0
    for down in range(z, z + 2):
        for across in range(x, x + 2):
            change += slips[index, down, y + 1, across, axis] - slips[index, down, y, across, axis]
    return change / (4 * CUBE)


@numba.njit(inline="always")
def _bilinear(a: float, b: float, c: float, d: float) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    return np.float32(a), np.float32(b - a), np.float32(c - a), np.float32(a - b - c + d)


# Without numba's reference counting, which would take a tenth of the whole time.
@numba.njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract", "nsz", "nnan"}, _nrt=False)  # type: ignore[call-overload]
def _place_voxels(
    view: Array,
    slips: Array,
    index: int,
    cube: tuple[int, int, int],
    pixels: int,
    voxels: int,
    spline: bool,
    shares: Array,
    starts: Array,
    weights: Array,
) -> Window:
    """Fill in where in its window each voxel starts, and its weights for each tap in one plane and in the next."""
    (z, y, x), taps = cube, 4 if spline else 2
    corner = view[ORIGIN] + (x * CUBE - 0.5) * view[COS] + (z * CUBE - 0.5) * view[SIN]
    a, b, c, d = _middle_corners(slips, index, z, y, x, 0)
    a, b, c = a + corner, b + corner + CUBE * view[COS], c + corner + CUBE * view[SIN]
    d += corner + CUBE * (view[COS] + view[SIN])
    low = int(np.floor(min(a, b, c, d))) - (taps // 2 - 1)
    count = int(np.floor(max(a, b, c, d))) + taps // 2 + 1 - low
    if low + count < PAD or low > pixels - PAD or count > _PIXELS:
        return 0, 0, 0, 0.0, 0.0
    x0, x_across, x_down, x_both = _bilinear(a - low, b - low, c - low, d - low)

    a, b, c, d = _middle_corners(slips, index, z, y, x, 1)
    least = min(a, b, c, d)
    spread = max(max(a, b, c, d) - least, 1e-6)
    planes = min(int(spread / _PLANE_STEP) + 2, _PLANES)
    step = spread / (planes - 1)
    y0, y_across, y_down, y_both = _bilinear(
        (a - least) / step, (b - least) / step, (c - least) / step, (d - least) / step
    )

    acrosses, downs, distances, blends = shares[0], shares[1], shares[2], shares[3]
    zero, before = np.float32(0), np.float32(taps // 2 - 1)
    last_pixel, last_plane = np.float32(count - taps), np.float32(planes - 2)
    for voxel in range(voxels):
        across, down = acrosses[voxel], downs[voxel]
        place = x0 + x_across * across + (x_down + x_both * across) * down
        level = y0 + y_across * across + (y_down + y_both * across) * down
        pixel, plane = min(max(np.floor(place) - before, zero), last_pixel), min(max(np.floor(level), zero), last_plane)
        distances[voxel], blends[voxel] = pixel - place, level - plane
        starts[voxel] = np.int32(plane * np.float32(_PLANE) + pixel * np.float32(CUBE))
    for tap in range(taps):
        near, far = weights[2 * tap], weights[2 * tap + 1]
        fill_weights(near, distances, voxels, tap, view, spline)
        for voxel in range(voxels):
            share = near[voxel] * blends[voxel]
            near[voxel], far[voxel] = near[voxel] - share, share
    return low, count, planes, least, step


@numba.njit(inline="always")
def _fill_lane_weights(vectors: Array, slip: float, change_x: float, change_y: float) -> int:
    """The weights of a central difference in x and of a cubic through four rows. Returns the first row's offset."""
    whole = np.floor(slip)
    part, one, two = np.float32(slip - whole), np.float32(1), np.float32(2)
    for lane in range(CUBE):
        ramp = np.float32(lane) - np.float32((CUBE - 1) / 2)
        t = part + ramp * np.float32(change_y)
        inner, outer = t * (t - one) * np.float32(1 / 6), (t + one) * (t - two) * np.float32(1 / 2)
        vectors[_SHEAR + lane] = ramp * np.float32(change_x / 2)
        vectors[_ROW_WEIGHTS + lane] = inner * (two - t)
        vectors[_ROW_WEIGHTS + CUBE + lane] = outer * (t - one)
        vectors[_ROW_WEIGHTS + 2 * CUBE + lane] = -outer * t
        vectors[_ROW_WEIGHTS + 3 * CUBE + lane] = inner * (t + one)
    return int(whole) - 1


@numba.njit(inline="always")
def _workspace() -> tuple[Array, Array, Array, Array, Array]:
    shares, voxels = np.empty((4, _VOXELS + 16), np.float32), np.arange(_VOXELS)
    shares[0, :_VOXELS], shares[1, :_VOXELS] = (voxels % CUBE + 0.5) / CUBE, (voxels // CUBE + 0.5) / CUBE
    starts, weights = np.empty(_VOXELS, np.int32), np.empty((8, _VOXELS + 16), np.float32)
    return shares, starts, weights, scratch(_PLANES * _PLANE), scratch(6 * CUBE)


@kernel
def add_bent_back_projection(
    volume: Array,
    z: int,
    keep: bool,
    scales: Array,
    floor: np.float32,
    sinogram: Array,
    geometry: Array,
    slips: Array,
    spline: bool,
    volume_z: int,
) -> None:
    """`add_back_projection` for the layer of cubes that starts at `z`, which `volume` holds from `volume_z` on."""
    (_, pixels, stride), (_, width, lanes) = sinogram.shape, volume.shape
    depth = min(CUBE, len(volume) - volume_z)
    shares, starts, weights, window, vectors = _workspace()
    sums, zero, voxels = scratch(_VOXELS * lanes), load(vectors, _ZERO, _TAG), depth * CUBE

    for x in range(0, width, CUBE):
        sums[:] = 0
        for first_view in range(0, len(geometry), _VIEWS_A_PASS):
            for y in range(0, lanes, CUBE):
                cube = z // CUBE, y // CUBE, x // CUBE
                for index in range(first_view, min(first_view + _VIEWS_A_PASS, len(geometry))):
                    low, count, planes, least, step = _place_voxels(
                        geometry[index], slips, index, cube, pixels, voxels, spline, shares, starts, weights
                    )
                    if not count:
                        continue
                    change_x = _change_a_row(slips, index, cube[0], cube[1], cube[2], 0)
                    change_y = _change_a_row(slips, index, cube[0], cube[1], cube[2], 1)
                    for plane in range(planes):
                        row = y + _fill_lane_weights(vectors, least + plane * step, change_x, change_y)
                        shear, before, here = load(vectors, _SHEAR, _TAG), zero, zero
                        for pixel in range(low - 1, low + count + 1):
                            after, at = zero, (index * pixels + pixel) * stride + row
                            prefetch(sinogram, at + 2 * CUBE)
                            if PAD <= pixel < pixels - PAD:
                                for tap in range(4):
                                    weight = load(vectors, _ROW_WEIGHTS + tap * CUBE, _TAG)
                                    after = add_product(after, weight, load(sinogram, at + tap, _TAG))
                            if pixel > low:
                                sheared = add_product(here, shear, add_scaled(after, np.float32(-1), before))
                                store(window, plane * _PLANE + (pixel - low - 1) * CUBE, sheared)
                            before, here = here, after

                    for voxel in range(voxels):
                        at, to = starts[voxel], y * _VOXELS + voxel * CUBE
                        total = load(sums, to, _TAG)
                        for tap in range(2):
                            near, far = load(window, at, _TAG), load(window, at + _PLANE, _TAG)
                            total = add_scaled(total, weights[2 * tap, voxel], near)
                            total, at = add_scaled(total, weights[2 * tap + 1, voxel], far), at + CUBE
                        if spline:
                            for tap in range(2, 4):
                                near, far = load(window, at, _TAG), load(window, at + _PLANE, _TAG)
                                total = add_scaled(total, weights[2 * tap, voxel], near)
                                total, at = add_scaled(total, weights[2 * tap + 1, voxel], far), at + CUBE
                        store(sums, to, total)

        for down in range(depth):
            for across in range(min(CUBE, width - x)):
                scale = scales[volume_z + down, x + across]
                for y in range(0, lanes, CUBE):
                    at = ((volume_z + down) * width + x + across) * lanes + y
                    total = load(volume, at, _TAG) if keep else zero
                    total = add_scaled(total, scale, load(sums, y * _VOXELS + (down * CUBE + across) * CUBE, _TAG))
                    store(volume, at, at_least(total, floor))


@kernel
def add_bent_projection(sinogram: Array, volume: Array, geometry: Array, slips: Array, spline: bool) -> None:
    """Add the projections of the volume to the sinogram: the exact adjoint of `add_bent_back_projection`."""
    (_, pixels, stride), (depth, width, lanes) = sinogram.shape, volume.shape
    shares, starts, weights, window, vectors = _workspace()
    values, line, zero = scratch(_VOXELS * lanes), scratch(_PLANE + 2 * CUBE), load(vectors, _ZERO, _TAG)

    for z in range(0, depth, CUBE):
        voxels = min(CUBE, depth - z) * CUBE
        for x in range(0, width, CUBE):
            for voxel in range(voxels):
                at = ((z + voxel // CUBE) * width + x + voxel % CUBE) * lanes
                for y in range(0, lanes, CUBE):
                    value = load(volume, at + y, _TAG) if x + voxel % CUBE < width else zero
                    store(values, y * _VOXELS + voxel * CUBE, value)

            for index in range(len(geometry)):
                for y in range(0, lanes, CUBE):
                    cube = z // CUBE, y // CUBE, x // CUBE
                    low, count, planes, least, step = _place_voxels(
                        geometry[index], slips, index, cube, pixels, voxels, spline, shares, starts, weights
                    )
                    if not count:
                        continue
                    for voxel in range(voxels):
                        at, value = starts[voxel], load(values, y * _VOXELS + voxel * CUBE, _TAG)
                        for tap in range(4 if spline else 2):
                            near, far = load(window, at, _TAG), load(window, at + _PLANE, _TAG)
                            store(window, at, add_scaled(near, weights[2 * tap, voxel], value))
                            store(window, at + _PLANE, add_scaled(far, weights[2 * tap + 1, voxel], value))
                            at += CUBE

                    change_x = _change_a_row(slips, index, cube[0], cube[1], cube[2], 0)
                    change_y = _change_a_row(slips, index, cube[0], cube[1], cube[2], 1)
                    for plane in range(planes):
                        row = y + _fill_lane_weights(vectors, least + plane * step, change_x, change_y)
                        shear, before, here = load(vectors, _SHEAR, _TAG), zero, zero
                        for place in range(count + 2):
                            after = zero
                            if place < count:
                                after = load(window, plane * _PLANE + place * CUBE, _TAG)
                                store(window, plane * _PLANE + place * CUBE, zero)
                            sheared = add_product(here, shear, add_scaled(before, np.float32(-1), after))
                            store(line, place * CUBE, sheared)
                            before, here = here, after
                        # Tap by tap, since a load stalls on a recent store that it only partly overlaps.
                        for tap in range(4):
                            weight = load(vectors, _ROW_WEIGHTS + tap * CUBE, _TAG)
                            for pixel in range(max(low - 1, PAD), min(low + count + 1, pixels - PAD)):
                                at = (index * pixels + pixel) * stride + row + tap
                                prefetch(sinogram, at + 2 * CUBE)
                                value = load(line, (pixel - low + 1) * CUBE, _TAG)
                                store(sinogram, at, add_product(load(sinogram, at, _TAG), weight, value))
