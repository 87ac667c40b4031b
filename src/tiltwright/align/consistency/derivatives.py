"""The slope and curvature of the likelihood in every view's parameters.

Each view is compared with its prediction from the others, and derivatives are taken of the prediction. It is
independent of the view's noise, so the noise pulls no parameter either way.
"""

from collections.abc import Iterator
from functools import cached_property

import cv2
import numpy as np

from tiltwright.align.consistency.field import Field, contrast_blind_pulls, order_tasks, sample_orders
from tiltwright.align.consistency.grid import TOP_FREQUENCY, Grid
from tiltwright.align.consistency.hessian import gauss_newton
from tiltwright.align.consistency.level import Level
from tiltwright.align.consistency.state import State
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.prepare.ranks import quantile

STRIPS = 12
"""The strips along the axis, whose disagreement measures the error."""
CURVATURE_EFFORT = 1000
"""Views times the orders from which the curvature is estimated. It steers the steps, but not where they end."""
OUTLYING = 2.0
"""A region is outlying at so many times a view's usual residual power.

Noise alone seldom reaches this over a patch of fifty pixels.
"""


def _difference_kernel() -> Array:
    """Nine taps whose response is closest to a true derivative's over the frequencies in use."""
    angles = np.linspace(0.01, 2 * np.pi * TOP_FREQUENCY, 100)[:, None]
    taps = np.linalg.lstsq(2 * np.sin(angles * np.arange(1, 5)) / angles, np.ones(100), rcond=None)[0]
    return np.concatenate([-taps[::-1], [0], taps]).astype(np.float32)


_DIFFERENCE, _ONE = _difference_kernel(), np.ones(1, np.float32)


