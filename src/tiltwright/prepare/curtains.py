"""Curtains: the straight, parallel stripes that ion milling leaves on a lamella.

They look the same at any shift along themselves, and their contrast would outvote the specimen about the tilt axis.
"""

import cv2
import numpy as np

from tiltwright.model.arrays import Array, centred, evenly
from tiltwright.prepare.filters import band_passed

SIDE = 128
"""The side of the copies in which the stripes' direction is sought."""
LEAST_SHARE = 0.4
"""Curtains hold at least this share of the variance of a view's detail.

A specimen's own structure is seldom a tenth as constant along one direction.
"""
MOST_KURTOSIS = 5.0
"""The greatest kurtosis of the stripes' profile.

Many stripes have about 3. One straight edge has far more, and is worth keeping.
"""
NEAR = np.arange(-3, 3.1, 0.25)
"""Degrees by which the stripes turn from view to view, as the tilt foreshortens them."""


def curtain_direction(views: Array, order: Array) -> float | None:
    """The direction, in degrees from x, in which the `views` listed in `order` are striped; None if they are not."""
    details = [_detail(views[view]) for view in evenly(order, 5)]
    coarse = np.arange(0, 180, 2.0)
    best = coarse[np.argmax([_share(details[len(details) // 2], each) for each in coarse])]
    if _share(details[len(details) // 2], best) < LEAST_SHARE / 2:
        return None
    directions = [_nearest_direction(each, best) for each in details]
    shares = [_share(*each) for each in zip(details, directions, strict=True)]
    stripes = [_stripes(*each) for each in zip(details, directions, strict=True)]
    kurtosis = np.median([np.mean(each**4) / (np.mean(each**2) ** 2 + 1e-30) for each in stripes])
    return float(np.median(directions)) if np.median(shares) > LEAST_SHARE and kurtosis < MOST_KURTOSIS else None


def without_curtains(view: Array, direction: float) -> Array:
    stripes = _stripes(view, _nearest_direction(_detail(view), direction))
    return view - (stripes - stripes.mean())


def _detail(view: Array) -> Array:
    scale = min(SIDE / np.sqrt(view.size), 1)
    small = cv2.resize(
        view / np.float32(view.std(dtype=float) or 1), None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA
    )
    return band_passed(small, 0.7, 5)


def _nearest_direction(detail: Array, direction: float) -> float:
    return float(direction + NEAR[np.argmax([_share(detail, direction + each) for each in NEAR])])


def _share(detail: Array, direction: float) -> float:
    return float(_stripes(detail, direction).var() / (detail.var() + 1e-30))


def _stripes(image: Array, direction: float) -> Array:
    """Each pixel as the mean of its line through the image in that direction."""
    turn = np.radians(direction)
    across = centred(image.shape[0])[:, None] * np.cos(turn) - centred(image.shape[1]) * np.sin(turn)
    lines = np.rint(across - across.min()).astype(np.intp)
    means = np.bincount(lines.ravel(), image.ravel()) / np.maximum(np.bincount(lines.ravel()), 1)
    return means.astype(np.float32)[lines]
