"""Following an outline that was drawn in one view, or in the volume, through all the views."""

import cv2
import numpy as np

from tiltwright.align.auto.search import choose_start
from tiltwright.align.search.detail import blur
from tiltwright.align.search.measure import MOST_VIEWS
from tiltwright.model.alignment import Alignment, orbit_basis
from tiltwright.model.arrays import Array, evenly, numbers
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.prepare.mask import Patch
from tiltwright.prepare.prepared import PreparedSeries

MOST_SAMPLES = 2000
"""Pixels of an outline that are compared between the views."""


def patch_from_view(
    prepared: PreparedSeries, alignment: Alignment, view: int, outline: Array, progress: Progress
) -> Patch:
    """Make a patch of the mask for an `outline` of centred (x, y) in one raw view.

    Its depth is the one at which the other views show it too. It keeps its shape in every view, as a round body would.
    An unaligned series is first aligned roughly.
    """
    outline = _checked(outline, 2)
    if not 0 <= view < len(prepared):
        raise InputError(f"There is no view {view + 1}: {prepared.series.name} has {len(prepared)}, counted from 1.")
    half = np.array(prepared.series.view_shape[::-1]) / 2
    if (outline.min(axis=0) > half).any() or (outline.max(axis=0) < -half).any():
        raise InputError(f"The outline lies outside view {view + 1}. Give its corners as column and row.")
    prepared = prepared.for_aligning
    if alignment.is_unaligned:
        alignment = choose_start(prepared, alignment, progress).alignment
    centre = (outline.min(axis=0) + outline.max(axis=0)) / 2
    across, along = alignment.rigid.view(view).to_aligned(centre)
    cos, sin = orbit_basis(alignment.tilts)[view]
    depths = np.linspace(-0.75, 0.75, 121) * prepared.side
    ray = np.column_stack([across * cos - depths * sin, np.full(len(depths), along), across * sin + depths * cos])
    paths = alignment.rigid.project(ray)
    likeness = _likeness_along(prepared, outline - centre, paths, evenly(alignment.included, MOST_VIEWS))
    return _patch(outline - centre, paths[np.argmax(likeness)])


def patch_from_volume(alignment: Alignment, points: Array) -> Patch:
    """Make a patch of the mask for `points` (X, Y, Z) that outline a body in the volume.

    Its patch holds their hull from every direction.
    """
    points = _checked(points, 3)
    path = alignment.project((points.min(axis=0) + points.max(axis=0))[None] / 2)[0]
    about = (alignment.project(points) - path).reshape(-1, 2).astype(np.float32)
    # An outline on a plane across the axis has no length along it, so it is taken as the waist of a ball.
    waist = max(np.ptp(points[:, [0, 2]], axis=0).min() - np.ptp(points[:, 1]), 0) / 2
    along = alignment.view(len(alignment) // 2).step_to_raw(np.array([0, waist])).astype(np.float32)
    return _patch(cv2.convexHull(np.vstack([about - along, about + along]))[:, 0], path)


def painted_outlines(painted: Array) -> list[Array]:
    """The outline of each painted part of an image, as centred (x, y) in its own pixels."""
    grown = cv2.dilate((np.asarray(painted) != 0).astype(np.uint8), np.ones((3, 3), np.uint8))
    contours, _ = cv2.findContours(grown, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return [each[:, 0] - (np.array(grown.shape[::-1]) - 1) / 2 for each in contours if len(each) >= 3]


def _likeness_along(prepared: PreparedSeries, outline: Array, paths: Array, views: Array) -> Array:
    """Return, for each of the `paths` (paths, all views, 2), the power of the mean of what the outline holds in
    `views`.
    """
    binning = prepared.binning_for(128)
    corners = np.rint(outline / binning).astype(np.int32)
    corner = corners.min(axis=0) - 2
    inside = np.zeros(np.ptp(corners, axis=0)[::-1] + 5, np.uint8)
    cv2.fillPoly(inside, [corners - corner], (1,))
    # A little more than the outline, since a smooth body shows only by its rim.
    places = np.argwhere(cv2.dilate(inside, np.ones((5, 5), np.uint8)))[:, ::-1] + corner
    places, size = evenly(places, MOST_SAMPLES), max(float(np.sqrt(inside.sum())) / 2, 2.0)
    total = np.zeros((len(paths), len(places)), np.float32)
    for view in views:
        image = prepared.view(view, binning) / np.float32(prepared.scale)
        at = (paths[:, view, None] / binning + places + (np.array(image.shape[::-1]) - 1) / 2).astype(np.float32)
        total += cv2.remap(image - blur(image, size), at[..., 0], at[..., 1], cv2.INTER_LINEAR)
    return np.sum(total**2, axis=1)


def _checked(points: Array, dimensions: int) -> Array:
    points = numbers(points, "The outline")
    if points.ndim != 2 or points.shape[1] != dimensions or len(points) < 3 or not (abs(points) < 1e5).all():
        raise InputError(f"An outline needs three or more corners of {dimensions} numbers each, within the image.")
    return points


def _patch(outline: Array, path: Array) -> Patch:
    simple = cv2.approxPolyDP(outline.astype(np.float32), 0.5, closed=True)[:, 0]
    outline, path = (each.astype(float).round(1).tolist() for each in (simple if len(simple) >= 3 else outline, path))
    return tuple(map(tuple, outline)), tuple(map(tuple, path))
