"""The shapes in space of which a deformation is made."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.motion import Motion, node_weights

NODES = 9
"""Along each side of the box."""
MARGINS = (1.25, 1.1)
"""The motion's box over the specimen's, across the axis and along it."""
DECIMALS = 3
"""Displacements are rounded to so many decimals of a pixel. More would only swell the project file."""
BENDS = 18
"""The broadest so many bends. Markers are too sparse to show finer ones."""
BEND_LENGTH = 0.3
"""A bend keeps its direction over this share of the box's mean side."""
SHIFT, STRAIN, THINNING, TWIST, BEND = np.s_[:1], np.s_[1:3], np.s_[3:4], np.s_[4:6], np.s_[6:]
"""The kinds of shape: even; rising across the plane; rising with depth; with both; and curved in the plane."""


@dataclass(frozen=True, eq=False)
class Shapes:
    """Each shape is given at the nodes of a `Motion`'s grid, and is about 1 in size."""

    box: SpecimenBox

    @cached_property
    def _halves(self) -> Array:
        return np.array([MARGINS[0] * self.box.width, MARGINS[1] * self.box.length, self.box.depth]) / 2

    @cached_property
    def _bends(self) -> tuple[Array, Array]:
        """The main modes (bends, v, u) of a smooth random surface, less its plane, and their shares of its variance."""
        v, u = np.linspace(-1, 1, NODES)[np.indices((NODES, NODES)).reshape(2, -1)]
        places = np.column_stack([u, v]) * self._halves[:2] / (BEND_LENGTH * 2 * np.sqrt(self._halves[:2].prod()))
        covariance = np.exp(-0.5 * np.sum((places[:, None] - places) ** 2, axis=-1))
        planes = np.linalg.qr(np.column_stack([np.ones_like(u), u, v]))[0]
        curved = np.eye(len(u)) - planes @ planes.T
        variances, modes = np.linalg.eigh(curved @ covariance @ curved)
        variances, modes = variances[::-1][:BENDS], modes.T[::-1][:BENDS]
        return NODES * modes.reshape(BENDS, NODES, NODES), variances / variances.sum()

    @property
    def bend_shares(self) -> Array:
        return self._bends[1]

    @cached_property
    def grids(self) -> Array:
        """(shapes, w, v, u), in the order of the kinds."""
        w, v, u = np.meshgrid([-1.0, 1.0], *[np.linspace(-1, 1, NODES)] * 2, indexing="ij")
        return np.array([np.ones_like(u), u, v, w, w * u, w * v, *np.stack([self._bends[0]] * 2, axis=1)])

    def __len__(self) -> int:
        return len(self.grids)

    def at(self, points: Array) -> Array:
        """(points, shapes) at specimen points (points, 3)."""
        u, v, w = (points @ self.box.in_specimen(np.eye(3)).T / self._halves).T
        weights = node_weights(w, 2), node_weights(v, NODES), node_weights(u, NODES)
        return np.einsum("pw,pv,pu->pwvu", *weights).reshape(len(points), -1) @ self.grids.reshape(len(self), -1).T

    def motion(self, alignment: Alignment, amounts: Array, times: Array) -> Motion:
        """Build the motion from how much of each shape displaces each view: (2, shapes, views), across the axis and
        along it.
        """
        return Motion(
            self._to_box(alignment), np.tensordot(amounts, self.grids, (1, 0)).transpose(1, 2, 3, 4, 0), times
        )

    @property
    def nodes(self) -> Array:
        """(nodes, 3): the specimen points at which the shapes are given."""
        w, v, u = self.grids[[THINNING.start, STRAIN.start + 1, STRAIN.start]].reshape(3, -1)
        return self.box.in_specimen(np.column_stack([u, v, w]) * self._halves)

    def deformed(self, rigid: Alignment, raw: Array, times: Array) -> Alignment:
        """`rigid` with the motion under which the `nodes` fall at `raw` places (nodes, views, 2)."""
        moves = rigid.to_aligned(raw) - rigid.as_seen(self.nodes)[..., :2]
        grids = moves.swapaxes(0, 1).reshape(len(rigid), 2, NODES, NODES, 2).round(DECIMALS)
        return rigid.replace(motion=Motion(self._to_box(rigid), grids, times))

    def _to_box(self, alignment: Alignment) -> Array:
        to_box = np.zeros((len(alignment), 3, 4))
        to_box[..., :3] = alignment.as_seen(self.box.in_specimen(np.diag(1 / self._halves))).swapaxes(0, 1)
        return to_box
