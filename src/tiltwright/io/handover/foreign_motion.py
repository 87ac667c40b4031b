"""Another program's model of local motion, resampled as ours."""

from collections.abc import Callable

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.motion import Motion

_NODES = (9, 17, 33)
"""Along each side. The fewest that will do are taken, since every node is saved with the project."""
_CLOSE_ENOUGH = 0.02
"""Pixels, RMS."""
_DECIMALS = 3

Moves = Callable[[Array], Array]
"""Takes points (points, 3) of a box, each (u, v, w), and gives their aligned displacements (points, views, 2)."""


def with_foreign_motion(
    rigid: Alignment, to_box: Array, moves: Moves, exposure_order: Array | None
) -> tuple[Alignment, float]:
    """`rigid` with the motion nearest to `moves`, and the RMS distance between the two in pixels."""
    order = np.arange(len(rigid)) if exposure_order is None else exposure_order
    times = (order - order.min()) / max(np.ptp(order), 1)
    between = _grid(np.linspace(-0.97, 0.97, 24), [0.0])
    seen = np.einsum("vij,pvj->pvi", np.linalg.inv(to_box[..., :3]), between[:, None] - to_box[..., 3])
    wanted = moves(between)[:, ~rigid.excluded]
    for nodes in _NODES:
        grids = moves(_grid(np.linspace(-1, 1, nodes), [-1.0, 1.0])).swapaxes(0, 1)
        motion = Motion(to_box, grids.reshape(-1, 2, nodes, nodes, 2).round(_DECIMALS), times)
        if (error := rms_length(motion.at(seen)[:, ~rigid.excluded] - wanted)) < _CLOSE_ENOUGH:
            break
    return rigid.replace(motion=motion), error


def rms_length(steps: Array) -> float:
    """Return the RMS length of (..., 2) steps. NaN is a gap, and no steps have no length."""
    squares = np.sum(steps**2, axis=-1)
    return float(np.sqrt(np.nansum(squares) / max(np.isfinite(squares).sum(), 1)))


def _grid(places: Array, depths: list[float]) -> Array:
    w, v, u = np.meshgrid(depths, places, places, indexing="ij")
    return np.column_stack([u.ravel(), v.ravel(), w.ravel()])
