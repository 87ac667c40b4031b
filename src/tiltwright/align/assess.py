"""Judging any alignment from the images alone.

Its score is how well each view is predicted by the others. Its error is its distance from the series' own
consistency refinement, together with that refinement's uncertainty.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from tiltwright.align.consistency.heldout import held_out_misfit
from tiltwright.align.consistency.misfit import Misfit
from tiltwright.align.consistency.refine import Refinement, refine
from tiltwright.align.consistency.settings import ConsistencySettings
from tiltwright.align.correlation import require_views
from tiltwright.align.scan.method import assess_if_steady
from tiltwright.align.start import coarse_start
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.beads import errors_from_beads
from tiltwright.quality.markers import view_errors
from tiltwright.quality.verdict import Evidence, judge

QUICK = ConsistencySettings(effort=0.3)
CLEARLY_BETTER = 0.98


@dataclass(frozen=True, eq=False)
class _Reference:
    refinement: Refinement
    views: Array
    misfit: Misfit
    """Of the refinement's own alignment, on the terms on which others are judged."""


_references: WeakKeyDictionary[PreparedSeries, _Reference] = WeakKeyDictionary()


def remember(prepared: PreparedSeries, refinement: Refinement, progress: Progress) -> float:
    """Judge this series' alignments against `refinement`, unless a better one is known. Returns its score."""
    new = _Reference(refinement, *held_out_misfit(prepared, refinement.alignment, refinement, progress))
    known = _references.setdefault(prepared, new)
    as_fine = refinement.binning <= known.refinement.binning
    if new.misfit.score < (1 / CLEARLY_BETTER if as_fine else CLEARLY_BETTER) * known.misfit.score:
        _references[prepared] = new
    return new.misfit.score


def assess(
    prepared: PreparedSeries, alignment: Alignment, progress: Progress, tracks: Tracks | None = None
) -> Assessment:
    """The first call for a series takes seconds, and later ones a fraction of that."""
    require_views(alignment)
    progress.report(0, "Judging the alignment")
    if steady := assess_if_steady(prepared, alignment, progress.silent()):
        return steady
    try:
        reference, views, misfit = _compare(prepared, alignment, progress.silent())
    except UnsuitableMethodError as refusal:
        unknown = np.where(alignment.excluded, np.nan, 1.0)
        side = float(max(prepared.series.view_shape))
        return Assessment("poor", (str(refusal),), 1.0, side, unknown, side * unknown)

    used, checks = alignment.included, reference.first.misfit
    errors = _view_errors(alignment, reference, tracks)
    scores = np.full(len(alignment), np.nan)
    scores[used] = np.interp(alignment.tilts[used], alignment.tilts[views], misfit.scores)
    scores[views] = misfit.scores
    unpredictable = np.union1d(views[misfit.suspects], np.intersect1d(reference.rejected, used)).astype(int)
    evidence = Evidence(
        side=float(np.sqrt(np.prod(prepared.series.view_shape))),
        tilts=alignment.tilts[used],
        errors=errors[used],
        significance=float(np.median(checks.significance)),
        unpredictable=alignment.tilts[unpredictable],
        excluded_share=float(alignment.excluded.mean()),
        out_of_order_share=float(checks.out_of_order.mean()),
        range_error=reference.range_error,
        tilt_departure=float(np.degrees(np.std(reference.last.state.tilts - reference.last.priors.centres["tilt"]))),
        overfilled=prepared.kind == "slab" and reference.pretilt is None,
        unsettled=reference.last.last_step,
    )
    verdict, reasons = judge(evidence)
    error = float(np.sqrt(np.mean(errors[used] ** 2)))
    pretilt = reference.pretilt_for(alignment)
    return Assessment(verdict, reasons, misfit.score, error, scores, errors, reference.thickness, pretilt)


def _compare(prepared: PreparedSeries, alignment: Alignment, progress: Progress) -> tuple[Refinement, Array, Misfit]:
    # Made from the raw views, so that a bad alignment cannot lead its own judge astray.
    if prepared not in _references:
        start = prepared.unaligned()
        start = start if len(start.included) >= len(alignment.included) else start.replace(excluded=alignment.excluded)
        remember(prepared, refine(prepared, coarse_start(prepared, start, progress), QUICK, progress), progress)
    known = _references[prepared]
    if alignment == known.refinement.alignment:
        return known.refinement, known.views, known.misfit
    views, misfit = held_out_misfit(prepared, alignment, known.refinement, progress)
    fewer_views = (alignment.excluded & ~known.refinement.alignment.excluded).any()
    if misfit.score < 0.95 * known.misfit.score and not fewer_views:
        remember(prepared, refine(prepared, alignment, QUICK, progress), progress)
        known = _references[prepared]
        views, misfit = held_out_misfit(prepared, alignment, known.refinement, progress)
    return known.refinement, views, misfit


def _view_errors(alignment: Alignment, reference: Refinement, tracks: Tracks | None) -> Array:
    distances = view_errors(alignment, reference.alignment, reference.markers)
    doubt = np.where(np.isnan(reference.uncertainty), np.nanmax(reference.uncertainty), reference.uncertainty)
    # A distance holds the reference's own error too, unless the alignment shares that error.
    errors = np.sqrt(np.maximum(distances**2 - doubt**2, doubt**2))
    used = ~alignment.excluded
    if tracks is not None and tracks.diameter is not None and np.mean(distances[used] ** 2) < 9 * np.mean(doubt**2):
        errors = np.fmin(errors, errors_from_beads(alignment, tracks))
    return np.where(used, errors, np.nan)
