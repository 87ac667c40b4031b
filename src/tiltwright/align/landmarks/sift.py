"""Alignment on SIFT keypoints, matched between neighbouring views and chained into tracks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import fft

from tiltwright.align.centring import SLOW_WAVES
from tiltwright.align.landmarks.bundle import Fit, adjust_bundle
from tiltwright.align.landmarks.focus import fit_to_details
from tiltwright.align.landmarks.follow import flat_tilt, follow, patch_follower
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.align.landmarks.keypoints import Keypoints, find_keypoints, match_keypoints
from tiltwright.align.mass.method import align_by_mass
from tiltwright.align.mass.settings import MassSettings
from tiltwright.align.start import with_axis
from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.arrays import Array
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.result import Curve, Result
from tiltwright.model.settings import setting
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries

TRACKS_A_VIEW = 150
"""A view needs no more tracks than this, and more would only slow the fit."""
REFINED_TRACKS = 250
"""The longest so many tracks are measured again by matching boxes."""
KEYPOINT_BOX = 21
"""Binned pixels."""


@dataclass(frozen=True)
class SiftSettings(FitSettings):
    keypoints: int = setting(1200, "Keypoints", "The most keypoints to find in a view.", low=20, high=5000)
    ratio: float = setting(
        0.8, "Ratio test", "A match must be nearer than this share of the distance to the next best.", low=0.3, high=1
    )
    refine: bool = setting(
        True,
        "Refine tracks",
        "Measure the best keypoints again, to a fraction of a pixel, in every view.",
        advanced=True,
    )
    only_shifts: bool | None = setting(
        None,
        "Only shifts",
        "Leave rotations, magnifications and tilts as they are. Automatic: for a compact specimen, whose keypoints "
        "slide along its outline and would mislead them.",
        advanced=True,
    )


@dataclass(frozen=True, eq=False)
class Matching:
    """The keypoints of the views in use, by ascending tilt, and the matches from each to the next."""

    keypoints: Sequence[Keypoints]
    matches: Sequence[Array]

    def counts(self, views: int) -> Array:
        """Return the number of each raw view's matches with the next in tilt; NaN for none."""
        counts = np.full(views, np.nan)
        counts[[each.view for each in self.keypoints[:-1]]] = [len(each) for each in self.matches]
        return counts


def align_by_sift(prepared: PreparedSeries, start: Alignment, settings: SiftSettings, progress: Progress) -> Result:
    """Needs no coarse alignment: however far the views have moved, their keypoints look the same."""
    geometry = with_axis(prepared, start, progress.part(0, 0.15))
    matching = match_neighbours(prepared, geometry, settings, progress.part(0.15, 0.65))
    _require_unbroken(matching, geometry)
    tracks = Tracks.found(_longest(_chained(matching, len(geometry))))
    is_compact = not prepared.specimen.fills_view
    only_shifts = is_compact if settings.only_shifts is None else settings.only_shifts
    freedoms = settings.shifts_only() if only_shifts else settings
    fit = adjust_bundle(tracks, geometry, prepared.series.angles, freedoms, progress, validate=not settings.refine)
    if is_compact and settings.shift != "fixed":
        fit = _without_drift(prepared, fit, progress.silent())
    if settings.refine:
        fit = _refined(prepared, fit, freedoms, progress.part(0.65, 1))
    counts = matching.counts(len(geometry))
    note = f"Neighbouring views share {np.nanmin(counts):.0f} to {np.nanmax(counts):.0f} keypoints."
    return fit.result(note, *["Fitted only the shifts."] * only_shifts, matches=Curve(counts))


def match_neighbours(
    prepared: PreparedSeries, geometry: Alignment, settings: SiftSettings, progress: Progress
) -> Matching:
    """Each view is matched to the next in tilt only: beyond a few degrees, a specimen looks too different."""
    keypoints = map_threads(
        lambda view: find_keypoints(prepared, view, settings.keypoints),
        geometry.included,
        progress.part(0, 0.8),
        "Finding keypoints",
    )
    matches = map_threads(
        lambda pair: match_keypoints(prepared, geometry, pair[0], pair[1], settings.ratio),
        pairwise(keypoints),
        progress.part(0.8, 1),
        "Matching keypoints",
    )
    return Matching(keypoints, matches)


