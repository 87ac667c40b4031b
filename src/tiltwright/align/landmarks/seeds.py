"""Tracks that the user starts or corrects by hand."""

import numpy as np

from tiltwright.align.landmarks.beads import bead_follower, centred_on_beads
from tiltwright.align.landmarks.bundle import adjust_bundle
from tiltwright.align.landmarks.follow import follow, patch_follower
from tiltwright.align.landmarks.gold import bead_at
from tiltwright.align.landmarks.unknowns import FitSettings
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.progress import Progress
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries

SEED_BOX = 1 / 16
"""Of the view's side."""
_POINTS_ONLY = FitSettings(shift="fixed").shifts_only()


def with_seed(
    prepared: PreparedSeries, tracks: Tracks, geometry: Alignment, view: int, position: Array, progress: Progress
) -> Tracks:
    """With a new track through the whole series, from a raw `position`. A seed on a bead moves to its centre."""
    bead = bead_at(prepared, view, position)
    if bead is not None:
        follower, centre = bead_follower(prepared, bead[0], geometry, view, bead[1][None]), bead[1][None]
        position = follower.boxes.settle(view, centre, np.eye(2), follower.look(view, centre, np.eye(2)))[0][0]
    seeded = tracks.placed(len(tracks), view, position)
    return _tracked(prepared, seeded, geometry, len(tracks), view, ~seeded.seen[-1], progress)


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
    wanted = np.zeros(len(order), bool)
    wanted[order] = (below < ranks) & (ranks < above) & (ranks != here) & (outwards | ~seen)
    return _tracked(prepared, tracks, geometry, track, view, wanted, progress)


def completed(prepared: PreparedSeries, tracks: Tracks, geometry: Alignment, progress: Progress) -> Tracks:
    """Carry every track on into the views that it lacks, such as the seeds of an IMOD model."""
    usable = tracks.seen & ~geometry.excluded
    unfinished = np.flatnonzero(usable.any(axis=1) & ~(tracks.seen | geometry.excluded).all(axis=1))
    for done, track in enumerate(unfinished):
        view = int(np.argmin(np.where(usable[track], abs(geometry.tilts), np.inf)))
        share = progress.part(done / len(unfinished), (done + 1) / len(unfinished))
        tracks = _tracked(prepared, tracks, geometry, track, view, ~tracks.seen[track], share)
    return tracks


def _tracked(
    prepared: PreparedSeries,
    tracks: Tracks,
    geometry: Alignment,
    track: int,
    view: int,
    wanted: Mask,
    progress: Progress,
) -> Tracks:
    """Measure one track anew in the `wanted` views, as whatever its point in `view` lies on."""
    geometry, wanted = geometry.excluding([view], False), wanted & ~geometry.excluded
    own = np.where(wanted[:, None], np.nan, tracks.positions[[track]])
    bead = bead_at(prepared, view, own[0, view])
    if bead is None:
        follower = patch_follower(prepared, geometry, SEED_BOX * float(np.sqrt(np.prod(prepared.series.view_shape))))
    else:
        follower = bead_follower(prepared, bead[0], geometry, view, bead[1][None])
    own = follow(follower, own, geometry, progress, wanted[None])
    if bead is not None and np.isfinite(own[0, geometry.included, 0]).sum() >= 3:
        fit = adjust_bundle(Tracks.found(own), geometry, None, _POINTS_ONLY, progress, validate=False)
        # While the geometry is worse than a bead's radius, the way from view to view is the better guide.
        if np.nanmedian(fit.distances) < bead[0].diameter / 4:
            own[:, wanted] = centred_on_beads(follower, bead[0], fit.predictions, geometry, progress)[:, wanted]
    positions = tracks.positions.copy()
    positions[track] = own[0]
    return tracks.replace(positions=positions)
