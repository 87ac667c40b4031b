"""Views filtered for spots of one size, in which markers are found and measured."""

import cv2
import numba
import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import band_passed
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.ranks import quantile
from tiltwright.reconstruct.lanes import prefetch

SURROUND = 4.0
"""The radius over which the clutter about a spot is measured, in units of the spot's size."""
_LOOK_AHEAD = 8
"""The pixels of the marker that comes so many later are fetched ahead."""


class Spots:
    """Every view's response to a spot, with the strength of the clutter around each pixel."""

    def __init__(self, prepared: PreparedSeries, views: Array, binning: int, size: float, progress: Progress) -> None:
        """`size` is a spot's standard deviation, in binned pixels."""
        self.views, self.binning, self.size = views, binning, size
        self.radius = size * binning
        """The spots' radius, in raw pixels."""

        stack, scale = prepared.stack(binning, progress), np.float32(prepared.scale)
        self.responses, self.clutter = np.empty((2, len(views), *stack.shape[1:]), np.float32)

        def fill(at: int) -> None:
            self.responses[at] = spot_response(stack[views[at]] / scale, size)
            self.clutter[at] = _clutter(self.responses[at], size)

        map_threads(fill, range(len(views)), progress)

    def in_pixels(self, places: Array) -> Array:
        """Raw `places` (points, views, 2) as (views, points, 2): columns and rows of the responses."""
        middle = (np.array(self.responses.shape[:0:-1]) - 1) / 2
        return np.ascontiguousarray(places.swapaxes(0, 1)) / self.binning + middle

    def at(self, places: Array) -> Array:
        """(7, points, views) at raw `places` (points, views, 2); NaN near the edge or beyond it.

        The rows are the response, its slopes in x and y, its curvatures xx, xy and yy, and the clutter.
        """
        return spot_samples(self.responses, self.clutter, self.in_pixels(places), max(3 * self.size, 2.0))


def spot_response(image: Array, size: float) -> Array:
    return band_passed(image, size, 1.6 * size)


def _clutter(response: Array, size: float) -> Array:
    """The local RMS of the response. It has a floor, since empty or saturated places are not precise ones."""
    rows, columns = response.shape
    step = max(int(1.5 * size), 2)
    small = cv2.resize(response**2, (max(columns // step, 1), max(rows // step, 1)), interpolation=cv2.INTER_AREA)
    small = cv2.GaussianBlur(small, (0, 0), SURROUND * size / step)
    small = np.sqrt(np.maximum(small, 0.5 * float(quantile(small, 0.5))) + 1e-3 * small.mean() + 1e-20)
    return cv2.resize(small, (columns, rows), interpolation=cv2.INTER_LINEAR)


@numba.njit(nogil=True, cache=True)
def spot_samples(responses: Array, clutter: Array, centres: Array, margin: float) -> Array:
    """The pixels serve as the coefficients of a cubic B-spline, which blurs a little more and moves nothing."""
    (views, rows, columns), points = responses.shape, centres.shape[1]
    samples = np.full((7, points, views), np.nan)
    for view in range(views):
        for point in range(points):
            # Markers are scattered over the view, so without this the loop would mostly wait for memory.
            x, y = centres[view, min(point + _LOOK_AHEAD, points - 1)]
            if margin <= x < columns and margin <= y < rows:
                ahead = (view * rows + int(y)) * columns + int(x)
                prefetch(clutter, ahead)
                for row in range(-1, 3):
                    prefetch(responses, ahead + row * columns)
            x, y = centres[view, point, 0], centres[view, point, 1]
            if not (margin <= x < columns - 1 - margin and margin <= y < rows - 1 - margin):
                continue
            left, top, across, down = int(x) - 1, int(y) - 1, _spline_weights(x % 1.0), _spline_weights(y % 1.0)
            height = by_x = by_y = by_xx = by_xy = by_yy = 0.0
            for row in range(4):
                value = slope = bend = 0.0
                for column in range(4):
                    pixel, weights = responses[view, top + row, left + column], across[column]
                    value, slope, bend = (
                        value + pixel * weights[0],
                        slope + pixel * weights[1],
                        bend + pixel * weights[2],
                    )
                weights = down[row]
                height, by_y, by_yy = height + value * weights[0], by_y + value * weights[1], by_yy + value * weights[2]
                by_x, by_xy, by_xx = by_x + slope * weights[0], by_xy + slope * weights[1], by_xx + bend * weights[0]
            around = np.float64(clutter[view, int(y + 0.5), int(x + 0.5)])
            for at, each in enumerate((height, by_x, by_y, by_xx, by_xy, by_yy, around)):
                samples[at, point, view] = each
    return samples


@numba.njit(inline="always")
def _spline_weights(t: float) -> tuple[tuple[float, float, float], ...]:
    """Return the weights of four neighbours in the value, slope and curvature at the fraction `t` beyond the second."""
    s = 1 - t
    return (
        (s**3 / 6, -s * s / 2, s),
        (2 / 3 - t * t * (1 - t / 2), t * (1.5 * t - 2), 3 * t - 2),
        (2 / 3 - s * s * (1 - s / 2), s * (2 - 1.5 * s), 3 * s - 2),
        (t**3 / 6, t * t / 2, t),
    )
