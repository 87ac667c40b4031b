"""Removal of a capillary or a film: what it would look like behind the specimen is painted in, and subtracted."""

import cv2
import numpy as np
import scipy  # which loads a slow subpackage only when it is used
from scipy import ndimage

from tiltwright.model.arrays import Array, Mask, centred

RIM = 0.1
"""The share of each side of the view that is taken, at first, to show the support alone."""
PAINTED_SIDE = 96
"""The support is smooth, so it is painted in at no more than this side."""


def without_support(view: Array) -> Array:
    """The density of the specimen alone."""
    x, y = np.meshgrid(centred(view.shape[1]), centred(view.shape[0]))
    clear = (abs(x) > (0.5 - RIM) * view.shape[1]) | (abs(y) > (0.5 - RIM) * view.shape[0])
    turn = _direction_of_walls(view, x, y, clear)
    across, along = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    for _ in range(2):
        rest = view - _continued_along(view, across, along, clear)
        clear = ~_specimen_region(rest)
    return rest - _painted_in(rest, clear)


def _direction_of_walls(view: Array, x: Array, y: Array, clear: Mask) -> float:
    """The angle, in radians from y, along which the clear part of the view changes least."""
    smooth = cv2.GaussianBlur(view, (0, 0), 2)
    slopes = (cv2.Scharr(smooth, -1, 1, 0) + 1j * cv2.Scharr(smooth, -1, 0, 1))[clear]
    rough = float(np.angle(np.sum(slopes**2)) / 2)
    values, x, y = smooth[clear][::3], x[clear][::3], y[clear][::3]

    def unexplained(turn: float) -> float:
        across = x * np.cos(turn) + y * np.sin(turn)
        lines = (across - across.min()).astype(int)
        return -float(np.sum(np.bincount(lines, values) ** 2 / np.maximum(np.bincount(lines), 1)))

    bounds = (rough - 0.05, rough + 0.05)
    return float(scipy.optimize.minimize_scalar(unexplained, bounds=bounds, options={"xatol": 3e-4}).x)


def _continued_along(view: Array, across: Array, along: Array, clear: Mask) -> Array:
    """A straight-line fit to the clear pixels of each line along the walls. It keeps them sharp behind the specimen."""
    place = 2 * (across - across.min())
    lines, t, values = np.round(place[clear]).astype(int), along[clear], view[clear]
    n, st, stt, sv, stv = (
        ndimage.gaussian_filter1d(np.bincount(lines, each), 1.0)
        for each in (np.ones(len(t)), t, t * t, values, t * values)
    )
    seen = np.flatnonzero(n > 0.5)
    n, st, stt, sv, stv = (each[seen] for each in (n, st, stt, sv, stv))
    # Damped, since a line that is clear at one end only says little about its slope.
    slopes = (stv - st * sv / n) / (stt - st * st / n + n * (0.05 * len(view)) ** 2)
    return (np.interp(place, seen, (sv - slopes * st) / n) + np.interp(place, seen, slopes) * along).astype(np.float32)


def _specimen_region(rest: Array) -> Mask:
    """The specimen with a wide margin, but never the view's outermost pixels."""
    smooth = cv2.GaussianBlur(rest, (0, 0), 3)
    parts = ndimage.label(smooth > 0.15 * smooth.max())[0]
    body = (parts == parts.flat[smooth.argmax()]).astype(np.uint8)
    margin = 2 * max(min(rest.shape) // 32, 2) + 1
    region = ndimage.binary_fill_holes(cv2.dilate(body, np.ones((margin, margin), np.uint8)))
    return np.pad(region[3:-3, 3:-3], 3)


def _painted_in(rest: Array, clear: Mask) -> Array:
    """The smooth unevenness that is left, carried under the specimen by fast marching (Telea)."""
    size = (min(PAINTED_SIDE, rest.shape[1]), min(PAINTED_SIDE, rest.shape[0]))
    hole = cv2.resize((~clear).astype(np.float32), size, interpolation=cv2.INTER_AREA) > 0
    small = cv2.resize(rest, size, interpolation=cv2.INTER_AREA)
    # OpenCV's inpainting adds a term of about one grey level, so the values must be large beside that.
    scale = np.float32(1e4 / max(float(abs(small).max()), 1e-30))
    painted = cv2.inpaint(small * scale, hole.astype(np.uint8), 5, cv2.INPAINT_TELEA) / scale
    return cv2.resize(cv2.GaussianBlur(painted, (0, 0), 1.5), rest.shape[::-1], interpolation=cv2.INTER_LINEAR)
