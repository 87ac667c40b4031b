"""The slope and curvature of the likelihood in every view's parameters.

Each view is compared with its prediction from the others, and derivatives are taken of the prediction. It is
independent of the view's noise, so the noise pulls no parameter either way.
"""

from itertools import pairwise

import cv2
import numpy as np

from tiltwright.align.consistency.field import Field, contrast_blind_pulls, order_tasks, sample_orders
from tiltwright.align.consistency.grid import TOP_FREQUENCY, Grid
from tiltwright.align.consistency.level import Level
from tiltwright.align.consistency.state import State
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import core_count, map_threads

STRIPS = 12
CURVATURE_EFFORT = 1000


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
        self.field, self.weighted = level.fit(state)
        self.predicted = self.weighted - self.field.residuals
        self._tilt_slopes = _tilt_slopes(level, self.field, state) if "tilt" in parameters else None
        self._mixing = _mixing(level.grid, state, parameters)

    def slopes(self) -> Array:
        """(strips, parameters, views): the gradient of the negative log likelihood, from strips along the axis."""
        grid = self.level.grid
        xs, ys = grid.xs.astype(np.float32), grid.ys.astype(np.float32)
        strips = np.unique(np.linspace(0, len(ys), STRIPS, endpoint=False).astype(int))
        pulls = self.field.pulls if "gain" in self.parameters else contrast_blind_pulls(self.field, self.predicted)

        def of_view(view: int) -> Array:
            weights = self.level.weights(view)
            pull_rows = grid.along.T @ (pulls[:, view] * weights).T
            pull = pull_rows @ grid.analysis
            image = self._image(self.predicted[:, view], weights)
            rows = []
            for slope in _gradients(image):
                slope *= pull
                slope *= grid.slope_window
                flat = slope.sum(axis=1)
                rows += [flat, slope @ xs, flat * ys]
            pull *= grid.window
            per_row = self._mixing[view] @ np.array([*rows, pull.sum(axis=1)])
            if "gain" in self.parameters:
                per_row[self.parameters.index("gain")] += np.einsum("yx,yx->y", pull, image)
            if self._tilt_slopes is not None:
                turning = grid.along.T @ _unweighted(self._tilt_slopes[:, view], weights).T
                per_row[self.parameters.index("tilt")] -= np.einsum("yo,yo->y", pull_rows, turning)
            return np.add.reduceat(per_row.astype(float), strips, axis=1).T

        return np.stack(map_threads(of_view, range(len(self._mixing)), self.level.progress), axis=2)

    def curvature(self) -> tuple[Array, Array]:
        """Gauss-Newton's matrix, and the part of each view's own block (views, parameters, parameters) that is false.

        Gauss-Newton counts noise as detail, and counts a smooth drift's whole signal against it although the volume
        can follow the drift almost for free. That is what makes projection matching crawl. Both come from a sample
        of the orders.
        """
        field, progress = self.field, self.level.progress
        views, parameters = self._mixing.shape[:2]
        orders, counts = sample_orders(len(self.weighted), max(CURVATURE_EFFORT // views, 4))
        changes = np.empty((len(orders), self.weighted.shape[2], parameters, views), np.float32)

        def excess_of(view: int) -> Array:
            seen, foreseen = (self._changes(each, view, orders) for each in (self.weighted, self.predicted))
            changes[..., view] = seen.transpose(1, 2, 0)
            unforeseen = seen - foreseen
            if "gain" in self.parameters:
                unforeseen[self.parameters.index("gain")] = 0  # the specimen's power is steady, so gain cannot drift
            seen *= field.spread(field.diagonal[orders, view]) * counts[:, None].astype(np.float32)
            block = seen.reshape(parameters, -1) @ unforeseen.reshape(parameters, -1).T
            return (block + block.T) / 2

        def shared(rows: range) -> Array:
            total = np.zeros((parameters, views, parameters, views), np.float32)
            for row in rows:
                vectors = field.modes.vectors[orders[row]]
                for band, (start, end) in enumerate(pairwise(field.bands)):
                    progress.check()
                    part = changes[row, start:end]
                    precision = (vectors * (field.precisions[orders[row], :, band] * int(counts[row]))) @ vectors.T
                    for first in range(parameters):
                        products = part[:, first].T @ part[:, first:].reshape(end - start, -1)
                        products = products.reshape(views, -1, views)
                        products *= precision[:, None]
                        total[first, :, first:] += products
            return total

        excess, cores = map_threads(excess_of, range(views), progress), core_count()
        hessian = np.sum(map_threads(shared, [range(k, len(orders), cores) for k in range(cores)]), axis=0, dtype=float)
        upper = np.triu(hessian.reshape(parameters * views, -1))
        return upper + np.triu(upper, 1).T, np.array(excess, float)

    def images(self, view: int) -> tuple[Array, Array]:
        """One view on the grid, and its prediction."""
        weights = self.level.weights(view)
        return self._image(self.weighted[:, view], weights), self._image(self.predicted[:, view], weights)

    def fine_share(self) -> float:
        """The share of the information on shifts that lies in the upper third of the frequencies."""
        grid = self.level.grid
        radii = np.hypot(grid.frequencies[:, None], np.arange(len(grid.along)) / (2 * len(grid.window)))
        information = radii**2 * np.einsum("ovk,ovk->ok", self.predicted**2, self.field.spread(self.field.diagonal))
        return float(information[radii > TOP_FREQUENCY * 2 / 3].sum() / (information.sum() + 1e-30))

    def _image(self, coefficients: Array, weights: Array) -> Array:
        grid = self.level.grid
        return ((grid.along.T @ _unweighted(coefficients, weights).T) @ grid.synthesis) * grid.unwindow

    def _changes(self, coefficients: Array, view: int, orders: Array) -> Array:
        """(parameters, orders, frequencies): how one view's weighted coefficients change with each parameter."""
        grid, weights = self.level.grid, self.level.weights(view)
        analysis, ys = grid.analysis[orders], grid.ys.astype(np.float32)
        both = np.vstack([analysis, analysis * grid.xs.astype(np.float32)])
        parts = []
        for slope in _gradients(self._image(coefficients[:, view], weights)):
            flat, by_x = np.split(both @ (slope * grid.slope_window).T, 2)
            parts += [flat, by_x, flat * ys]
        parts.append(analysis @ grid.window.T)
        mixed = (self._mixing[view] @ np.reshape(parts, (len(parts), -1))).reshape(-1, len(ys))
        changes = (mixed @ grid.along.T).reshape(-1, len(analysis), len(grid.along)) * weights[orders]
        if "gain" in self.parameters:
            changes[self.parameters.index("gain")] += coefficients[orders, view]
        if self._tilt_slopes is not None:
            changes[self.parameters.index("tilt")] -= self._tilt_slopes[orders, view]
        return changes


def _unweighted(coefficients: Array, weights: Array) -> Array:
    return coefficients / np.where(weights > 0, weights, np.float32(np.inf))


def _gradients(image: Array) -> list[Array]:
    kernels = ((_DIFFERENCE, _ONE), (_ONE, _DIFFERENCE))
    return [cv2.sepFilter2D(image, -1, x, y, borderType=cv2.BORDER_REPLICATE) for x, y in kernels]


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
    modes, slopes = field.modes, np.empty_like(field.pulls)

    def of_orders(part: slice) -> None:
        turning = level.grid.covariances(modes.orders[part], state.tilts, level.profile, slope=True)
        turning *= modes.trust[part, :, None] * modes.trust[part, None, :]
        own = ((turning @ modes.vectors[part]) * modes.vectors[part]) @ field.precisions[part] / field.diagonal[part]
        pulls = field.pulls[part]
        slopes[part] = (turning @ pulls - field.spread(own) * pulls) * field.spread(field.signal[part])[:, None]

    map_threads(of_orders, order_tasks(len(slopes)), level.progress)
    return slopes
