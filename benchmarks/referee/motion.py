"""How a specimen deforms under the beam."""

from collections.abc import Callable

import numpy as np

from .matter import smooth_field


def deformation(
    rng: np.random.Generator, size: int, normal: np.ndarray, exposures: int, doming: float, shrinkage: float
) -> Callable[[np.ndarray, int], np.ndarray]:
    """Return `moved(points, exposure)`.

    `doming` is the RMS bending out of the plane by the last exposure, as a fraction of the image; a third as much
    happens in the plane. It is fast at first, then steady, with a jerk between exposures. `shrinkage` is the share
    of its thickness that the slab loses; it loses a tenth as much in the plane, more one way than the other.
    """
    if not doming and not shrinkage:
        return lambda points, exposure: points
    time = np.linspace(0, 1, exposures)
    early = (1 - np.exp(-4 * time)) / (1 - np.exp(-4))
    wander = np.cumsum(rng.normal(size=(2, exposures)), axis=1) / np.sqrt(exposures)
    courses = np.array([0.75 * early, 0.55 * time, *(0.25 * wander)])
    nodes = np.linspace(-1.9, 1.9, 96) * size
    grid = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1)
    modes = np.array([[share * smooth_field(rng, 1.8 * size)(grid) for share in (0.33, 0.33, 1)] for _ in courses])
    strain = np.diag(rng.uniform(0.04, 0.16, 3) * [1, 1, 0]) + np.outer(normal, normal)

    def moved(points: np.ndarray, exposure: int) -> np.ndarray:
        field = doming * size * np.tensordot(courses[:, exposure], modes, 1).reshape(3, -1).T
        at = np.clip((points[:, :2] - nodes[0]) / (nodes[1] - nodes[0]), 0, len(nodes) - 1.001)
        corner = at.astype(int)
        (fx, fy), index = (at - corner).T[:, :, None], corner[:, 0] * len(nodes) + corner[:, 1]
        bend = (1 - fx) * ((1 - fy) * field[index] + fy * field[index + 1]) + fx * (
            (1 - fy) * field[index + len(nodes)] + fy * field[index + len(nodes) + 1]
        )
        return points + bend - shrinkage * (early[exposure] + time[exposure]) / 2 * points @ strain

    return moved
