"""The views as a volume is asked to explain them: solid bodies in empty space, or the detail of any specimen."""

from dataclasses import dataclass

import numpy as np

from tiltwright.align.pairwise.registration import Picture
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import band_passed
from tiltwright.prepare.prepared import PreparedSeries

DEGREE = 4
"""The degree of the polynomial that follows uneven light, a support film, and carbon that builds up."""


@dataclass(frozen=True, eq=False)
class Images:
    """Some views at one binning. Several levels may share them."""

    pictures: list[Picture]
    binning: int
    raw_shape: tuple[int, int]
    are_densities: bool
    """Whether empty space is zero in them, so that their volume is nowhere negative."""

    @classmethod
    def of(
        cls, prepared: PreparedSeries, views: Array, binning: int, are_densities: bool, progress: Progress
    ) -> "Images":
        def picture(view: int) -> Picture:
            if not are_densities:
                return Picture(band_passed(prepared.recorded_view(view, binning) / prepared.scale), binning)
            image = prepared.view(view, binning) / np.float32(prepared.scale)
            return Picture(image - _background(image), binning)

        return cls(map_threads(picture, views, progress), binning, prepared.series.view_shape, are_densities)


def _background(image: Array) -> Array:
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
