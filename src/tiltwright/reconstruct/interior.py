"""Interior scans: the specimen is wider than the view, and every ray also crosses matter that the volume leaves out.

That matter would show as a bright rim and a cupped middle. It is taken to be an even cylinder, whose projection is
taken off the views and whose density is given back to the volume.
"""

from dataclasses import dataclass

import numpy as np

from tiltwright.model.alignment import orbit_basis, rotation_matrices
from tiltwright.model.arrays import Array, centred

FILLED_EDGE = 0.2
"""With less than this share of the middle's attenuation at the edges, the specimen ends about where the view does."""
WIDEST = 10.0
"""The widest specimen, in widths of a view. The profile of anything wider is flat."""
_EDGE_SHARE = 0.05


@dataclass(frozen=True)
class Surround:
    """A cylinder along the axis. Lengths are in voxels."""

    radius: float
    centre: tuple[float, float]
    """(X, Z)."""

    def scaled(self, factor: float) -> "Surround":
        return Surround(self.radius * factor, (self.centre[0] * factor, self.centre[1] * factor))

    def tilted(self, pretilt: float) -> "Surround":
        """The same cylinder for tilts to which `pretilt` has been added."""
        x, z = rotation_matrices(pretilt) @ self.centre
        return Surround(self.radius, (float(x), float(z)))

    def chords(self, tilts: Array, width: int) -> Array:
        """(views, x): the length of each ray within the cylinder."""
        across = centred(width) - (orbit_basis(tilts) @ self.centre)[:, None]
        return 2 * np.sqrt(np.maximum(self.radius**2 - across**2, 0)).astype(np.float32)

    def taken_from(self, views: Array, tilts: Array) -> tuple[Array, Array]:
        """The views (views, y, x) less the cylinder, and the density that it has in each row."""
        chords, rest = self.chords(tilts, views.shape[2]), np.array(views, np.float32)
        densities = np.zeros(views.shape[1], np.float32)
        for y in range(views.shape[1]):
            known = np.isfinite(rest[:, y])
            densities[y] = rest[:, y][known].sum() / max(chords[known].sum(), 1)
            rest[:, y] -= densities[y] * chords
        return rest, densities


def fit_surround(profiles: Array, tilts: Array, radius: float | None = None) -> Surround | None:
    """The cylinder that best explains the attenuation `profiles` (views, x). None if they fall to nothing in view."""
    width = profiles.shape[1]
    known = np.isfinite(profiles)
    mean = np.nansum(profiles, axis=0)[known.any(axis=0)] / known.sum(axis=0)[known.any(axis=0)]
    edge = max(round(_EDGE_SHARE * len(mean)), 1)
    if len(mean) < 8 or mean.max() <= 0 or max(mean[:edge].mean(), mean[-edge:].mean()) < FILLED_EDGE * mean.max():
        return None
    from scipy.optimize import least_squares  # slow to import, and few series need it

    def surround(numbers: Array) -> Surround:
        return Surround(radius or float(width * numbers[0]), (float(width * numbers[1]), float(width * numbers[2])))

    def misfit(numbers: Array) -> Array:
        chords, seen = surround(numbers).chords(tilts, width)[known].astype(float), profiles[known] / mean.max()
        return seen - chords * (seen @ chords) / max(chords @ chords, 1e-9)

    bounds = [0.45, -WIDEST / 2, -WIDEST / 2], [WIDEST / 2] * 3
    # The numbers are offset by one, since the steps of the derivatives are relative to them.
    fit = least_squares(
        lambda raised: misfit(raised - 1), [2.0, 1.0, 1.0], bounds=np.add(bounds, 1), diff_step=1e-3, x_scale=1.0
    )
    return surround(fit.x - 1)
