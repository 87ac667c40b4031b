"""Erasing gold beads, whose streaks would otherwise cross the whole reconstruction."""

from collections.abc import Callable
from functools import cache

import numpy as np

from tiltwright.align.landmarks.gold import require_gold
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask, centred
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries

RIM = 0.2
"""Diameters beyond a bead's edge that are erased with it: its blur, and its fringe when out of focus."""


def bead_eraser(
    prepared: PreparedSeries, alignment: Alignment, tracks: Tracks | None
) -> Callable[[Array, int, int], Array]:
    """A function of (view as density in raw coordinates, its index, its binning) that returns it without its gold.

    Beads are found afresh in each view, so those that were never tracked go too. Tracks on beads add their points.
    """
    on_beads = tracks if tracks is not None and tracks.diameter else Tracks.empty(len(prepared))
    way_out = "Switch bead erasing off, or first align with the method beads and give their diameter."
    gold = require_gold(prepared, alignment, on_beads.diameter, way_out)

    @cache
    def beads(index: int) -> Array:
        return np.vstack([gold.in_view(prepared, index), on_beads.positions[on_beads.seen[:, index], index]])

    def erase(view: Array, index: int, binning: int) -> Array:
        return _filled(view, beads(int(index)) / binning, (0.5 + RIM) * gold.diameter / binning + 0.7)

    return erase


def _filled(view: Array, centres: Array, radius: float) -> Array:
    """The view with a disc about each centre set to the mean of the ring around it, other discs left out."""
    axes, covered, erased = [centred(length) for length in view.shape], np.zeros(view.shape, bool), view.copy()

    def disc(centre: Array, reach: float) -> tuple[tuple[Array, ...], Mask]:
        offsets = [axis - at for axis, at in zip(axes, centre[::-1], strict=True)]
        rows, columns = (np.flatnonzero(abs(offset) <= reach) for offset in offsets)
        return np.ix_(rows, columns), np.hypot(offsets[0][rows, None], offsets[1][columns]) <= reach

    for centre in centres:
        box, inside = disc(centre, radius)
        covered[box] |= inside
    for centre in centres:
        box, inside = disc(centre, 1.5 * radius + 1)
        ring = view[box][inside & ~covered[box]]
        box, inside = disc(centre, radius)
        erased[box] = np.where(inside, ring.mean() if len(ring) else np.median(view), erased[box])
    return erased
