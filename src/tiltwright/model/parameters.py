"""The parameters of a view, and how each moves the projection of a point. Every solver takes its derivatives from here.

A step changes each named parameter in every view: the shifts in aligned pixels, the rotation and the tilt in radians,
and the rest as shares.
"""

from collections.abc import Iterable, Mapping

import numpy as np

from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.arrays import Array

Step = dict[str, Array]

ACROSS, ALONG = 0, 1
_ONE, _ACROSS, _ALONG, _DEPTH = np.eye(4)
_STILL = np.zeros(4)
MOVES = {
    "x": np.array([_ONE, _STILL]),
    "y": np.array([_STILL, _ONE]),
    "rotation": np.array([-_ALONG, _ACROSS]),
    "magnification": np.array([_ACROSS, _ALONG]),
    "tilt": np.array([_DEPTH, _STILL]),
    "stretch": np.array([_ACROSS, _STILL]),
    "skew": np.array([_ALONG, _STILL]),
}
"""The move across and along the axis for a unit step, as a matrix that acts on a point's (1, across, along, depth)."""
SHIFTS = ("x", "y")
RIGID = (*SHIFTS, "rotation", "magnification", "tilt")
PARAMETERS = tuple(MOVES)


def slopes(seen: Array, names: Iterable[str]) -> Array:
    """(names, 2, ...): the derivatives of the aligned positions of points (..., 3) from `Alignment.as_seen`."""
    moves = np.reshape([MOVES[name] for name in names], (-1, 2, 4))
    return np.tensordot(moves, [np.ones(seen.shape[:-1]), *np.moveaxis(seen, -1, 0)], 1)


def point_slopes(alignment: Alignment) -> Array:
    """(views, 2, 3): the derivatives of a point's aligned position by its own (X, Y, Z)."""
    return np.moveaxis(alignment.as_seen(np.eye(3))[..., :2], 0, -1)


def values_of(alignment: Alignment) -> Step:
    """Return the parameters other than the shifts, in the units of a step."""
    return {
        "rotation": np.radians(alignment.rotations),
        "magnification": np.log(alignment.magnifications),
        "tilt": np.radians(alignment.tilts),
        "stretch": np.log1p(alignment.stretches),
        "skew": alignment.skews,
    }


def stepped(alignment: Alignment, step: Mapping[str, Array]) -> Alignment:
    """Apply a step. Parameters that it does not name stay exactly as they are."""
    change = dict.fromkeys(PARAMETERS, np.zeros(len(alignment))) | dict(step)
    return alignment.replace(
        shifts=alignment.shifts + alignment.step_to_raw(np.column_stack([change["x"], change["y"]])),
        rotations=alignment.rotations + np.degrees(change["rotation"]),
        magnifications=alignment.magnifications * np.exp(change["magnification"]),
        tilts=alignment.tilts + np.degrees(change["tilt"]),
        stretches=alignment.stretches + (1 + alignment.stretches) * np.expm1(change["stretch"]),
        skews=alignment.skews + change["skew"],
    )


def step_between(start: Alignment, end: Alignment) -> Step:
    """Return the step that takes the global part of `start` to that of `end`."""
    x, y = start.rigid.to_aligned(end.shifts).T
    before, after = values_of(start), values_of(end)
    step = {"x": x, "y": y} | {name: after[name] - before[name] for name in before}
    return step | {"rotation": np.angle(np.exp(1j * step["rotation"]))}


def placed_like(alignment: Alignment, target: Alignment) -> Alignment:
    """The same alignment with the volume's hand, scale, position and tilt offset taken from `target`."""
    used = ~(alignment.excluded | target.excluded)
    used = used if used.any() else ~alignment.excluded
    if np.cov(alignment.tilts, target.tilts)[0, 1] < 0:
        alignment = alignment.with_negated_tilts()
    alignment = alignment.with_axis(alignment.axis + 180 * round((target.axis - alignment.axis) / 180))
    alignment = alignment.replace(
        tilts=alignment.tilts + np.mean((target.tilts - alignment.tilts)[used]),
        magnifications=alignment.magnifications * np.mean((target.magnifications / alignment.magnifications)[used]),
    )
    return alignment.recentred(triangulate(alignment.of_views(used), target.shifts[used]))
