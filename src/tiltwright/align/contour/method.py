"""Zhang et al. (2023): outer contour-based misalignment correction."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tiltwright.align.contour.hull import Hull
from tiltwright.align.contour.outline import Outline
from tiltwright.align.contour.place import carved_hull, empty_hull, place_outlines
from tiltwright.align.contour.refine import refine_together
from tiltwright.align.contour.segment import (
    WORKING_SIDE,
    Segmenter,
    consistent_threshold,
    height_spread,
    outline_of_mask,
)
from tiltwright.align.contour.settings import ContourSettings
from tiltwright.align.correlation import needs_axis
from tiltwright.align.mass.axis import axis_correction
from tiltwright.align.mass.paths import centre_paths
from tiltwright.align.mass.settings import MassSettings
from tiltwright.align.start import with_axis
from tiltwright.model.alignment import Alignment, rotation_matrices
from tiltwright.model.arrays import Array, Stack, evenly
from tiltwright.model.errors import InputError, UnsuitableMethodError
from tiltwright.model.messages import Message
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.result import Curve, Result
from tiltwright.model.series import MIN_VIEWS
from tiltwright.prepare.prepared import PreparedSeries

AXIS_VIEWS, AXIS_SIDE, LEAST_TURN, STEADY = 60, 192, 0.15, 20.0
"""The views and the binned side from which the axis is found; the degrees of turn that are worth making;
and the steadiness above which centres of mass can show that turn."""
MOST_CUT = 0.25
"""The share of views in which the specimen may touch the edge."""
UNSTEADY_HEIGHT, UNCLEAR_HEIGHT = 0.01, 0.05
"""Spreads of the contour's height, as shares of it, that earn a warning and a refusal."""


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The outline in each view in use, by file index. A view in which nothing was found has none."""

    outlines: Mapping[int, Outline]
    spacing: float
    """Raw pixels between the slices of the model."""
    note: str
    on_support: bool = False

    def steadiest_axis(self) -> float:
        """The direction in (-90, 90] along which the height varies least. A support misleads other searches."""
        angles = np.arange(-89.75, 90.1, 0.25)
        directions = rotation_matrices(angles)[:, :, 1].T
        sample = evenly(np.array(sorted(self.outlines)), AXIS_VIEWS)
        heights = np.array([np.ptp(self.outlines[index].points @ directions, axis=0) for index in sample])
        return float(angles[np.argmin(np.mean(abs(heights - np.median(heights, axis=0)), axis=0))])

    def heights(self, alignment: Alignment) -> Array:
        """The contour's height in each raw view; NaN where there is no whole one."""
        heights = np.full(len(alignment), np.nan)
        for index, outline in self.outlines.items():
            heights[index] = outline.height(alignment.view(index)) if outline.is_whole else np.nan
        return heights

    def model(self, alignment: Alignment) -> Hull:
        """The volume common to the whole outlines."""
        whole = {index: outline for index, outline in self.outlines.items() if outline.is_whole}
        return carved_hull(whole, alignment, self.spacing)


def align_by_contour(
    prepared: PreparedSeries,
    start: Alignment,
    settings: ContourSettings,
    progress: Progress,
    masks: Stack | None = None,
) -> Result:
    """Shift the views until their outlines are the shadows of one solid. `masks` are as for `segment_series`."""
    progress.report(0, "Searching for the tilt axis")
    searched, name = needs_axis(prepared, start), prepared.series.name
    start = with_axis(prepared, start, progress)
    segmentation = segment_series(prepared, start, settings, progress.part(0.25, 0.6), masks)
    if searched and segmentation.on_support and segmentation.outlines:
        start = start.with_axis(segmentation.steadiest_axis())
    result = align_outlines(segmentation, start, settings, name, progress.part(0.6, 0.85))
    if searched and (turn := axis_turn(prepared, result.alignment, progress)):
        result = align_outlines(
            segmentation, start.with_axis(start.axis + turn), settings, name, progress.part(0.85, 1)
        )
    return result


def axis_turn(prepared: PreparedSeries, alignment: Alignment, progress: Progress) -> float:
    """Degrees to add to the axis, or 0. Outlines say little about it; slices that keep their mass say more."""
    sample = alignment.excluding(np.setdiff1d(alignment.included, evenly(alignment.included, AXIS_VIEWS)))
    paths = centre_paths(prepared, sample, MassSettings(), progress, AXIS_SIDE)
    steady = paths.chosen.any() and np.median(paths.steadiness[paths.chosen]) > STEADY
    turn = axis_correction(paths) if steady else 0.0
    return turn if abs(turn) > LEAST_TURN else 0.0


