"""Alignment on gold beads: detect, seed, track, fill the gaps, centre, fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial

from tiltwright.align.landmarks.boxes import Boxes, within
from tiltwright.align.landmarks.bundle import adjust_bundle
from tiltwright.align.landmarks.follow import Follower, flat_tilt, follow
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.align.landmarks.gold import Gold, ball_image, least_tilted, require_gold
from tiltwright.align.start import coarse_start
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.model.settings import setting
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.filters import band_passed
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
    return fit_to_gold(prepared, gold, geometry, settings, progress.part(0.35, 1))


def fit_to_gold(
    prepared: PreparedSeries, gold: Gold, geometry: Alignment, settings: BeadSettings, progress: Progress
) -> Result:
    """Track the gold and fit the alignment to it, starting from a `geometry` that is roughly right."""
    view = least_tilted(geometry)
    beads = gold.in_view(prepared, view)
    if not len(beads):  # the gold may have been counted in another view, which has since been excluded
        raise UnsuitableMethodError(f"The least tilted view, number {view + 1}, shows no beads. Exclude it.")
    follower = bead_follower(prepared, gold, geometry, view, beads[: gold.count])
    seeds = _seeds(follower, view, _alone(beads, beads, gold.diameter), settings.count)
    tracks = Tracks.found(follow(follower, seeds, geometry, progress.part(0, 0.5)), gold.diameter)
    fit = adjust_bundle(tracks, geometry, prepared.series.angles, settings, progress, validate=False)
    for last in (False, True):
        progress.report(0.55 + 0.2 * last, "Filling gaps and centring", fit.alignment)
        tracks = _distinct(centred_on_beads(follower, gold, fit.predictions, geometry, progress), gold.diameter)
        fit = adjust_bundle(tracks, fit.alignment, prepared.series.angles, settings, progress, validate=last)
    return fit.result(f"Found {gold.count} gold beads, {gold.diameter:.1f} px across, in the least tilted view.")


def bead_follower(prepared: PreparedSeries, gold: Gold, geometry: Alignment, view: int, examples: Array) -> Follower:
    """Matches a ball, about as well as the `examples` in `view` do.

    The filter favours the rim, where a bead differs most from the specimen behind it.
    """
    size = gold.diameter / gold.binning
    scales, side = (max(size / 10, 0.7), size / 3), 2 * round(0.9 * size) + 1
    template = band_passed(ball_image(size, 3 * side), *scales)[side:-side, side:-side]
    follower = Follower(Boxes(prepared, gold.binning, *scales), side, 0.0, template.copy())
    _, likeness = follower.boxes.settle(view, examples, np.eye(2), follower.look(view, examples, np.eye(2)))
    contrast = float(np.median(follower.boxes.cut(view, examples, np.eye(2), side).std(axis=(1, 2))))
    flat_at = flat_tilt(prepared, geometry)
    return replace(follower, least_likeness=0.7 * float(np.median(likeness)), flat_at=flat_at, faint=0.6 * contrast)


def centred_on_beads(
    follower: Follower, gold: Gold, predictions: Array, geometry: Alignment, progress: Progress
) -> Array:
    """Measure every bead afresh where it is predicted. That fills gaps, and mends jumps to another bead."""
    prepared, positions = follower.boxes.prepared, np.full(predictions.shape, np.nan)

    def measure(view: int) -> None:
        sought = within(predictions[:, view], prepared.series.view_shape)
        if sought.any():
            expected, axes = predictions[sought, view], np.eye(2)
            reach = max(round(0.4 * gold.diameter / gold.binning), 2)
            found = follower.locate(view, expected, axes, follower.look(view, expected, axes), reach)
            positions[sought, view] = _alone(found, gold.in_view(prepared, view), gold.diameter)

    map_threads(measure, geometry.included, progress)
    return positions


def _seeds(follower: Follower, view: int, beads: Array, count: int) -> Array:
    """Tracks of one point each, on the `beads` of `view`, each the farthest from those before."""
    beads, axes = beads[np.isfinite(beads[:, 0])], np.eye(2)
    places = follower.locate(view, beads, axes, follower.look(view, beads, axes), 0) if len(beads) else beads
    places = places[np.isfinite(places[:, 0])]
    seeds = np.full((min(count, len(places)), len(follower.boxes.prepared), 2), np.nan)
    room = np.full(len(places), np.inf)
    for seed in seeds:
        seed[view] = places[np.argmax(room)]
        room = np.minimum(room, np.hypot(*(places - seed[view]).T))
    return seeds


def _alone(places: Array, beads: Array, diameter: float) -> Array:
    """`places`, with NaN for those that touch another of the `beads`."""
    neighbours = np.sum(spatial.distance.cdist(places, beads) < TOUCHING * diameter, axis=1)
    return np.where(neighbours[:, None] > 1, np.nan, places)


def _distinct(positions: Array, diameter: float) -> Tracks:
    """The tracks that have three points or more, and have not merged with an earlier one."""
    counts = np.isfinite(positions[..., 0]).sum(axis=1)
    for track in range(1, len(positions)):
        shared = np.sum(np.linalg.norm(positions[:track] - positions[track], axis=-1) < diameter / 2, axis=1)
        if shared.max() > counts[track] / 2:
            counts[track] = 0
    return Tracks.found(positions[counts >= 3], diameter)
