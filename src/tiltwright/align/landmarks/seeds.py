"""Tracks that the user starts or corrects by hand."""

import numpy as np

from tiltwright.align.landmarks.beads import bead_follower, centred_on_beads
from tiltwright.align.landmarks.bundle import adjust_bundle
from tiltwright.align.landmarks.follow import Follower, follow, patch_follower
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.align.landmarks.gold import Gold, bead_at
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries

SEED_BOX = 1 / 16
"""The size of a seed's box, as a share of the view's side."""
_POINTS_ONLY = FitSettings(shift="fixed").shifts_only()


def with_seed(
    prepared: PreparedSeries, tracks: Tracks, geometry: Alignment, view: int, position: Array, progress: Progress
) -> Tracks:
    """Return the tracks with a new track through the whole series, from a raw `position`.

    A seed on a bead moves to its centre.
    """
    bead = bead_at(prepared, view, position)
    if bead is not None:
        follower, centre = bead_follower(prepared, bead[0], geometry, view, bead[1][None]), bead[1][None]
        position = follower.boxes.settle(view, centre, np.eye(2), follower.look(view, centre, np.eye(2)))[0][0]
    seeded = tracks.placed(len(tracks), view, position)
    return _tracked(prepared, seeded, geometry, {len(tracks): view}, ~seeded.seen, progress)


def resumed(
    prepared: PreparedSeries, tracks: Tracks, geometry: Alignment, track: int, view: int, progress: Progress
) -> Tracks:
    """Track again from a corrected point, away from where the track began, as far as the next fixed point."""
    order = np.argsort(geometry.tilts, kind="stable")
    fixed, seen = tracks.fixed[track, order], tracks.seen[track, order]
    ranks, here = np.arange(len(order)), int(np.flatnonzero(order == view)[0])
    others = ranks[fixed & (ranks != here)]
    # Errors grow outwards from the first point, which is the least tilted of the fixed ones, or else of all.
    starts = others if len(others) else ranks[seen]
    origin = starts[np.argmin(abs(geometry.tilts[order[starts]]))]
    below, above = others[others < here].max(initial=-1), others[others > here].min(initial=len(order))
    outwards = (ranks - here) * (here - origin) >= 0
    wanted = np.zeros_like(tracks.seen)
    wanted[track, order] = (below < ranks) & (ranks < above) & (ranks != here) & (outwards | ~seen)
    return _tracked(prepared, tracks, geometry, {track: view}, wanted, progress)


def completed(prepared: PreparedSeries, tracks: Tracks, geometry: Alignment, progress: Progress) -> Tracks:
    """Carry every track on into the views that it lacks, such as the seeds of an IMOD model."""
    usable = tracks.seen & ~geometry.excluded
    unfinished = np.flatnonzero(usable.any(axis=1) & ~(tracks.seen | geometry.excluded).all(axis=1))
    anchors = np.argmin(np.where(usable, abs(geometry.tilts), np.inf), axis=1)
    return _tracked(prepared, tracks, geometry, {int(k): int(anchors[k]) for k in unfinished}, ~tracks.seen, progress)


def _tracked(
    prepared: PreparedSeries,
    tracks: Tracks,
    geometry: Alignment,
    anchors: dict[int, int],
    wanted: Mask,
    progress: Progress,
) -> Tracks:
    """Measure tracks anew in the `wanted` views, each as whatever its point in the view `anchors[track]` lies on."""
    wanted, geometry = wanted & ~geometry.excluded, geometry.excluding(list(anchors.values()), False)
    positions, beads = tracks.positions.copy(), {}
    for track, view in anchors.items():
        progress.check()
        positions[track, wanted[track]] = np.nan
        if (bead := bead_at(prepared, view, positions[track, view])) is not None:
            beads[track] = bead
    if plain := [track for track in anchors if track not in beads]:
        follower = patch_follower(prepared, geometry, SEED_BOX * float(np.sqrt(np.prod(prepared.series.view_shape))))
        positions[plain] = follow(follower, positions[plain], geometry, progress, wanted[plain])
    if on_beads := sorted(beads, key=lambda track: beads[track][0].diameter):
        typical = on_beads[len(on_beads) // 2]
        gold, centre = beads[typical]
        follower = bead_follower(prepared, gold, geometry, anchors[typical], centre[None])
        positions[on_beads] = _followed_beads(follower, gold, positions[on_beads], wanted[on_beads], geometry, progress)
    return tracks.replace(positions=positions)


def _followed_beads(
    follower: Follower, gold: Gold, positions: Array, wanted: Mask, geometry: Alignment, progress: Progress
) -> Array:
    positions = follow(follower, positions, geometry, progress, wanted)
    if np.isfinite(positions[:, geometry.included, 0]).sum(axis=1).max() < 3:
        return positions
    fit = adjust_bundle(Tracks.found(positions), geometry, None, _POINTS_ONLY, progress, validate=False)
    # While the geometry is worse than a bead's radius, the way from view to view is the better guide.
    if np.nanquantile(fit.distances, 0.8) > gold.diameter / 3:
        return positions
    predictions = np.where(wanted[..., None], fit.predictions, np.nan)
    return np.where(wanted[..., None], centred_on_beads(follower, gold, predictions, geometry, progress), positions)