def segment_series(
    prepared: PreparedSeries,
    alignment: Alignment,
    settings: ContourSettings,
    progress: Progress,
    masks: Stack | None = None,
) -> Segmentation:
    """Find the outlines. `masks`, one for each raw view, stand in for the threshold wherever they are not empty."""
    if masks is not None and (len(masks.shape) != 3 or masks.shape[0] != len(prepared)):
        raise InputError(
            f"The labels have the shape {tuple(masks.shape)}; they need a plane for each of {len(prepared)} views."
        )
    views, spacing = [int(index) for index in alignment.included], prepared.binning_for(WORKING_SIDE)
    found, notes, on_support = {}, [], False
    if masks is not None:
        shape = prepared.series.view_shape
        drawn = map_threads(
            lambda index: outline_of_mask(np.asarray(masks[index]), shape, settings),
            views,
            progress,
            "Reading the labels",
        )
        found = {index: outline for index, outline in zip(views, drawn, strict=True) if outline.loops}
        if not found:
            raise InputError("The labels are empty. Paint the specimen in them, or segment by the threshold.")
        notes.append(f"Took the outline from the labels in {len(found)} views.")
    if rest := [index for index in views if index not in found]:
        segmenter = Segmenter.fitted(prepared, settings, progress)
        threshold = settings.threshold
        if threshold is None:
            threshold = consistent_threshold(segmenter, alignment, progress)
        traced = map_threads(
            lambda index: segmenter.outline(segmenter.levels(index), threshold), rest, progress, "Tracing the outlines"
        )
        found |= {index: outline for index, outline in zip(rest, traced, strict=True) if outline.loops}
        on_support = bool(segmenter.settings.remove_support)
        removed = ", after removing the support" if on_support else ""
        notes.append(f"Traced {len(rest)} views at the threshold {threshold:.3g}{removed}.")
    return Segmentation(found, spacing, " ".join(notes), on_support)


def align_outlines(
    segmentation: Segmentation, start: Alignment, settings: ContourSettings, name: str, progress: Progress
) -> Result:
    """Everything after the segmentation. `start` must have the right axis."""
    outlines, heights = segmentation.outlines, segmentation.heights(start)
    warnings = check_outlines(segmentation, start, name)
    placed = place_outlines(outlines, start, segmentation.spacing, progress.part(0, 0.6))
    alignment = placed.alignment
    if settings.refine:
        slices = empty_hull(outlines, alignment, segmentation.spacing).heights
        alignment = refine_together(outlines, alignment, slices, progress.part(0.6, 1))
    alignment = alignment.recentred(segmentation.model(alignment).centre())
    first, second = (f"{start.tilts[index]:g}°" for index in placed.references)
    built = f"Built the model from the views at {first} and {second}; {placed.averaged} ambiguous views were averaged."
    return Result(alignment, (segmentation.note, built, *warnings), {"Contour height": Curve(heights, "px")})


def check_outlines(segmentation: Segmentation, alignment: Alignment, name: str) -> list[str]:
    """Refuse outlines that cannot be one solid's, and warn of those that are doubtful."""
    views, outlines = alignment.included, segmentation.outlines
    missing = [index for index in views if index not in outlines]
    cut = [index for index in views if index in outlines and not outlines[index].is_whole]
    if len(cut) > MOST_CUT * len(views):
        raise UnsuitableMethodError(
            f"The specimen leaves the field of view in {len(cut)} of the {len(views)} views of {name}, so its outline "
            "is not closed.",
            " Use the mass method for a needle or a particle, and correlation then patches for a slab.",
        )
    heights = segmentation.heights(alignment)[views]
    spread = height_spread(heights)
    if np.isfinite(heights).sum() < MIN_VIEWS or spread > UNCLEAR_HEIGHT * np.nanmedian(heights):
        raise UnsuitableMethodError(
            f"The specimen in {name} has no clear outline: the contour is missing, or its height changes from view "
            "to view.",
            " Try another threshold, or use the correlation method and then consistency.",
        )

    def listed(indices: list[int]) -> str:
        return ", ".join(f"{alignment.tilts[index]:g}°" for index in indices)

    warnings = []
    if cut:
        warnings.append(f"The specimen leaves the field of view at {listed(cut)}. Refine those views with consistency.")
    if missing:
        warnings.append(f"There is no outline at {listed(missing)}, so those views are not aligned. Exclude them.")
    if odd := list(views[abs(heights - np.nanmedian(heights)) > UNCLEAR_HEIGHT * np.nanmedian(heights)]):
        warnings.append(f"The outline has an odd height at {listed(odd)}. Something may touch the specimen there.")
    if spread > UNSTEADY_HEIGHT * np.nanmedian(heights):
        warnings.append(f"The contour's height varies by {spread:.1f} px. The mass method may do better.")
    return [Message(each, kind="doubt") for each in warnings]
