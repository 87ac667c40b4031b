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

SURROUND = 4.0
"""The radius over which the clutter about a spot is measured, in units of the spot's size."""


class Spots:
    """Every view's response to a spot, with the strength of the clutter around each pixel."""

    def __init__(self, prepared: PreparedSeries, views: Array, binning: int, size: float, progress: Progress) -> None:
        """`size` is a spot's standard deviation, in binned pixels."""
        self.views, self.binning, self.size = views, binning, size
        self.radius = size * binning
        """In raw pixels."""

        stack = prepared.stack(binning, progress)

        def filtered(view: int) -> tuple[Array, Array]:
            response = spot_response(stack[view] / np.float32(prepared.scale), size)
            return response, _clutter(response, size)

        self.responses, self.clutter = zip(*map_threads(filtered, views, progress), strict=True)

    def at(self, places: Array) -> Array:
        """(7, points, views) at raw `places` (points, views, 2); NaN near the edge or beyond it.

        The rows are the response, its slopes in x and y, its curvatures xx, xy and yy, and the clutter.
        """
        samples = np.empty((len(self.views), len(places), 7))
        for at, (response, clutter) in enumerate(zip(self.responses, self.clutter, strict=True)):
            centres = places[:, at] / self.binning + (np.array(response.shape[::-1]) - 1) / 2
            _sample(response, clutter, centres, max(3 * self.size, 2.0), samples[at])
        return samples.T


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
def _sample(response: Array, clutter: Array, centres: Array, margin: float, samples: Array) -> None:
    """The pixels serve as the coefficients of a cubic B-spline, which blurs a little more and moves nothing."""
    weights = np.empty((2, 3, 4))
    for point in range(len(centres)):
        x, y = centres[point]
        if not (margin <= x < response.shape[1] - 1 - margin and margin <= y < response.shape[0] - 1 - margin):
            samples[point] = np.nan
            continue
        for axis in range(2):
            t = centres[point, axis] % 1.0
            s = 1 - t
            weights[axis, 0] = s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6
            weights[axis, 1] = -s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2
            weights[axis, 2] = s, 3 * t - 2, 3 * s - 2, t
        samples[point] = 0
        for row in range(4):
            for column in range(4):
                value = response[int(y) - 1 + row, int(x) - 1 + column]
                for at, (by_x, by_y) in enumerate(((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))):
                    samples[point, at] += value * weights[0, by_x, column] * weights[1, by_y, row]
        samples[point, 6] = clutter[int(y + 0.5), int(x + 0.5)]
