"""Landmarks that do not drift: details that come into focus at one depth, matched against all the other views.

A patch shows every depth at once, so its track follows no single point, and matching it from view to view adds up
the errors. Once the geometry is within a pixel or so, both faults can be avoided.
"""

import cv2
import numpy as np

from tiltwright.align.landmarks.boxes import Boxes, within
from tiltwright.align.landmarks.bundle import Fit, adjust_bundle
from tiltwright.align.landmarks.follow import Follower
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.projector import back_project

BOX = 13
"""Binned pixels."""
NEIGHBOURLY = 5.0
"""Degrees. Nearer views share the clutter above and below a detail, so they are left out of its template."""
FOCUSING_VIEWS = 40
"""A detail's depth is found from at most this many views."""
ROUNDS = 2
"""How often the details are matched and the geometry is fitted."""


def sharpest_points(
    prepared: PreparedSeries, geometry: Alignment, depth: float, spacing: float, progress: Progress
) -> Array:
    """(points, 3): the strongest detail within `depth` of Z = 0 in each square of `spacing` raw pixels."""
    boxes = Boxes(prepared, prepared.binning_for(256), 0.6, 1.8)
    views = geometry.included[:: -(-len(geometry.included) // FOCUSING_VIEWS)]
    stack = np.array(map_threads(lambda view: boxes.aligned(view, geometry), views, progress))
    shape = (min(2 * round(depth / boxes.binning) + 1, stack.shape[2]), stack.shape[2])
    volume = back_project(stack, geometry.tilts[views], shape, "voxel")
    for plane in volume:
        plane[:] = cv2.GaussianBlur(np.maximum(plane, 0) ** 2, (0, 0), 1)
    sharpness, depths = volume.max(axis=0), volume.argmax(axis=0)

    rows, columns = np.nonzero(sharpness == cv2.dilate(sharpness, np.ones((3, 3), np.uint8)))
    order = np.argsort(-sharpness[rows, columns])
    rows, columns = rows[order], columns[order]
    _, firsts = np.unique(
        np.column_stack([rows, columns]) // max(spacing / boxes.binning, 4), axis=0, return_index=True
    )
    rows, columns = rows[firsts], columns[firsts]
    points = np.column_stack([columns, rows, depths[rows, columns]]) - (np.array(volume.shape[::-1]) - 1) / 2
    strengths = sharpness[rows, columns]
    return boxes.binning * points[strengths > 0.03 * np.quantile(strengths, 0.97)]


def fit_to_details(
    prepared: PreparedSeries, points: Array, geometry: Alignment, settings: FitSettings, progress: Progress
) -> Fit:
    """Measure the details at specimen `points` in every view, and fit the geometry to them; twice over."""
    follower = Follower(Boxes(prepared, prepared.binning_for(512), 1.0, 3.0), BOX, least_likeness=0.1)
    for done in range(ROUNDS):
        progress.report(done / ROUNDS, "Matching details", geometry)
        tracks = Tracks.found(_matched_to_all_views(follower, points, geometry, progress))
        tracks = tracks.subset(tracks.seen.sum(axis=1) >= 2)
        fit = adjust_bundle(tracks, geometry, prepared.series.angles, settings, progress, validate=done == ROUNDS - 1)
        points, geometry = fit.points, fit.alignment
    return fit


def _matched_to_all_views(follower: Follower, points: Array, geometry: Alignment, progress: Progress) -> Array:
    """(points, views, 2): where each specimen point is in each view, judged by its mean look in the distant views."""
    views, axes, expected = geometry.included, follower.box_axes(geometry), geometry.project(points)
    shape, tilts = follower.boxes.prepared.series.view_shape, geometry.tilts
    inside = np.array([within(expected[:, view], shape, follower.margin(axes[view])) for view in range(len(tilts))])

    def look(view: int) -> Array:
        return follower.look(view, expected[:, view], axes[view]) * inside[view, :, None, None]

    sums = np.cumsum([np.zeros_like(look(views[0])), *map_threads(look, views, progress)], axis=0)
    near = min(NEIGHBOURLY, np.ptp(tilts[views]) / 4)
    positions = np.full(expected.shape, np.nan)

    def match(view: int) -> None:
        first, last = np.searchsorted(tilts[views], [tilts[view] - near, tilts[view] + near])
        templates, sought = sums[-1] - sums[last] + sums[first], inside[view]
        if sought.any():
            positions[sought, view] = follower.locate(view, expected[sought, view], axes[view], templates[sought], 0)

    map_threads(match, views, progress)
    return positions
