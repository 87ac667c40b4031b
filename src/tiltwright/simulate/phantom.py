"""Specimens whose projections have a closed form, so that no voxel projector is part of the truth."""

from dataclasses import dataclass, field

import numba
import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, centred


@dataclass(frozen=True, eq=False)
class Phantom:
    """Balls of even density and Gaussian grains. Positions are (X, Y, Z) in pixels about the volume's centre."""

    balls: Array = field(default_factory=lambda: np.zeros((0, 5)))
    """Rows of X, Y, Z, radius, density."""
    grains: Array = field(default_factory=lambda: np.zeros((0, 5)))
    """Rows of X, Y, Z, standard deviation, peak density."""

    def project(self, geometry: Alignment, index: int, shape: tuple[int, int]) -> Array:
        """The projected density in raw view `index`. Stretch, skew and motion move the parts but keep their shapes."""
        image = np.zeros(shape, np.float32)
        one = geometry.of_views(np.array([index]))
        scale = geometry.magnifications[index]
        for parts, is_ball in ((self.balls, True), (self.grains, False)):
            places = one.project(parts[:, :3])[:, 0] + (np.array(shape[::-1]) - 1) / 2
            _draw(image, places, parts[:, 3] * scale, parts[:, 4] / scale, is_ball)
        return image

    def voxels(self, shape: tuple[int, int, int]) -> Array:
        """The density as a (z, y, x) volume."""
        volume = np.zeros(shape, np.float32)
        for parts, is_ball in ((self.balls, True), (self.grains, False)):
            for *centre, size, density in parts:
                offsets = [centred(length) - at for length, at in zip(shape, centre[::-1], strict=True)]
                near = [np.flatnonzero(abs(offset) <= (size + 1 if is_ball else 4 * size)) for offset in offsets]
                z, y, x = np.ix_(*(offset[kept] for offset, kept in zip(offsets, near, strict=True)))
                distance = np.sqrt(x * x + y * y + z * z)
                filled = np.clip(size + 0.5 - distance, 0, 1) if is_ball else np.exp(-0.5 * (distance / size) ** 2)
                volume[np.ix_(*near)] += density * filled
        return volume


@numba.njit(nogil=True, fastmath=True, cache=True)
def _draw(image: Array, places: Array, sizes: Array, densities: Array, is_ball: bool) -> None:
    for part in range(len(places)):
        x, y, size = places[part, 0], places[part, 1], sizes[part]
        reach = size + 1 if is_ball else 4 * size
        for row in range(max(int(y - reach), 0), min(int(y + reach) + 2, image.shape[0])):
            for column in range(max(int(x - reach), 0), min(int(x + reach) + 2, image.shape[1])):
                dx, dy = column - x, row - y
                if is_ball:
                    path = 0.0
                    for u in (-1 / 3, 0.0, 1 / 3):
                        for v in (-1 / 3, 0.0, 1 / 3):
                            path += 2 / 9 * np.sqrt(max(size * size - (dx + u) ** 2 - (dy + v) ** 2, 0.0))
                else:
                    path = np.sqrt(2 * np.pi) * size * np.exp(-(dx * dx + dy * dy) / (2 * size * size))
                image[row, column] += densities[part] * path
