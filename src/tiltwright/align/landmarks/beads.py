"""Alignment on gold beads: detect, seed, track, fill the gaps, centre, fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial

from tiltwright.align.landmarks.boxes import Boxes, detail, within
from tiltwright.align.landmarks.bundle import Fit, adjust_bundle
from tiltwright.align.landmarks.follow import Follower, follow
from tiltwright.align.landmarks.gold import Gold, ball_image, least_tilted, require_gold
from tiltwright.align.landmarks.unknowns import FitSettings
from tiltwright.align.start import coarse_start
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.model.settings import setting
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries

TOUCHING = 1.25
"""Diameters between two beads, within which each pulls the other's centre."""


@dataclass(frozen=True)
class BeadSettings(FitSettings):
    diameter: float | None = setting(
        None, "Bead diameter", "In unbinned pixels. Give it if the beads are too faint to be found.", unit="px", low=2
    )
    count: int = setting(60, "Beads", "The most beads to track, spread evenly over the view.", low=1, high=2000)


def align_by_beads(prepared: PreparedSeries, start: Alignment, settings: BeadSettings, progress: Progress) -> Result:
    """Track gold beads through the series and fit the geometry to them."""
    progress.report(0, "Looking for gold")
    gold = require_gold(prepared, start, settings.diameter, "Give their diameter, or use the method patches.")
    geometry = coarse_start(prepared, start, progress.part(0.02, 0.35))
    follower = bead_follower(prepared, gold, geometry)
    seeds = _seeds(prepared, gold, follower, geometry, settings.count)
    tracks = Tracks.found(follow(follower, seeds, geometry, progress.part(0.35, 0.65)), gold.diameter)
    fit = adjust_bundle(tracks, geometry, prepared.series.angles, settings, progress, validate=False)
    for last in (False, True):
        progress.report(0.7 + 0.15 * last, "Filling gaps and centring", fit.alignment)
        tracks = centred_on_beads(fit, gold, follower, progress)
        fit = adjust_bundle(tracks, fit.alignment, prepared.series.angles, settings, progress, validate=last)
    return fit.result(f"Found {gold.count} gold beads, {gold.diameter:.1f} px across, in the least tilted view.")


def bead_follower(prepared: PreparedSeries, gold: Gold, geometry: Alignment) -> Follower:
    """Matches a ball. The filter favours its rim, where a bead differs most from the specimen behind it."""
    size = gold.diameter / gold.binning
    scales, side = (max(size / 10, 0.7), size / 3), 2 * round(0.9 * size) + 1
    template = detail(ball_image(size, 3 * side), *scales)[side:-side, side:-side]
    follower = Follower(Boxes(prepared, gold.binning, *scales), side, 0.0, template.copy())
    view = least_tilted(geometry)
    places = gold.in_view(prepared, view)[: gold.count]
    _, likeness = follower.boxes.settle(view, places, np.eye(2), follower.look(view, places, np.eye(2)))
    flat_at = 0.0 if prepared.kind == "slab" else None
    return replace(follower, least_likeness=0.7 * float(np.median(likeness)), flat_at=flat_at)


def centred_on_beads(fit: Fit, gold: Gold, follower: Follower, progress: Progress) -> Tracks:
    """Measure every bead afresh where the fit predicts it. That fills gaps, and mends jumps to another bead."""
    prepared, predictions = follower.boxes.prepared, fit.predictions
    positions = np.where(fit.tracks.fixed[..., None], fit.tracks.positions, np.nan)

    def measure(view: int) -> None:
        sought = np.flatnonzero(within(predictions[:, view], prepared.series.view_shape) & ~fit.tracks.fixed[:, view])
        if len(sought):
            expected, frame = predictions[sought, view], np.eye(2)
            reach = max(round(0.4 * gold.diameter / gold.binning), 2)
            found = follower.locate(view, expected, frame, follower.look(view, expected, frame), reach)
            positions[sought, view] = _alone(found, gold.in_view(prepared, view), gold.diameter)

    map_threads(measure, fit.alignment.included, progress)
    tracks = fit.tracks.replace(positions=positions)
    return tracks.subset(tracks.fixed.any(axis=1) | (_first_on_its_bead(positions, gold.diameter) >= 3))


def _seeds(prepared: PreparedSeries, gold: Gold, follower: Follower, geometry: Alignment, count: int) -> Array:
    """Tracks of one point each, on lone beads of the least tilted view, each the farthest from those before."""
    view, frame = least_tilted(geometry), np.eye(2)
    beads = gold.in_view(prepared, view)
    places = _alone(follower.locate(view, beads, frame, follower.look(view, beads, frame), 0), beads, gold.diameter)
    places = places[np.isfinite(places[:, 0])]
    seeds, room = np.full((min(count, len(places)), len(prepared), 2), np.nan), np.full(len(places), np.inf)
    for seed in seeds:
        seed[view] = places[np.argmax(room)]
        room = np.minimum(room, np.hypot(*(places - seed[view]).T))
    return seeds


def _alone(places: Array, beads: Array, diameter: float) -> Array:
    """`places`, with NaN for those that touch another of the `beads`."""
    neighbours = np.sum(spatial.distance.cdist(places, beads) < TOUCHING * diameter, axis=1)
    return np.where(neighbours[:, None] > 1, np.nan, places)


def _first_on_its_bead(positions: Array, diameter: float) -> Array:
    """For each track, how many points it has; none if it has merged with an earlier track."""
    counts = np.isfinite(positions[..., 0]).sum(axis=1)
    for track in range(1, len(positions)):
        shared = np.sum(np.linalg.norm(positions[:track] - positions[track], axis=-1) < diameter / 2, axis=1)
        if shared.max() > counts[track] / 2:
            counts[track] = 0
    return counts
