"""Rectangles in the aligned views."""

import numpy as np

from tiltwright.model.arrays import centred
from tiltwright.model.errors import InputError

Region = tuple[float, float, float, float]
"""Left, right, top and bottom, in centred, unbinned pixels."""


def pixels_in(region: Region | None, shape: tuple[int, int], binning: int = 1) -> tuple[range, range]:
    """The rows and columns of a binned view that lie in the region; all for None. Either may be empty."""
    left, right, top, bottom = np.array(region or (-np.inf, np.inf, -np.inf, np.inf)) / binning
    rows, columns = (
        range(np.searchsorted(centred(length), low), np.searchsorted(centred(length), high, "right"))
        for length, low, high in ((shape[0], top, bottom), (shape[1], left, right))
    )
    return rows, columns


def require_pixels_in(crop: Region | None, shape: tuple[int, int], binning: int = 1) -> tuple[range, range]:
    rows, columns = pixels_in(crop, shape, binning)
    if not (rows and columns):
        raise InputError("The crop lies outside the aligned views. Draw it again, or clear it.")
    return rows, columns


def turned_round(region: Region | None) -> Region | None:
    """The same part of the specimen after the tilt axis is turned by 180°."""
    return None if region is None else (-region[1], -region[0], -region[3], -region[2])
