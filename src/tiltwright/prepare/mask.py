"""The mask: parts of the specimen that the user has told every method to ignore."""

import cv2
import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError

Points = tuple[tuple[float, ...], ...]
Patch = tuple[Points, Points]
"""An outline about its own centre, and where that centre is in each raw view: (x, y) in centred, unbinned pixels."""

FEATHER = 0.02
"""The mask fades out over this share of the view's side beyond its outline, so that its edge is no feature."""


def check_patches(patches: tuple[Patch, ...], views: int | None = None) -> None:
    """Refuse anything but outlines with a centre in each of the `views`."""
    for patch in patches:
        try:
            outline, path = (np.array(part, float).reshape(len(part), 2) for part in patch)
        except (TypeError, ValueError) as error:
            raise InputError("The mask is damaged: each part must be an outline and a path, as (x, y).") from error
        if len(outline) < 3 or not (abs(np.vstack([outline, path])) < 1e6).all():
            raise InputError("The mask is damaged: an outline needs three or more corners, at finite places.")
        if views is not None and len(path) != views:
            raise InputError(f"The mask was made for {len(path)} views, but this series has {views}. Draw it again.")


def outlines_in(patches: tuple[Patch, ...], view: int) -> list[Array]:
    """Each (corners, 2), as centred (x, y) in one raw view."""
    return [np.add(outline, path[view]) for outline, path in patches]


def unmasked_share(patches: tuple[Patch, ...], view: int, shape: tuple[int, ...], binning: int) -> Array:
    """Return weights for a binned view of `shape`: 0 inside the mask, rising smoothly to 1 outside it."""
    outside = np.ones(shape, np.uint8)
    for outline in outlines_in(patches, view):
        cv2.fillPoly(outside, [np.rint(outline / binning + (np.array(shape[::-1]) - 1) / 2).astype(np.int32)], (0,))
    distance = cv2.distanceTransform(outside, cv2.DIST_L2, 3)
    return np.sin(np.float32(np.pi / 2) * np.minimum(distance / max(FEATHER * outside.size**0.5, 2), 1)) ** 2
