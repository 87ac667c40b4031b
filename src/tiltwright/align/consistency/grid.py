"""The grid on which views are sampled, with a transform under which their coefficients are independent."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiltwright.align.consistency.state import State
from tiltwright.model.arrays import Array, Mask, centred
from tiltwright.model.parallel import even_runs
from tiltwright.model.parameters import MOVES, RIGID
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.resample import sample_spline
from tiltwright.quality.markers import box_of_points

TOP_FREQUENCY = 0.36
"""Cycles a binned pixel. Above it, interpolation and aliasing would bias the shifts."""
PIXELS_A_TASK = 150_000
"""With fewer pixels at once, threads would wait for each other."""


@dataclass(frozen=True, eq=False)
class Profile:
    """How the specimen's variance is spread over shells, from the mid-plane or the axis outwards."""

    weights: Array
    reach: float = 1.0
    """The outer edge of the last shell: raw pixels for a slab, a share of the radius for a cylinder."""

    @property
    def depths(self) -> Array:
        return (np.arange(len(self.weights)) + 0.5) * self.reach / len(self.weights)

    def holding(self, share: float) -> float:
        """The depth within which `share` of the variance lies."""
        edges = np.linspace(0, self.reach, len(self.weights) + 1)
        return float(np.interp(share, np.cumsum([0, *self.weights]) / self.weights.sum(), edges))


@dataclass(frozen=True, eq=False)
class Grid(ABC):
    """Grid coordinates are in binned pixels. A coefficient has an order across the axis and a frequency along it."""

    binning: int
    window: Array
    """(rows, columns) of the grid."""
    middle: tuple[float, float]
    """The grid's centre."""
    analysis: Array
    """(orders, columns): from a row of samples to its coefficients."""
    synthesis: Array
    """(orders, columns): the function that each coefficient stands for."""
    frequencies: Array
    """The frequency of each order, in cycles a binned pixel."""

    @cached_property
    def xs(self) -> Array:
        return centred(self.window.shape[1]) + self.middle[0]

    @cached_property
    def ys(self) -> Array:
        return centred(self.window.shape[0]) + self.middle[1]

    @cached_property
    def along(self) -> Array:
        """(frequencies, rows): the cosine transform along the axis."""
        return cosine_basis(len(self.window), TOP_FREQUENCY)

    @cached_property
    def unwindow(self) -> Array:
        """Undoes the window, except where little of the image is left."""
        return (1.002 * self.window / (self.window**2 + 0.002)).astype(np.float32)

    @cached_property
    def slope_window(self) -> Array:
        """The window for derivatives of an image that was rebuilt from coefficients."""
        return self.window

    def view_tasks(self, count: int) -> list[slice]:
        """Runs of views that are worked on at once. With single small views, threads would wait for each other."""
        return even_runs(count, max(PIXELS_A_TASK // self.window.size, 1))

    def sample(self, spline: Array, view: ViewMap) -> Array:
        """One view on the grid; NaN where it has no data."""
        return sample_spline(spline, view.binned(self.binning), self.xs, self.ys)

    def to_raw(self, state: State) -> list[ViewMap]:
        """Return the maps from the grid to each raw view."""
        return [state.alignment.view(at).from_grid(each) for at, each in enumerate(self.to_aligned(state))]

    def motions(self, state: State) -> dict[str, Array]:
        """Return how each parameter moves the grid's sampled points: matrices (views, 2, 3) that act on (1, x, y)."""
        forward = self.to_aligned(state)
        from_grid = np.zeros((len(forward), 3, 3))
        from_grid[:, 0, 0], from_grid[:, 1:, 1:] = 1 / self.binning, forward
        return {name: np.linalg.solve(forward, MOVES[name][:, :3] @ from_grid) for name in RIGID if name != "tilt"}

    def scales(self, coefficients: Array, state: State) -> Array:
        """Factors that give the specimen the same power in every view; broadcast to (orders, views, frequencies)."""
        return np.ones((1, 1, 1), np.float32)

    def resolved(self, state: State) -> Mask:
        """(orders, views): which orders each view can show."""
        return np.ones((len(self.analysis), len(state.alignment)), bool)

    def markers(self, profile: Profile) -> Array:
        """Points (X, Y, Z) spread through the specimen, in raw pixels, at which errors are measured."""
        rows = self.window.mean(axis=1) / self.window.mean(axis=1).sum()
        middle = rows @ self.ys
        half_width, half_depth = self._half_extent(profile)
        half_length = np.sqrt(3 * rows @ (self.ys - middle) ** 2) * self.binning
        centre = np.array([self.middle[0], middle, 0]) * self.binning
        return box_of_points((half_width, 0.8 * half_length, half_depth)) + centre

    def outgrown(self, before: State, after: State) -> bool:
        """Whether the views have moved so far that the grid, made for `before`, should be made again."""
        moves = np.linalg.norm(after.alignment.shifts - before.alignment.shifts, axis=1)
        turned = abs(after.alignment.axis - before.alignment.axis)
        return bool(np.quantile(moves, 0.9) > 3 * self.binning or turned > 3)

    @abstractmethod
    def _half_extent(self, profile: Profile) -> tuple[float, float]:
        """Return half the extent of the specimen in X and Z, in raw pixels."""

    @property
    @abstractmethod
    def parameters(self) -> tuple[str, ...]: ...

    @abstractmethod
    def to_aligned(self, state: State) -> Array:
        """(views, 2, 2): from the grid to each aligned view."""

    @abstractmethod
    def unknowable(self, state: State) -> list[tuple[str, Array]]:
        """Changes of a parameter over the views that leave the likelihood as it is."""

    @abstractmethod
    def covariances(self, orders: Array, tilts: Array, profile: Profile, slope: bool = False) -> Array:
        """(orders, views, views): between views, or with `slope` its derivative by the tilt of the row's view."""

    @abstractmethod
    def shell_sums(self, orders: Array, tilts: Array, profile: Profile, matrices: Array) -> Array:
        """(..., shells): each shell's covariance times `matrices` (..., orders, views, views), summed."""

    def modes(self, orders: Array, tilts: Array, profile: Profile, trust: Array) -> tuple[Array, Array]:
        """Ascending eigenvalues, and eigenvectors, of the covariances once each view is scaled by its `trust`."""
        return np.linalg.eigh(self.covariances(orders, tilts, profile) * trust[:, :, None] * trust[:, None, :])

    def reshaped(self, profile: Profile) -> Profile:
        """The same profile on shells that suit it."""
        return profile


def cosine_basis(length: int, top_frequency: float) -> Array:
    """The orthonormal rows of the cosine transform, up to `top_frequency`."""
    orders = np.arange(max(int(2 * length * top_frequency), 4))
    basis = np.sqrt(2 / length) * np.cos(np.pi * np.outer(orders, np.arange(length) + 0.5) / length)
    basis[0] /= np.sqrt(2)
    return basis.astype(np.float32)


def soft_edge(distance: Array, width: float) -> Array:
    """Return a weight that rises from 0 at an edge to 1 at `width` inside it."""
    return np.sin(np.pi / 2 * np.clip(distance / width, 0, 1)) ** 2
