"""The part of space that a refinement takes the specimen to fill."""

from dataclasses import dataclass

import numpy as np

from tiltwright.model.alignment import rotation_matrices
from tiltwright.model.arrays import Array
from tiltwright.quality.markers import box_of_points


@dataclass(frozen=True)
class SpecimenBox:
    """A box that holds the specimen, in raw pixels, about the volume's centre."""

    width: float
    length: float
    """Along the tilt axis."""
    depth: float
    pretilt: float = 0.0
    """Degrees that, added to the tilts, make the box lie flat."""
    is_open: bool = False
    """Whether the specimen goes on through its sides."""

    @property
    def probes(self) -> Array:
        """Points (X, Y, Z) spread through the box's well-seen middle, at which errors are measured."""
        return self.in_specimen(box_of_points((self.width / 3, self.length / 2.5, self.depth / 3)))

    def in_specimen(self, points: Array) -> Array:
        """Points (points, 3) along the box's own sides, as (X, Y, Z)."""
        return np.insert(points[:, [0, 2]] @ rotation_matrices(-self.pretilt).T, 1, points[:, 1], axis=1)

    def highest_by_chance(self, radius: float) -> float:
        """The height, in standard deviations, that only a few spots of `radius` in the box would reach by chance."""
        return float(np.sqrt(2 * np.log(2 + self.width * self.length * self.depth / (4 * radius) ** 3)) - 0.5)
