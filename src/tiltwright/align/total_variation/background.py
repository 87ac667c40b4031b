"""The empty space between solid bodies, and its uneven level in each view."""

import numpy as np

from tiltwright.model.arrays import Array

DEGREE = 4
"""The degree of the polynomial that follows uneven light, a support film, and carbon that builds up."""


def fit_background(image: Array) -> Array:
    """A smooth surface through the pixels that hold no matter."""
    down, across = (np.polynomial.legendre.legvander(np.linspace(-1, 1, side), DEGREE) for side in image.shape)
    degrees = np.add.outer(np.arange(DEGREE + 1), np.arange(DEGREE + 1)).ravel()
    low, high = np.quantile(image, [0.2, 0.995])
    empty, level = image <= low + 0.06 * (high - low), np.zeros(image.shape)
    for _ in range(4):
        normal = np.einsum("yi,yk,yjl->ijkl", down, down, np.tensordot(empty, across[:, :, None] * across[:, None], 1))
        normal = normal.reshape(len(degrees), -1)
        # The stiffness keeps the surface level under a large body, where nothing holds it.
        normal += np.diag(1e-9 + normal[0, 0] * np.where(degrees > DEGREE, 1e3, 1e-5 * degrees**3))
        terms = np.linalg.solve(normal, (down.T @ (image * empty) @ across).ravel())
        level = down @ terms.reshape(DEGREE + 1, -1) @ across.T
        distance = abs(image - level)
        empty = distance <= max(4.5 * np.median(distance[empty]), 2e-3 * (high - low))
    return level.astype(np.float32)