def _require_unbroken(matching: Matching, geometry: Alignment) -> None:
    for pair, matches in zip(pairwise(matching.keypoints), matching.matches, strict=True):
        if not len(matches):
            first, second = (geometry.tilts[each.view] for each in pair)
            raise UnsuitableMethodError(
                f"The views at {first:.0f}° and {second:.0f}° share too few keypoints. Exclude a bad view, "
                "raise the ratio, or use the method patches, which stands more noise."
            )


def _chained(matching: Matching, views: int) -> Array:
    """(tracks, views, 2), from matches that continue one another."""
    owners, count = [np.full(len(each.places), -1) for each in matching.keypoints], 0
    for (before, after), matches in zip(pairwise(owners), matching.matches, strict=True):
        fresh = matches[before[matches[:, 0]] < 0, 0]
        before[fresh] = count + np.arange(len(fresh))
        after[matches[:, 1]], count = before[matches[:, 0]], count + len(fresh)
    positions = np.full((count, views, 2), np.nan, np.float32)
    for each, owner in zip(matching.keypoints, owners, strict=True):
        positions[owner[owner >= 0], each.view] = each.places[owner >= 0]
    return positions


def _longest(positions: Array) -> Array:
    """Enough of the longest tracks to serve every view."""
    seen = np.isfinite(positions[..., 0])
    order = np.argsort(-seen.sum(axis=1), kind="stable")
    needed = np.any(seen[order] & (np.cumsum(seen[order], axis=0) <= TRACKS_A_VIEW), axis=1)
    return positions[order[needed]].astype(float)


def _without_drift(prepared: PreparedSeries, fit: Fit, progress: Progress) -> Fit:
    """Take the slowest waves across the axis from the centres of mass. Short chains cannot tell them from depth."""
    chained, used = fit.alignment, fit.alignment.included
    try:
        by_mass = align_by_mass(prepared, chained, MassSettings(), progress).alignment.with_axis(chained.axis)
    except UnsuitableMethodError:  # the mass is no steadier than the chains
        return fit
    waves = fft.dct((by_mass.xf - chained.xf)[used, 4])
    waves[SLOW_WAVES:] = 0
    moves = np.zeros((len(chained), 2))
    moves[used, 0] = fft.idct(waves)
    steadied = chained.shifted(moves)
    return replace(fit, alignment=steadied, points=triangulate(steadied, fit.tracks.positions))


def _refined(prepared: PreparedSeries, fit: Fit, settings: FitSettings, progress: Progress) -> Fit:
    """Measure the longest tracks again by correlation, and carry them on to the ends of the series.

    SIFT places a keypoint to about a pixel and loses it within a few views, so its chains alone let the shifts drift.
    """
    geometry, sound = fit.alignment, fit.tracks.seen & ~fit.outliers
    box = KEYPOINT_BOX * prepared.binning_for(512)
    room = round(2 * np.prod(prepared.series.view_shape) / box**2)  # more would only see the same pixels again
    best = np.argsort(-sound.sum(axis=1), kind="stable")[: min(REFINED_TRACKS, room)]
    if flat_tilt(prepared, geometry) is None:  # through a thick specimen, a patch would slide off its keypoint
        return fit_to_details(prepared, fit.points[best], geometry, settings, progress)
    progress.report(0, "Refining tracks", geometry)
    seeds = np.full((len(best), len(geometry), 2), np.nan)
    for seed, positions in zip(seeds, fit.tracks.positions[best], strict=True):
        views = geometry.included[np.isfinite(positions[geometry.included, 0])]
        seed[views[len(views) // 2]] = positions[views[len(views) // 2]]
    follower = patch_follower(prepared, geometry, box)
    tracks = Tracks.found(follow(follower, seeds, geometry, progress))
    return adjust_bundle(tracks, geometry, prepared.series.angles, settings, progress)
