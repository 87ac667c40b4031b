"""Alignment on patches of the specimen itself, each followed as if it were a marker."""

from dataclasses import dataclass, replace

import numpy as np
from skimage.measure import points_in_poly

from tiltwright.align.landmarks.boxes import within
from tiltwright.align.landmarks.bundle import Fit, adjust_bundle
from tiltwright.align.landmarks.focus import fit_to_details, sharpest_points
from tiltwright.align.landmarks.follow import Follower, flat_tilt, follow, patch_follower
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.align.landmarks.gold import least_tilted
from tiltwright.align.start import coarse_start
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask, centred
from tiltwright.model.errors import InputError, UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.model.settings import setting
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries

Outline = tuple[tuple[float, float], ...]

DETAILS_A_PATCH = 6
"""So many places are considered for each patch that is wanted."""


@dataclass(frozen=True)
class PatchSettings(FitSettings):
    size: int | None = setting(None, "Patch size", "In unbinned pixels.", unit="px", low=8)
    count: int = setting(80, "Patches", "About how many patches to track.", low=1, high=500)
    refocus: bool = setting(
        True,
        "Refocus",
        "Finish on the sharpest details inside the patches, which do not drift as whole patches do.",
        advanced=True,
    )
    region: tuple[Outline, ...] | None = setting(
        None, "Region", "Polygons of (x, y) in centred pixels of the least tilted raw view.", unit="px", hidden=True
    )


def align_by_patches(prepared: PreparedSeries, start: Alignment, settings: PatchSettings, progress: Progress) -> Result:
    """Follow patches from the least tilted view to both ends of the series, and fit the geometry to them."""
    geometry = coarse_start(prepared, start, progress.part(0, 0.2))
    region = _Region(prepared, geometry, settings)
    if settings.refocus and flat_tilt(prepared, geometry) is None:
        # A patch through a whole particle shows too many depths to be followed.
        fit = _refocused(prepared, geometry, region.view_side / 2, region, settings, progress.part(0.2, 1))
        return fit.result(f"Matched the specimen's {len(fit.tracks)} sharpest details.")
    follower = patch_follower(prepared, geometry, settings.size or min(region.side / 3, region.view_side / 10))
    seeds = _seeds(follower, geometry, region, settings.count)
    tracks = Tracks.found(follow(follower, seeds, geometry, progress.part(0.2, 0.5)))
    note = f"Tracked {len(tracks)} patches of {follower.size * follower.boxes.binning} px"
    if not settings.refocus:
        return adjust_bundle(tracks, geometry, prepared.series.angles, settings, progress).result(f"{note}.")
    # Drifting patches can pass for a change of tilt, so the tilts wait for the details.
    fit = adjust_bundle(tracks, geometry, None, replace(settings, tilt="fixed"), progress, validate=False)
    depth = np.nanquantile(abs(fit.points[:, 2]), 0.9) + 0.12 * region.view_side
    fit = _refocused(prepared, fit.alignment, depth, region, settings, progress.part(0.5, 1))
    return fit.result(f"{note}, then their {len(fit.tracks)} sharpest details.")


class _Region:
    """The part of the least tilted raw view in which to put landmarks."""

    def __init__(self, prepared: PreparedSeries, geometry: Alignment, settings: PatchSettings) -> None:
        self.view, self._shape = least_tilted(geometry), prepared.series.view_shape
        self._outlines = [_corners(outline) for outline in settings.region or ()]
        if not self._outlines and prepared.settings.region is not None:
            left, right, top, bottom = prepared.settings.region
            corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom]])
            self._outlines = [geometry.to_raw(corners[:, None])[:, self.view]]
        self.view_side = float(np.sqrt(np.prod(self._shape)))
        self.side = self.view_side * float(np.sqrt(self.holds(self.grid(self.view_side / 200)).mean()))
        """The side of a square of the same area."""
        if not self.side:
            raise InputError("The region lies outside the views. Draw it again, or clear it.")

    def grid(self, spacing: float) -> Array:
        ys, xs = (centred(max(round(length / spacing), 1)) * spacing for length in self._shape)
        return np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)

    def holds(self, places: Array) -> Mask:
        inside = [points_in_poly(places, outline) for outline in self._outlines]
        return within(places, self._shape) & (np.any(inside, axis=0) if inside else True)


def _corners(outline: Outline) -> Array:
    try:
        corners = np.array(outline, float)
    except (TypeError, ValueError):
        corners = np.zeros(0)
    if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3 or not np.isfinite(corners).all():
        raise InputError("The region must be a list of polygons, each a list of three or more (x, y).")
    return corners


def _seeds(follower: Follower, geometry: Alignment, region: _Region, count: int) -> Array:
    """Tracks of one point each, on a grid over the region, but not in empty space."""
    axes, prepared = follower.box_axes(geometry)[region.view], follower.boxes.prepared
    side = region.side
    for _ in range(2):  # the second time, as dense as the specimen's share of the region calls for
        places = region.grid(max(side / np.sqrt(count), follower.size * follower.boxes.binning / 4))
        places = places[region.holds(places) & within(places, prepared.series.view_shape, follower.margin(axes))]
        contrasts = follower.boxes.cut(region.view, places, axes, follower.size).std(axis=(1, 2))
        if not contrasts.any():
            raise UnsuitableMethodError("No patch with any detail fits. Choose smaller patches, or a larger region.")
        filled = contrasts > (0.05 if prepared.specimen.fills_view else 0.3) * np.quantile(contrasts, 0.95)
        side *= np.sqrt(filled.mean())
    seeds = np.full((filled.sum(), len(geometry), 2), np.nan)
    seeds[:, region.view] = places[filled]
    return seeds


def _refocused(
    prepared: PreparedSeries,
    geometry: Alignment,
    depth: float,
    region: _Region,
    settings: PatchSettings,
    progress: Progress,
) -> Fit:
    progress.report(0, "Finding the sharpest details", geometry)
    spacing = region.side / np.sqrt(DETAILS_A_PATCH * settings.count)
    points = sharpest_points(prepared, geometry, depth, spacing, progress)
    points = points[region.holds(geometry.project(points)[:, region.view])]
    if not len(points):
        raise UnsuitableMethodError("There is no sharp detail to align on. Choose a larger region, or another method.")
    return fit_to_details(prepared, points, geometry, settings, progress.part(0.2, 1))
