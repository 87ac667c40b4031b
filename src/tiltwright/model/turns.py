"""Tilt angles that a stage reports wrapped at 360°, or whole turns away from zero."""

import numpy as np

from tiltwright.model.arrays import Array

_FULL_TURN = 360.5
"""A scan that ends where it began may overshoot a little."""
_SWEEP_STEP = 45.0
"""Larger steps belong to a scheme that jumps about, such as the golden angle."""
_MISSING_WEDGE = 60.0
_WIDEST_STEP = 8.0
"""Degrees between the views of a scan. A wider gap is missing data."""
_FARTHEST_MIDDLE = 225.0
"""Ranges such as 0 to 360 and 90 to 270 are usual, and stay as they are."""


def unwrapped(angles: Array) -> Array:
    """The same directions as one unbroken range near zero: 300 ... 359, 0 ... 60 becomes -60 ... 60.

    Each angle changes by whole turns only, and clean angles do not change.
    """
    if len(angles) < 2:
        return angles
    joined = _as_one_sweep(angles)
    if joined is None:
        joined = _cut_at_missing_wedge(_within_one_turn(angles))
    middle = (joined.min() + joined.max()) / 2
    if abs(middle) > _FARTHEST_MIDDLE:
        joined = joined - 360 * np.floor((middle + 360 - _FARTHEST_MIDDLE) / 360)
    return on_turn_of(joined, angles)


def on_turn_of(reference: Array, angles: Array) -> Array:
    """Each of `angles`, changed by whole turns to lie nearest to its `reference`."""
    turns = np.rint((reference - angles) / 360)
    return np.where(turns == 0, angles, (angles + 360 * turns).round(9))


def difference(one: Array, other: Array) -> Array:
    """`one` - `other`, the short way round."""
    return (one - other + 180) % 360 - 180


def _as_one_sweep(angles: Array) -> Array | None:
    """The angles without their jumps, if the stage went one way in small steps for at most a turn."""
    sweep = np.unwrap(angles, period=360)
    steps = np.diff(sweep)
    is_one_way = (steps >= 0).all() or (steps <= 0).all()
    return sweep if is_one_way and abs(steps).max() <= _SWEEP_STEP and np.ptp(sweep) <= _FULL_TURN else None


def _within_one_turn(angles: Array) -> Array:
    beyond = angles - angles.min()
    return np.where(beyond > _FULL_TURN, angles.min() + beyond % 360, angles)


def _cut_at_missing_wedge(angles: Array) -> Array:
    """If the one wide gap between the directions lies inside the range, make it the range's two ends."""
    ordered = np.sort(angles)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    widest = int(gaps.argmax())
    if gaps[widest] < max(_MISSING_WEDGE, 2 * np.delete(gaps, widest).max()):
        return angles
    return np.where(angles > ordered[widest], angles - 360, angles)


def list_tilts(tilts: Array) -> str:
    shown = ", ".join(f"{tilt:.1f}°" for tilt in np.sort(tilts)[:8])
    return shown + (f" and {len(tilts) - 8} more" if len(tilts) > 8 else "")


def axis_gap(first: float, second: float) -> float:
    """Degrees between two axes, whichever way each points."""
    return abs((first - second + 90) % 180 - 90)


def covers_half_turn(angles: Array) -> bool:
    """Whether the views come from all directions, as in an X-ray scan, with no missing wedge."""
    return _covers(angles, 180) and bool(np.ptp(angles) >= 180 - _WIDEST_STEP)


def covers_full_turn(angles: Array) -> bool:
    return _covers(angles, 360)


def _covers(angles: Array, period: float) -> bool:
    ordered = np.sort(angles % period)
    return len(angles) > 0 and bool(np.diff(ordered, append=ordered[0] + period).max() <= _WIDEST_STEP)
