"""Small boxes cut from the views, and where a template lies in them."""

import cv2
import numpy as np

from tiltwright.align.peaks import taper
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask, centred
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.filters import band_passed
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.resample import binned_shape, sample_spline, spline_coefficients

SETTLING_STEPS = 3
"""The steps that take a box from the nearest pixel to the peak itself."""


def within(positions: Array, shape: tuple[int, int], margin: Array | float = 0.0) -> Mask:
    """Return which centred (x, y) lie at least `margin` inside a view of `shape`."""
    return (abs(positions) <= np.array(shape[::-1]) / 2 - margin).all(axis=-1)


class Boxes:
    """Cuts boxes from band-passed views. Centres are in raw pixels; sizes and scales in binned ones.

    `axes` is the 2 x 2 matrix that takes a step in a box to a step in the binned view.
    """

    def __init__(self, prepared: PreparedSeries, binning: int, fine: float, coarse: float) -> None:
        self.prepared, self.binning, self._scales = prepared, binning, (fine, coarse)
        self._splines: dict[int, Array] = {}

    def cut(self, view: int, centres: Array, axes: Array, size: int) -> Array:
        """(boxes, size, size), zero beyond the view's edge."""
        spline, steps = self._spline(view), centred(size)
        boxes = [sample_spline(spline, ViewMap(axes, at / self.binning), steps, steps, 0.0) for at in centres]
        return np.array(boxes, np.float32).reshape(-1, size, size)

    def aligned(self, view: int, geometry: Alignment) -> Array:
        """The whole band-passed view, aligned."""
        rows, columns = binned_shape(geometry.aligned_shape(self.prepared.series.view_shape), self.binning)
        return sample_spline(
            self._spline(view), geometry.view(view, self.binning), centred(columns), centred(rows), 0.0
        )

    def search(self, view: int, centres: Array, axes: Array, templates: Array, reach: int, faint: float) -> Array:
        """The correlation coefficient of each template at every whole step within `reach` of its centre.

        It is lowered where the image's standard deviation is under `faint`.
        """
        pairs = list(zip(self.cut(view, centres, axes, templates.shape[-1] + 2 * reach), templates, strict=True))
        maps = np.array([cv2.matchTemplate(*pair, cv2.TM_CCOEFF_NORMED) for pair in pairs])
        if not faint:
            return maps
        covariances = np.array([cv2.matchTemplate(*pair, cv2.TM_CCOEFF) for pair in pairs]) / templates[0].size
        return np.minimum(maps, covariances / (faint * templates.std(axis=(1, 2), keepdims=True)))

    def settle(self, view: int, centres: Array, axes: Array, templates: Array) -> tuple[Array, Array]:
        """Move centres that are within a pixel onto their templates (Lucas-Kanade). Also returns the correlations.

        The peak of a correlation map leans towards whole pixels; these steps stop only at the true match.
        """
        size = templates.shape[-1]
        window = taper((size, size), 0.25)
        wanted = standardised(templates, window)
        for _ in range(SETTLING_STEPS):
            found = standardised(self.cut(view, centres, axes, size), window)
            slopes = np.stack(np.gradient(found + wanted, axis=(2, 1)), axis=1).reshape(len(found), 2, -1) / 2
            weighted = slopes * window.ravel()
            # Finite differences flatten the slopes, so the full step would overshoot.
            normal = 1.2 * weighted @ slopes.transpose(0, 2, 1) + 1e-6 * np.eye(2)
            moves = np.linalg.solve(normal, weighted @ (wanted - found).reshape(len(found), -1, 1))[..., 0]
            centres = centres + self.binning * np.clip(moves, -1, 1) @ axes.T
        return centres, np.sum(window * found * wanted, axis=(1, 2))

    def _spline(self, view: int) -> Array:
        if view not in self._splines:
            self._splines[view] = spline_coefficients(
                band_passed(self.prepared.view(view, self.binning), *self._scales)
            )
        return self._splines[view]


def standardised(boxes: Array, window: Array) -> Array:
    """Each box with a mean of zero and a sum of squares of one, both weighted by `window`."""
    level = boxes - np.sum(boxes * window, axis=(-2, -1), keepdims=True) / window.sum()
    return level / np.maximum(np.sqrt(np.sum(window * level**2, axis=(-2, -1), keepdims=True)), np.float32(1e-20))