class Linearisation:
    """The likelihood near one state."""

    def __init__(self, level: Level, state: State, parameters: tuple[str, ...]) -> None:
        self.level, self.state, self.parameters = level, state, parameters
        self.field = level.fit(state)
        self._mixing = _mixing(level.grid, state, parameters)

    def slopes(self) -> Array:
        """(strips, parameters, views): the gradient of the negative log likelihood, from strips along the axis."""
        field, grid, tilt_slopes = self.field, self.level.grid, self._tilt_slopes
        moments, ys = np.array([np.ones_like(grid.xs), grid.xs], np.float32), grid.ys.astype(np.float32)
        strips = np.unique(np.linspace(0, len(ys), STRIPS, endpoint=False).astype(int))
        window, slope_window = _for_images(grid.window), _for_images(grid.slope_window)

        def of_views(views: slice) -> Array:
            weights = self.level.weights(views=views)
            pulls = field.pulls[:, views] if "gain" in self.parameters else contrast_blind_pulls(field, views)
            pull_rows = _along(pulls * weights, grid.along)
            pull, images = _across(grid.analysis.T, pull_rows), self._images(field.predicted, views)
            pull *= _robust_weights(pull, window)
            rows, windowed = [], pull * slope_window
            for slope in _gradients(images):
                slope *= windowed
                flat, by_x = _across(moments, slope)
                rows += [flat, by_x, flat * ys]
            pull *= window
            per_row = self._mixing[views] @ np.stack([*rows, pull.sum(axis=0)], axis=1)
            if "gain" in self.parameters:
                per_row[:, self.parameters.index("gain")] += np.einsum("xvy,xvy->vy", pull, images)
            if tilt_slopes is not None:
                turning = _along(_unweighted(tilt_slopes[:, views], weights), grid.along)
                per_row[:, self.parameters.index("tilt")] -= np.einsum("ovy,ovy->vy", pull_rows, turning)
            return np.add.reduceat(per_row.astype(float), strips, axis=2)

        return np.concatenate(map_threads(of_views, grid.view_tasks(len(self._mixing)), self.level.progress)).T

    def curvature(self) -> tuple[Array, Array]:
        """Gauss-Newton's matrix, and the part of each view's own block (views, parameters, parameters) that is false.

        Gauss-Newton counts noise as detail, and counts a smooth drift's whole signal against it although the volume
        can follow the drift almost for free. That is what makes projection matching crawl. Both come from a sample
        of the orders.
        """
        field, progress, tilt_slopes = self.field, self.level.progress, self._tilt_slopes
        views, parameters = self._mixing.shape[:2]
        orders, counts = sample_orders(len(field.pulls), max(CURVATURE_EFFORT // views, 4))
        changes = np.empty((views, parameters, len(orders), field.pulls.shape[2]), np.float32)

        def excess_of(some: slice) -> Array:
            seen, foreseen = (self._changes(each, some, orders) for each in (field.coefficients, field.predicted))
            unforeseen = seen - foreseen
            if "gain" in self.parameters:  # the specimen's power is steady, so gain cannot drift
                seen[:, self.parameters.index("gain")] += field.coefficients[orders, some].swapaxes(0, 1)
                unforeseen[:, self.parameters.index("gain")] = 0
            if tilt_slopes is not None:
                seen[:, self.parameters.index("tilt")] -= tilt_slopes[orders, some].swapaxes(0, 1)
            changes[some] = seen
            precisions = field.diagonal[orders, some].swapaxes(0, 1) * counts[:, None].astype(np.float32)
            seen *= field.bands.spread(precisions)[:, None]
            flat = len(seen), parameters, -1
            blocks = seen.reshape(flat) @ unforeseen.reshape(flat).swapaxes(1, 2)
            return (blocks + blocks.swapaxes(1, 2)) / 2

        excess = np.concatenate(map_threads(excess_of, self.level.grid.view_tasks(views), progress), dtype=float)
        return gauss_newton(field, changes, orders, counts, progress), excess

    def images(self, view: int) -> tuple[Array, Array]:
        """One view on the grid, and its prediction."""
        seen, foreseen = (
            self._images(each, slice(view, view + 1))[:, 0].T
            for each in (self.field.coefficients, self.field.predicted)
        )
        return seen, foreseen

    def fine_share(self) -> float:
        """The share of the information on shifts that lies in the upper third of the frequencies."""
        field, grid = self.field, self.level.grid
        radii = np.hypot(grid.frequencies[:, None], np.arange(len(grid.along)) / (2 * len(grid.window)))

        def summed(part: slice) -> Array:
            return np.sum(field.predicted[part] ** 2 * field.bands.spread(field.diagonal[part]), axis=1)

        information = radii**2 * np.concatenate(map_threads(summed, order_tasks(len(radii))))
        return float(information[radii > TOP_FREQUENCY * 2 / 3].sum() / (information.sum() + 1e-30))

    @cached_property
    def _tilt_slopes(self) -> Array | None:
        return _tilt_slopes(self.level, self.field, self.state) if "tilt" in self.parameters else None

    def _images(self, coefficients: Array, views: slice) -> Array:
        """(columns, views, rows): in this order, one product of matrices transforms all the views either way."""
        grid, plain = self.level.grid, _unweighted(coefficients[:, views], self.level.weights(views=views))
        images = _across(grid.synthesis.T, _along(plain, grid.along))
        images *= _for_images(grid.unwindow)
        return images

    def _changes(self, coefficients: Array, views: slice, orders: Array) -> Array:
        """(views, parameters, orders, frequencies): how weighted coefficients change as the views move or brighten."""
        grid, mixing = self.level.grid, self._mixing[views]
        analysis, ys = grid.analysis[orders], grid.ys.astype(np.float32)
        both, window = np.vstack([analysis, analysis * grid.xs.astype(np.float32)]), _for_images(grid.slope_window)
        parts = np.empty((len(mixing), mixing.shape[2], len(orders), len(ys)), np.float32)
        for first, slope in zip((0, 3), _gradients(self._images(coefficients, views)), strict=True):
            slope *= window
            flat, by_x = np.split(_across(both, slope).swapaxes(0, 1), 2, axis=1)
            parts[:, first], parts[:, first + 1], parts[:, first + 2] = flat, by_x, flat * ys
        parts[:, 6] = analysis @ grid.window.T
        mixed = (mixing @ parts.reshape(*parts.shape[:2], -1)).reshape(len(mixing), -1, *parts.shape[2:])
        return _along(mixed, grid.along.T) * self.level.weights(orders, views).swapaxes(0, 1)[:, None]


def _robust_weights(pull: Array, window: Array) -> Array:
    """Weight whitened residuals (columns, views, rows): near 1, but less where a region fits far worse than its view.

    Ice that diffracts and the holder's edge would otherwise count by their contrast.
    """
    weights, inside = np.empty_like(pull), window[:, 0] > 0.5 * window.max()
    for view in range(pull.shape[1]):
        energy = cv2.blur(cv2.blur(np.square(pull[:, view] * window[:, 0]), (5, 5)), (5, 5))
        limit = OUTLYING * quantile(energy[inside][::7], 0.7) + 1e-30
        weights[:, view] = limit / np.maximum(energy, limit)
    return weights


def _unweighted(coefficients: Array, weights: Array) -> Array:
    return coefficients / np.where(weights > 0, weights, np.float32(np.inf))


def _across(matrix: Array, stack: Array) -> Array:
    """The `matrix` applied to the first axis."""
    return (matrix @ stack.reshape(len(stack), -1)).reshape(-1, *stack.shape[1:])


def _along(stack: Array, matrix: Array) -> Array:
    """The `matrix` applied to the last axis."""
    return (stack.reshape(-1, stack.shape[-1]) @ matrix).reshape(*stack.shape[:-1], -1)


def _for_images(window: Array) -> Array:
    return np.ascontiguousarray(window.T)[:, None]


def _gradients(images: Array) -> Iterator[Array]:
    """Return the gradients in x and then in y of images (columns, views, rows)."""
    columns, _, rows = images.shape
    for shape, (along, across) in (((columns, -1), (_ONE, _DIFFERENCE)), ((-1, rows), (_DIFFERENCE, _ONE))):
        yield cv2.sepFilter2D(images.reshape(shape), -1, along, across, borderType=cv2.BORDER_REPLICATE).reshape(
            images.shape
        )


def _mixing(grid: Grid, state: State, parameters: tuple[str, ...]) -> Array:
    """(views, parameters, 7): each parameter as a mix of the image's two slopes times (1, x, y), and a constant."""
    motions, mixing = grid.motions(state), np.zeros((len(state.tilts), len(parameters), 7), np.float32)
    for at, name in enumerate(parameters):
        if name in motions:
            mixing[:, at, :6] = motions[name].reshape(-1, 6)
        mixing[:, at, 6] = name == "offset"
    return mixing


def _tilt_slopes(level: Level, field: Field, state: State) -> Array:
    """How each view's prediction from the others changes with its own tilt."""
    modes, spread, slopes = field.modes, field.bands.spread, np.empty_like(field.pulls)

    def of_orders(part: slice) -> None:
        turning = level.grid.covariances(modes.orders[part], state.tilts, level.profile, slope=True)
        turning *= modes.trust[part, :, None] * modes.trust[part, None, :]
        own = ((turning @ modes.vectors[part]) * modes.vectors[part]) @ field.precisions[part] / field.diagonal[part]
        pulls = field.pulls[part]
        slopes[part] = (turning @ pulls - spread(own) * pulls) * spread(field.signal[part])[:, None]

    map_threads(of_orders, order_tasks(len(slopes)), level.progress)
    return slopes
