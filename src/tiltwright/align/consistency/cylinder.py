"""The grid for a specimen inside a cylinder about the axis.

Order 1 is a slice's mass and order 2 its centre of mass. Order n varies with tilt by harmonics below n only.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import interpolate

from tiltwright.align.consistency.grid import TOP_FREQUENCY, Grid, Profile, soft_edge
from tiltwright.align.consistency.state import State
from tiltwright.model.arrays import Array, centred

SHELLS = 10


@dataclass(frozen=True, eq=False)
class CylinderGrid(Grid):
    @property
    def parameters(self) -> tuple[str, ...]:
        return "x", "y", "rotation", "magnification", "tilt", "gain", "offset"

    @cached_property
    def slope_window(self) -> Array:
        """A cut-off series is infinitely steep at the cylinder's wall, where the specimen is not."""
        inside = self.xs[-1] - abs(self.xs)
        return (self.window * soft_edge(inside - 0.5, max(0.06 * self.xs[-1], 2.5))).astype(np.float32)

    def to_aligned(self, state: State) -> Array:
        return np.tile(np.eye(2), (len(state.tilts), 1, 1))

    def unknowable(self, state: State) -> list[tuple[str, Array]]:
        common = [(name, np.ones(len(state.tilts))) for name in ("y", "magnification", "tilt", "gain", "offset")]
        return [("x", np.cos(state.tilts)), ("x", np.sin(state.tilts)), *common]

    def covariances(self, orders: Array, tilts: Array, profile: Profile, slope: bool = False) -> Array:
        matrices, table = np.empty((len(orders), len(tilts), len(tilts)), np.float32), _waves(tilts, max(orders))
        for matrix, order in zip(matrices, orders, strict=True):
            harmonics, shares = _harmonics(order)
            waves = table[harmonics].reshape(-1, len(tilts))
            left = table[harmonics] * (shares @ profile.weights).astype(np.float32)[:, None, None]
            if slope:
                left = left[:, ::-1] * np.outer(harmonics, [-1, 1]).astype(np.float32)[..., None]
            np.matmul(left.reshape(waves.shape).T, waves, out=matrix)
        return matrices

    def shell_sums(self, orders: Array, tilts: Array, profile: Profile, matrices: Array) -> Array:
        sums, table = np.zeros((*matrices.shape[:-3], SHELLS)), _waves(tilts, max(orders))
        for at, order in enumerate(orders):
            harmonics, shares = _harmonics(order)
            waves = table[harmonics].reshape(-1, len(tilts)).T
            sums += np.sum(waves * (matrices[..., at, :, :] @ waves), axis=-2) @ np.repeat(shares, 2, axis=0)
        return sums

    def _half_extent(self, profile: Profile) -> tuple[float, float]:
        return (0.65 * self.binning * self.xs[-1],) * 2


def even_profile() -> Profile:
    return Profile(np.full(SHELLS, 1 / SHELLS))


def cylinder_grid(state: State, window: Array, middle: float, binning: int) -> CylinderGrid:
    """A grid for the cylinder that just fills `window`, whose centre is `middle` along the axis."""
    xs = centred(window.shape[1])
    radius = xs[-1]
    # Beyond this order even neighbouring views have nothing in common.
    step = max(np.ptp(state.tilts) / (len(state.tilts) - 1), 1e-4)
    orders = np.arange(1, max(int(min(2 * np.pi * radius * TOP_FREQUENCY, 1.5 * np.pi / step)), 4) + 1)
    nodes = (np.arange(4 * len(xs)) + 0.5) * np.pi / (4 * len(xs))
    at_nodes = interpolate.make_interp_spline(xs, np.eye(len(xs)))(radius * np.cos(nodes))
    analysis = np.sin(np.outer(orders, nodes)) @ at_nodes * (2 / len(nodes))
    synthesis = np.sin(np.outer(orders, np.arccos(xs / radius)))
    return CylinderGrid(
        binning,
        window.astype(np.float32),
        (0.0, middle),
        analysis.astype(np.float32),
        synthesis.astype(np.float32),
        orders / (2 * np.pi * radius),
    )


@cache
def _harmonics(index: int) -> tuple[Array, Array]:
    """The harmonics of the order at `index`, and (harmonics, shells): how much of each shell goes to each."""
    order = index + 1
    harmonics = np.arange(index % 2, order, 2)
    edges = np.linspace(0, order, SHELLS + 1)
    overlap = np.minimum(harmonics[:, None] + 1, edges[1:]) - np.maximum(harmonics[:, None] - 1, edges[:-1])
    return harmonics, np.maximum(overlap, 0) * SHELLS / order


def _waves(tilts: Array, highest: int) -> Array:
    """(harmonics, 2, views): the cosine and sine of every harmonic up to the `highest`."""
    angles = np.outer(np.arange(highest + 1), tilts)
    angles = (angles - 2 * np.pi * np.rint(angles / (2 * np.pi))).astype(np.float32)  # or it would lose its digits
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)
