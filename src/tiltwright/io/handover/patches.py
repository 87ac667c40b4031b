"""The local block of AreTomo's .aln: a further shift for each patch of each view, blended by Gaussian weights."""

from dataclasses import dataclass

import numpy as np

from tiltwright.io.handover.foreign_motion import with_foreign_motion
from tiltwright.io.tables import parse_numbers
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.errors import InputError

_GOOD = 0.9
"""AreTomo uses only the patches that it rates at least so high."""
_SHARPNESS = 100
"""The sharpness of AreTomo's weights, for distances as shares of the view's sides."""
_PATCHES, _SAMPLES = np.linspace(-0.55, 0.55, 12), np.linspace(-0.5, 0.5, 41)
"""The places of the patches and the samples, as shares of a side.

Without patches beyond the edge, the blend would level off inside the view.
"""


@dataclass(frozen=True, eq=False)
class Patches:
    """Places and shifts are in raw pixels along the raw axes, and leave out the view's own shift."""

    centres: Array
    """(views, patches, 2)"""
    shifts: Array
    good: Mask
    view_shape: tuple[int, int]

    @classmethod
    def fitted(cls, alignment: Alignment, turned: Alignment, view_shape: tuple[int, int]) -> "Patches":
        """Fit patches whose blend best adds to `turned`, of turns and shifts alone, what `alignment` has besides."""
        sides = np.array(view_shape[::-1])
        raw = np.broadcast_to((_square(_SAMPLES) * sides)[:, None], (len(_SAMPLES) ** 2, len(turned), 2))
        wanted = alignment.to_raw(turned.to_aligned(raw)) - raw
        blend = _weights(_square(_SAMPLES), _square(_PATCHES))
        shifts = np.tensordot(np.linalg.pinv(blend), wanted, 1).swapaxes(0, 1)
        centres = _square(_PATCHES) * sides - turned.shifts[:, None]
        return cls(centres, shifts, np.ones(shifts.shape[:2], bool), view_shape)

    @classmethod
    def parsed(cls, text: str, views: int, view_shape: tuple[int, int]) -> "Patches":
        """A row is: view, patch, the patch's x and y, its shift in x and y, and whether that is good."""
        rows = parse_numbers(text, "the local block")
        count = len(rows) // views
        if rows.shape[1] != 7 or not np.array_equal(rows[:, :2].T, np.indices((views, count)).reshape(2, -1)):
            raise InputError(f"It does not list the same patches for each of {views} views.")
        rows = rows.reshape(views, count, 7)
        if not (good := rows[..., 6] >= _GOOD).any():
            raise InputError("All its patches are marked bad.")
        return cls(rows[..., 2:4], rows[..., 4:6], good, view_shape)

    def of_views(self, views: Array) -> "Patches":
        return Patches(self.centres[views], self.shifts[views], self.good[views], self.view_shape)

    def lines(self) -> list[str]:
        rows = np.concatenate([self.centres, self.shifts, self.good[..., None]], axis=-1)
        row_format = "{:4d} {:3d} {:z9.3f} {:z9.3f} {:z9.3f} {:z9.3f} {:4.1f}"
        return [row_format.format(*index, *rows[index]) for index in np.ndindex(self.good.shape)]

    def blended(self, places: Array) -> Array:
        """The shifts at (points, views, 2) places. A view with no good patch has none."""
        shifts, sides = np.zeros(places.shape), np.array(self.view_shape[::-1])
        for view in np.flatnonzero(self.good.any(axis=1)):
            centres, own = self.centres[view, self.good[view]], self.shifts[view, self.good[view]]
            shifts[:, view] = _weights(places[:, view] / sides, centres / sides) @ own
        return shifts

    def added_to(self, turned: Alignment, exposure_order: Array | None = None) -> tuple[Alignment, float]:
        """`turned` with these as its motion, and the RMS error of that. A patch moves all depths alike."""
        rows, columns = turned.aligned_shape(self.view_shape)
        halves = np.array([columns / 2, rows / 2, columns / 8])  # the file gives no thickness, and none is needed

        def moves(points: Array) -> Array:
            places = turned.step_to_raw(np.repeat((points * halves)[:, None, :2], len(turned), axis=1))
            return turned.to_aligned(self.blended(places) + turned.shifts)

        to_box = np.tile(np.eye(3, 4) / halves[:, None], (len(turned), 1, 1))
        return with_foreign_motion(turned, to_box, moves, exposure_order)


def _square(places: Array) -> Array:
    """(points, 2), with x running fastest."""
    return np.stack(np.meshgrid(places, places), axis=-1).reshape(-1, 2)


def _weights(places: Array, centres: Array) -> Array:
    squares = (places[:, :1] - centres[:, 0]) ** 2 + (places[:, 1:] - centres[:, 1]) ** 2
    weights = np.exp(-_SHARPNESS * (squares - squares.min(axis=1, keepdims=True)))
    return weights / weights.sum(axis=1, keepdims=True)
