"""A specimen that thins, domes and shears under the beam."""

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.motion import Motion

_NODES = 9


def deformed(rigid: Alignment, size: tuple[float, float, float], amount: float) -> Alignment:
    """`rigid` for a slab of `size` (X, Y, Z) whose points move by about `amount` pixels, in the order of its views."""
    halves, times = np.array(size) / 2, np.linspace(0, 1, len(rigid))
    w, v, u = np.meshgrid([-1.0, 1.0], *[np.linspace(-1, 1, _NODES)] * 2, indexing="ij")
    dome = np.cos(1.5 * u) * np.cos(1.5 * v)
    moves = np.stack([0.5 * np.sin(2 * v) + 0.3 * w * v, 0.5 * np.sin(2 * u) + w * (0.6 + 0.3 * v), dome - w], axis=-1)
    grids = np.moveaxis(rigid.as_seen(moves)[..., :2] * amount * (2 * times[:, None] - 1), -2, 0)
    to_box = np.zeros((len(rigid), 3, 4))
    to_box[..., :3] = rigid.as_seen(np.diag(1 / halves)).swapaxes(0, 1)
    return rigid.replace(motion=Motion(to_box, grids, times))
