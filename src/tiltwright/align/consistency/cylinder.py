"""The grid for a specimen inside a cylinder about the axis.

Order 1 is a slice's mass and order 2 its centre of mass. Order n varies with tilt by harmonics below n only.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage

from tiltwright.align.consistency.grid import TOP_FREQUENCY, Grid, Profile, soft_edge
from tiltwright.align.consistency.low_rank import eigh_of_product
from tiltwright.align.consistency.state import State
from tiltwright.model.alignment import orbit_basis
from tiltwright.model.arrays import Array, centred

SHELLS = 10
"""The specimen's variance is learnt in so many shells about the axis."""
LOW_RANK, MANY_VIEWS = 0.8, 50
"""An order below this share of the views' number has so few harmonics that its modes are found faster from those."""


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
        return [*(("x", orbit) for orbit in orbit_basis(state.alignment.tilts).T), *common]

    def covariances(self, orders: Array, tilts: Array, profile: Profile, slope: bool = False) -> Array:
        roots = _roots(orders, tilts, profile)
        return (_roots(orders, tilts, profile, slope=True) if slope else roots).swapaxes(1, 2) @ roots

    def modes(self, orders: Array, tilts: Array, profile: Profile, trust: Array) -> tuple[Array, Array]:
        if max(orders) > LOW_RANK * len(tilts) or len(tilts) < MANY_VIEWS:
            return super().modes(orders, tilts, profile, trust)
        return eigh_of_product(_roots(orders, tilts, profile) * trust[:, None])

    def shell_sums(self, orders: Array, tilts: Array, profile: Profile, matrices: Array) -> Array:
        harmonics, shares = _harmonics(tuple(orders))
        waves = _waves(tilts, max(orders))[harmonics].reshape(len(orders), -1, len(tilts))
        return np.einsum("...oh,ohs->...s", np.sum(waves * (waves @ matrices), axis=-1), np.repeat(shares, 2, axis=1))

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
    places = [radius + radius * np.cos(nodes)]
    at_nodes = np.column_stack([ndimage.map_coordinates(unit, places, mode="mirror") for unit in np.eye(len(xs))])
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


def _roots(orders: Array, tilts: Array, profile: Profile, slope: bool = False) -> Array:
    """(orders, waves, views): R for which the covariance is R.T @ R; or with `slope`, its derivative by the tilt."""
    harmonics, shares = _harmonics(tuple(orders))
    table = _waves(tilts, max(orders))
    if slope:
        table = table[:, ::-1] * np.outer(np.arange(len(table)), [-1, 1]).astype(np.float32)[..., None]
    roots = table[harmonics] * np.sqrt(shares @ profile.weights).astype(np.float32)[..., None, None]
    return roots.reshape(len(orders), -1, len(tilts))


@lru_cache(256)
def _harmonics(indices: tuple[int, ...]) -> tuple[Array, Array]:
    """The harmonics of the orders at `indices`, and (orders, harmonics, shells): how much of each shell goes to each.

    Lower orders have fewer, and are filled up with harmonics that have no share.
    """
    index = np.array(indices)[:, None]
    harmonics, order = index % 2 + np.arange(0, max(indices) + 1, 2), index[..., None] + 1
    edges, middles = np.linspace(0, 1, SHELLS + 1) * order, harmonics[..., None]
    overlap = np.minimum(middles + 1, edges[..., 1:]) - np.maximum(middles - 1, edges[..., :-1])
    return np.minimum(harmonics, index), np.maximum(overlap, 0) * SHELLS / order


def _waves(tilts: Array, highest: int) -> Array:
    """(harmonics, 2, views): the cosine and sine of every harmonic up to the `highest`."""
    angles = np.outer(np.arange(highest + 1), tilts)
    angles = (angles - 2 * np.pi * np.rint(angles / (2 * np.pi))).astype(np.float32)  # or it would lose its digits
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)
