"""What the fit may change in each view, and how firmly each value is held."""

import numpy as np
from scipy import fft

from tiltwright.model.alignment import Alignment, rotation_matrices
from tiltwright.model.arrays import Array
from tiltwright.model.errors import UnsuitableMethodError

X, Y, GAIN, ROTATION, MAGNIFICATION, SHEAR, STRETCH = range(7)
"""A specimen that drifts while it is scanned is sheared along the scan lines, and stretched across them."""
PARAMETERS = 7
HELD = slice(ROTATION, None)
"""These scatter from view to view only as far as the data shows."""
SLOW_WAVES = 4
"""The volume can mimic changes as slow as these, so they do not show a parameter's scatter."""
FIRST_SCATTER, LEAST_SCATTER, MOST_SCATTER = 1.5e-3, 2e-4, 0.04
"""How much the views may differ in rotation, scale and shear, in radians or shares."""
RUNAWAY = 0.9
"""A scale, shear or stretch this large is about to collapse its view."""


class Geometry:
    """Every view's camera as a turn and a scale, followed by the shear and stretch of a scan."""

    def __init__(self, start: Alignment) -> None:
        cameras = rotation_matrices(start.rotations) @ start.scalings
        turns = np.unwrap(np.arctan2(cameras[:, 1, 0], cameras[:, 1, 1]))
        turns += 2 * np.pi * np.round((np.radians(start.axis) - turns.mean()) / (2 * np.pi))
        scan = cameras @ rotation_matrices(-np.degrees(turns))
        scale = scan[:, 0, 0]
        self.values = np.zeros((len(start), PARAMETERS))
        """(views, parameters). The shifts are kept apart, since their steps are in aligned coordinates."""
        self.values[:, HELD] = np.column_stack([turns, np.log(scale), scan[:, 0, 1] / scale, scan[:, 1, 1] / scale - 1])
        self.scatters = np.maximum(self.deviations()[:, HELD].std(axis=0), FIRST_SCATTER)
        self._shifts, self._tilts = start.shifts, start.tilts

    @property
    def alignment(self) -> Alignment:
        turns, scales, shears, stretches = self.values[:, HELD].T
        scan = np.zeros((len(turns), 2, 2))
        scan[:, 0, 0], scan[:, 0, 1], scan[:, 1, 1] = 1, shears, 1 + stretches
        cameras = np.exp(scales)[:, None, None] * scan @ rotation_matrices(np.degrees(turns))
        found = Alignment.from_cameras(cameras, self._shifts, self._tilts)
        return found.with_axis(found.axis + 360 * round((np.degrees(turns.mean()) - found.axis) / 360))

    def deviations(self) -> Array:
        return self.values - self.values.mean(axis=0)

    def mixing(self, binning: int) -> Array:
        """(views, parameters, 7): each parameter as a mix of the changes that `Level` measures.

        Those are the image's slopes in x and y, each times (1, x, y), and the image itself.
        """
        turn = rotation_matrices(np.degrees(self.values[:, ROTATION]))
        mixing = np.zeros((len(turn), PARAMETERS, 7))
        mixing[:, X, 0] = mixing[:, Y, 3] = 1 / binning
        mixing[:, GAIN, 6] = 1
        in_raw_view = {
            ROTATION: [[0, -1], [1, 0]],
            MAGNIFICATION: np.eye(2),
            SHEAR: [[0, 1], [0, 0]],
            STRETCH: [[0, 0], [0, 1]],
        }
        for parameter, motion in in_raw_view.items():
            mixing[:, parameter, [1, 2, 4, 5]] = (turn.swapaxes(1, 2) @ np.array(motion) @ turn).reshape(-1, 4)
        return mixing

    def knowable(self, step: Array) -> Array:
        """A step less what all views share, where the volume could as well take that up."""
        shared = step.mean(axis=0)
        shared[[X, Y, ROTATION]] = 0
        return step - shared

    def move(self, step: Array) -> None:
        self._shifts = self.alignment.shifted(-step[:, [X, Y]]).shifts
        self.values[:, GAIN:] += step[:, GAIN:]
        if not (abs(self.values[:, MAGNIFICATION:]) < RUNAWAY).all():
            raise UnsuitableMethodError("The fit of solid bodies ran away.")

    def recentre(self, centre: Array) -> None:
        self._shifts = self.alignment.recentred(centre).shifts

    def precisions(self) -> Array:
        return np.concatenate([np.zeros(ROTATION), self.scatters**-2])

    def learn_scatters(self, information: Array) -> Array:
        """Set each scatter to what the views show (MacKay's rule). Returns each view's covariance."""
        covariances = np.linalg.inv(information + np.diag(self.precisions()))
        determined = np.sum(1 - self.precisions() * np.einsum("vii->vi", covariances), axis=0)[HELD]
        fast = fft.dct(self.values[:, HELD], axis=0, norm="ortho")[SLOW_WAVES:]
        seen = np.sum(fast**2, axis=0) / max(1 - SLOW_WAVES / len(self.values), 0.2)
        self.scatters = np.clip(np.sqrt(seen / np.maximum(determined, 1e-9)), LEAST_SCATTER, MOST_SCATTER)
        return covariances
