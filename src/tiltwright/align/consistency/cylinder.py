"""The grid for a specimen inside a cylinder about the axis.

Order 1 is a slice's mass and order 2 its centre of mass. Order n varies with tilt by harmonics below n only.
"""

from dataclasses import dataclass
from functools import cached_property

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
        matrices = np.empty((len(orders), len(tilts), len(tilts)), np.float32)
        for matrix, order in zip(matrices, orders, strict=True):
            harmonics, shares = _harmonics(order)
            variances = np.tile(shares @ profile.weights, 2).astype(np.float32)
            waves = _waves(tilts, harmonics)
            left = _waves(tilts, harmonics, np.pi / 2) * np.tile(harmonics, 2).astype(np.float32) if slope else waves
            matrix[:] = (left * variances) @ waves.T
        return matrices

    def shell_sums(self, orders: Array, tilts: Array, profile: Profile, matrices: Array) -> Array:
        sums = np.zeros((*matrices.shape[:-3], SHELLS))
        for at, order in enumerate(orders):
            harmonics, shares = _harmonics(order)
            waves = _waves(tilts, harmonics)
            sums += np.sum(waves * (matrices[..., at, :, :] @ waves), axis=-2) @ np.tile(shares, (2, 1))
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


def _harmonics(index: int) -> tuple[Array, Array]:
    """The harmonics of the order at `index`, and (harmonics, shells): how much of each shell goes to each."""
    order = index + 1
    harmonics = np.arange(index % 2, order, 2)
    edges = np.linspace(0, order, SHELLS + 1)
    overlap = np.minimum(harmonics[:, None] + 1, edges[1:]) - np.maximum(harmonics[:, None] - 1, edges[:-1])
    return harmonics, np.maximum(overlap, 0) * SHELLS / order


def _waves(tilts: Array, harmonics: Array, phase: float = 0.0) -> Array:
    angles = np.outer(tilts, harmonics) + phase
    return np.hstack([np.cos(angles), np.sin(angles)]).astype(np.float32)
