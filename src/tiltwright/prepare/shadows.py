"""The shadow of a grid bar, which moves into the steepest views of a slab.

Its edge outweighs all of the specimen's detail, and does not move with the specimen.
"""

import cv2
import numpy as np
from scipy import ndimage

from tiltwright.model.arrays import Array, Mask
from tiltwright.prepare.filters import filled_in
from tiltwright.prepare.specimen import THUMBNAIL, rim, thumbnail

DEEPER_BY = 1.0
"""The density, as a natural logarithm, by which a shadow is darker than the darkest part of a usual view."""
MOST_SHADOW = 1 / 3
PENUMBRA, FEATHER = 0.04, 0.04
"""Shares of the view's side: how far a shadow's soft edge reaches, and over how much more the view fades in."""


def mostly_shadowed(views: Array) -> Mask:
    """Views with too little left to align on. The flat remainder would pass for a view without noise."""
    shadows = find_shadows(views)
    return np.array([view in shadows and shadows[view].mean() > MOST_SHADOW for view in range(len(views))])


def find_shadows(views: Array) -> dict[int, Mask]:
    """Return where the shadow lies in the thumbnail of each view of logarithmic density that has one."""
    thumbnails = np.array([thumbnail(view) for view in views])
    lightest, darkest = np.quantile(thumbnails, [0.03, 0.99], axis=(1, 2))
    dark = thumbnails > (lightest + np.median(darkest - lightest) + DEEPER_BY)[:, None, None]
    shadows = {}
    for view in np.flatnonzero(dark.any(axis=(1, 2))):
        labels = ndimage.label(dark[view])[0]
        reaching_in = np.isin(labels, rim(labels)) & dark[view]
        if reaching_in.any():
            shadows[int(view)] = reaching_in
    return shadows


def without_shadow(view: Array, shadow: Mask) -> Array:
    """The lit part as it is, fading towards the shadow into a smooth fill."""
    clearance = ndimage.distance_transform_edt(~shadow) / THUMBNAIL
    lit = cv2.resize(np.clip((clearance - PENUMBRA) / FEATHER, 0, 1).astype(np.float32), view.shape[::-1])
    return filled_in(view, lit)
