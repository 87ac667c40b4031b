"""Following landmarks from view to view, guided by the geometry so far."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tiltwright.align.features import middle_tilt
from tiltwright.align.landmarks.boxes import Boxes, standardised, within
from tiltwright.align.peaks import correlation_peak, taper
from tiltwright.align.thick.depth import is_flat
from tiltwright.model.alignment import Alignment, orbit_basis
from tiltwright.model.arrays import Array, Mask, centred
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

SMALLEST_PATCH = 17
"""Binned pixels."""
LONGEST_GAP = 3
"""Views in which a landmark may be lost before its track ends."""
FEWEST_WITNESSES = 5
"""Landmarks that it takes to show that a whole view is off."""
RECENT = 10
"""Points of a track from which its depth is judged."""


@dataclass(frozen=True, eq=False)
class Follower:
    """What a kind of landmark looks like, and how it changes with tilt."""

    boxes: Boxes
    size: int
    """The side of the template, in binned pixels."""
    least_likeness: float
    """The correlation below which the landmark is not there."""
    template: Array | None = None
    """The look of every landmark, if they are all alike and round. Otherwise each looks as it last did."""
    flat_at: float | None = None
    """The tilt at which the landmarks lie flat, if they foreshorten with a slab."""
    faint: float = 0.0
    """The contrast below which a match counts for less: a speck of the specimen can have a bead's very shape."""

    def box_axes(self, geometry: Alignment) -> Array:
        """(views, 2, 2): see `Boxes`."""
        if self.template is not None:
            return np.broadcast_to(np.eye(2), (len(geometry), 2, 2))
        box_axes = np.array([geometry.view(at).matrix for at in range(len(geometry))])
        if self.flat_at is not None:
            box_axes[:, :, 0] *= np.maximum(abs(np.cos(np.radians(geometry.tilts - self.flat_at))), 0.2)[:, None]
        return box_axes

    def margin(self, axes: Array) -> Array:
        """How near, in raw pixels, a landmark may come to the view's edge."""
        return 0.4 * self.size * self.boxes.binning * np.linalg.norm(axes, axis=1)

    def look(self, view: int, centres: Array, axes: Array) -> Array:
        """Templates for landmarks at `centres`."""
        if self.template is not None:
            return np.broadcast_to(self.template, (len(centres), self.size, self.size))
        return standardised(self.boxes.cut(view, centres, axes, self.size), taper((self.size, self.size), 0.25))

    def locate(self, view: int, expected: Array, axes: Array, templates: Array, reach: int) -> Array:
        """Find where the templates lie, within `reach` binned pixels of `expected`; NaN where they do not.

        What the geometry has wrong moves all landmarks alike, so each prefers the peak nearest to their common one.
        """
        if reach:
            maps = self.boxes.search(view, expected, axes, templates, reach, self.faint)
            preferred = maps * _nearness(reach, _common_move(maps), 0.8 * reach)
            moves = np.array([correlation_peak(each)[0] for each in preferred])
            expected = expected + self.boxes.binning * moves @ axes.T
        found, likeness = self.boxes.settle(view, expected, axes, templates)
        if self.faint:
            likeness *= np.minimum(self.boxes.cut(view, found, axes, self.size).std(axis=(1, 2)) / self.faint, 1)
        inside = within(found, self.boxes.prepared.series.view_shape, self.margin(axes))
        return np.where((inside & (likeness >= self.least_likeness))[:, None], found, np.nan)


def patch_follower(prepared: PreparedSeries, geometry: Alignment, size: float) -> Follower:
    """Matches patches of about `size` raw pixels to how they looked in the view before."""
    boxes = Boxes(prepared, prepared.binning_for(512), 1.0, 4.0)
    side = max(round(size / boxes.binning), SMALLEST_PATCH)
    return Follower(boxes, side, least_likeness=0.2, flat_at=flat_tilt(prepared, geometry))


def flat_tilt(prepared: PreparedSeries, geometry: Alignment) -> float | None:
    """The tilt at which the specimen lies flat, if it is a slab."""
    tilts = geometry.tilts[geometry.included]
    return middle_tilt(tilts) if is_flat(prepared, tilts) else None


def follow(
    follower: Follower, positions: Array, geometry: Alignment, progress: Progress, wanted: Mask | None = None
) -> Array:
    """Extend tracks (tracks, views, 2) both ways from the points that they have, into the `wanted` gaps only."""
    positions = positions.copy()
    wanted = np.ones(positions.shape[:2], bool) if wanted is None else wanted
    for half, views in enumerate((geometry.included, geometry.included[::-1])):
        _sweep(follower, positions, wanted, geometry, views, progress.part(half / 2, (half + 1) / 2))
    return positions


