"""Which view each row of another program's table belongs to. Programs sort views, and drop some."""

import numpy as np
import scipy  # which loads a slow subpackage only when it is used

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.messages import WITH_ANGLES
from tiltwright.model.series import TiltSeries
from tiltwright.model.turns import difference, on_turn_of, unwrapped

_MOST_PAIRS = 1_000_000


def places_among(wanted: Array, angles: Array) -> Array | None:
    """Return the index of each wanted angle's own one of `angles`, or None unless each has one within half a step."""
    if len(wanted) > len(angles):
        return None
    tolerance = half_step(angles)
    if len(wanted) == len(angles):
        # A refined list may be offset as a whole, and only its order can tell apart two views at one angle.
        wanted = unwrapped(wanted)
        by_rank = np.argsort(unwrapped(angles), kind="stable")[np.argsort(np.argsort(wanted, kind="stable"))]
        for places in (np.arange(len(angles)), by_rank):
            if np.ptp(difference(wanted, angles[places])) < tolerance:
                return places
    if len(wanted) * len(angles) > _MOST_PAIRS:  # only a scan has so many views, and it takes no angle twice
        places = nearest_of(on_turn_of(np.median(angles), wanted), angles)
    else:
        places = scipy.optimize.linear_sum_assignment(difference(wanted[:, None], angles) ** 2)[1]
    is_paired = len(np.unique(places)) == len(places) and abs(difference(wanted, angles[places])).max() < tolerance
    return places if is_paired else None


def nearest_of(wanted: Array, angles: Array) -> Array:
    """Return the index of the nearest of `angles` for each of `wanted`."""
    order = np.argsort(angles, kind="stable")
    return order[np.searchsorted((angles[order][1:] + angles[order][:-1]) / 2, wanted)]


def half_step(angles: Array) -> float:
    steps = np.diff(np.unique(angles.round(1)))
    return float(np.median(steps)) / 2 if len(steps) else 0.5


def paired_alignments(rows: Alignment, nominal: Array, series: TiltSeries, name: str) -> list[Alignment]:
    """`rows` in the order of the series, paired by their `nominal` angles, and by the negatives of those.

    Programs differ in the sign of the tilt, and an even range fits either way. Only the images can then decide.
    """
    if series.angles is None:
        raise InputError(f"{name} lists views by angle, but {series.name} has none. Give some ", WITH_ANGLES, ".")
    pairings = [(places_among(sign * nominal, series.angles), sign) for sign in (1, -1)]
    found = [in_file_order(rows, places, sign * series.angles) for places, sign in pairings if places is not None]
    if not found:
        raise InputError(
            f"The {len(nominal)} views of {name}, from {nominal.min():z.1f}° to {nominal.max():z.1f}°, do not match "
            f"the {len(series)} of {series.name}, from {series.angles.min():z.1f}° to {series.angles.max():z.1f}°. "
            "Give the alignment of this series."
        )
    return found


def in_file_order(rows: Alignment, places: Array, angles: Array) -> Alignment:
    """One row for each of `angles`. A view that has none is excluded, and borrows from the nearest in tilt."""
    nearest = nearest_of(angles, angles[places])
    nearest[places] = np.arange(len(places))
    every = rows.of_views(nearest)
    every = every.replace(tilts=every.tilts + angles - angles[places][nearest])
    return every.excluding(np.setdiff1d(np.arange(len(angles)), places))