def _sweep(
    follower: Follower, positions: Array, wanted: Mask, geometry: Alignment, views: Array, progress: Progress
) -> None:
    """Fill `positions` in place, going through `views` in order."""
    box_axes, shape = follower.box_axes(geometry), follower.boxes.prepared.series.view_shape
    templates = np.zeros((len(positions), follower.size, follower.size), np.float32)
    gaps = np.full(len(positions), LONGEST_GAP + 1)
    open_ahead = np.logical_or.accumulate((wanted & np.isnan(positions[..., 0]))[:, views[::-1]], axis=1)[:, ::-1]
    for done, view in enumerate(views):
        progress.report(done / len(views), "Tracking")
        sought = np.flatnonzero((gaps <= LONGEST_GAP) & wanted[:, view] & np.isnan(positions[:, view, 0]))
        if len(sought):
            recent = views[max(done - RECENT, 0) : done]
            expected = _expected(positions[sought], geometry, recent, view, follower.flat_at)
            inside = within(expected, shape)
            sought, expected = sought[inside], expected[inside]
        if len(sought):
            reach = _reach(follower, geometry.tilts[view] - geometry.tilts[views[done - 1]])
            positions[sought, view], jump = _find(follower, view, expected, box_axes[view], templates[sought], reach)
            if jump.any():  # a coarse alignment hands its mistake on to the views that follow
                still_to_come = np.isin(range(len(geometry)), views[done:])
                geometry = geometry.replace(shifts=geometry.shifts + np.outer(still_to_come, jump))
        here = np.flatnonzero(np.isfinite(positions[:, view, 0]) & open_ahead[:, done])
        if len(here):
            templates[here] = follower.look(view, positions[here, view], box_axes[view])
        gaps += 1
        gaps[here] = 0


def _find(
    follower: Follower, view: int, expected: Array, axes: Array, templates: Array, reach: int
) -> tuple[Array, Array]:
    """The landmarks, and the raw (x, y) by which the whole view proved to be off, if most were out of reach."""
    found = follower.locate(view, expected, axes, templates, reach)
    count = np.isfinite(found[:, 0]).sum()
    if count < len(found) / 2 and len(found) >= FEWEST_WITNESSES:
        wide_maps = follower.boxes.search(view, expected, axes, templates, 6 * reach, follower.faint)
        jump = follower.boxes.binning * axes @ _common_move(wide_maps)
        again = follower.locate(view, expected + jump, axes, templates, reach)
        if np.isfinite(again[:, 0]).sum() > max(len(found) / 2, 1.5 * count):
            return again, jump
    return found, np.zeros(2)


def _reach(follower: Follower, step: float) -> int:
    """Binned pixels to search: the parallax of one `step` in degrees, and what a coarse alignment leaves."""
    side = max(follower.boxes.prepared.series.view_shape) / follower.boxes.binning
    return round(5 + side * (0.004 + 0.2 * min(abs(np.radians(step)), 0.2)))


def _expected(positions: Array, geometry: Alignment, recent: Array, view: int, flat_at: float | None) -> Array:
    """Predict the tracks in `view`: their last point, moved as the orbit through their `recent` ones moves."""
    aligned = geometry.to_aligned(positions)[:, recent]
    seen = np.isfinite(aligned[..., 0])
    last = len(recent) - 1 - seen[:, ::-1].argmax(axis=1)
    anchor, tilts = aligned[np.arange(len(aligned)), last], geometry.tilts[recent]
    # Depth is along the beam of the last view. Until the orbit shows it, the point lies in the specimen's plane.
    cos, sin = orbit_basis((tilts - tilts[last, None]).ravel()).T.reshape(2, *seen.shape)
    slope = 0 if flat_at is None else np.clip(np.tan(np.radians(tilts[last] - flat_at)), -3, 3)
    uncertainty = 1e-3
    evidence = np.nansum(sin * (aligned[..., 0] - anchor[:, :1] * cos), axis=1)
    depth = (evidence - uncertainty * slope * anchor[:, 0]) / (np.sum(seen * sin**2, axis=1) + uncertainty)
    turn = orbit_basis(geometry.tilts[view] - tilts[last])
    moved = np.column_stack([anchor[:, 0] * turn[:, 0] + depth * turn[:, 1], anchor[:, 1]])
    return geometry.view(view).to_raw(moved)


def _common_move(maps: Array) -> Array:
    """The (x, y) near which most of the correlation maps have a peak."""
    votes, reach = np.mean(np.maximum(maps, 0) ** 3, axis=0), maps.shape[-1] // 2
    votes = ndimage.gaussian_filter(votes, 1.5, mode="constant")
    return correlation_peak(votes * _nearness(reach, np.zeros(2), 1.5 * reach))[0]


def _nearness(reach: int, centre: Array, width: float) -> Array:
    steps = centred(2 * reach + 1)
    return np.exp(-0.5 * ((steps - centre[0]) ** 2 + (steps[:, None] - centre[1]) ** 2) / width**2)
