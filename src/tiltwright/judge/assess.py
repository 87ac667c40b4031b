"""The assessment of an alignment: a function of the series, the alignment and its tracks, and of nothing else.

Its score is how well each view is predicted by the others. Its error is its distance from the reference, together
with the uncertainty of that reference.
"""

from dataclasses import replace

import numpy as np

from tiltwright.align.consistency.heldout import held_out_misfit
from tiltwright.align.correlation import require_views
from tiltwright.align.landmarks.bundle import adjust_bundle
from tiltwright.align.landmarks.freedom import FitSettings
from tiltwright.align.scan.method import fit_if_steady
from tiltwright.judge.angles import check_angles
from tiltwright.judge.calibration import error_interval
from tiltwright.judge.cone import find_cone
from tiltwright.judge.images import find_change_of_scale, find_saturation
from tiltwright.judge.reference import OTHER_AXIS, Reference, reference_for, unlikeness_of
from tiltwright.judge.scan import assess_scan
from tiltwright.judge.sentences import sentence
from tiltwright.judge.verdict import Evidence, findings_from, good_error
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, rms
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parallel import together
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment, Finding
from tiltwright.model.tracks import Tracks
from tiltwright.model.turns import axis_gap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.beads import errors_from_beads
from tiltwright.quality.markers import view_errors
from tiltwright.reconstruct.position import with_position

_AGREEING_UNCERTAINTIES = 3.0  # an alignment within so many times the reference's own does not contradict it


def assess(
    prepared: PreparedSeries, alignment: Alignment, progress: Progress, tracks: Tracks | None = None
) -> Assessment:
    """The first call for a series runs as much of `auto` as it needs. Later ones take a fraction of that time."""
    require_views(alignment)
    progress.report(0, "Judging the alignment")
    prepared, quiet = prepared.for_aligning, progress.silent()
    if scan := fit_if_steady(prepared, prepared.unaligned().replace(excluded=alignment.excluded), quiet):
        return assess_scan(prepared, alignment, scan, quiet)
    recorded = prepared.series.unaligned().tilts
    try:
        reference = reference_for(prepared, alignment, quiet)
        refinement = reference.outcome.refinement
        as_recorded = alignment.replace(tilts=recorded).with_axis(reference.alignment.axis)
        (views, misfit), about_angles = together(
            lambda: held_out_misfit(prepared, alignment, refinement, quiet),
            lambda: check_angles(unlikeness_of(prepared), as_recorded),
        )
    except UnsuitableMethodError as refusal:
        unknown = np.where(alignment.excluded, np.nan, 1.0)
        unjudged = (Finding("unjudged", "poor"),)
        return Assessment(
            "poor", (str(refusal),), 1.0, prepared.side, unknown, prepared.side * unknown, findings=unjudged
        )

    used, checks = alignment.included, refinement.first.misfit
    errors = _view_errors(alignment, reference, tracks)
    # Close views predict each other about any axis and under any slow drift, so the score also asks distant ones.
    (prediction,) = reference.measure.compare(alignment)
    from_afar = np.exp(-max(reference.measure.evidence(prediction), 0.0))
    scores = np.full(len(alignment), np.nan)
    scores[used] = np.interp(alignment.tilts[used], alignment.tilts[views], misfit.scores)
    scores[views] = misfit.scores
    scores = np.sqrt(scores * from_afar)
    markers = reference.outcome.markers
    evidence = Evidence(
        side=prepared.side,
        alignment=alignment,
        errors=errors,
        confirmed=reference.uncertainty.alignment < good_error(prepared.side),
        bending=reference.uncertainty.witnesses.bending,
        motion=local.moved if (local := reference.outcome.kept_motion) else 0.0,
        error_if_rigid=rms(errors if alignment.motion is None else _view_errors(alignment.rigid, reference, tracks)),
        significance=float(np.median(checks.significance)),
        unpredictable=np.union1d(views[misfit.suspects], np.intersect1d(reference.unplaced, used)).astype(int),
        out_of_order_share=0.0 if checks.out_of_order is None else float(checks.out_of_order.mean()),
        range_error=reference.range_error,
        tilt_departure=float(np.std((reference.alignment.tilts - recorded)[reference.alignment.included])),
        other_axis=_other_axis(alignment, reference, prepared.side),
        about_angles=about_angles,
        distant=reference.uncertainty.distant,
        cone=find_cone(markers.marker_sets + markers.wandering, markers.fit.alignment),  # a cone makes them wander
        scale=find_change_of_scale(unlikeness_of(prepared), alignment),  # each part may look well aligned by itself
    )
    findings = findings_from(evidence)
    if findings[0].verdict != "good":  # only then is it worth looking at the raw views again
        findings = findings_from(replace(evidence, saturation=find_saturation(prepared, alignment)))
    assessment = Assessment(
        findings[0].verdict,
        tuple(sentence(finding, alignment.tilts) for finding in findings),
        float(np.sqrt(misfit.score * from_afar)),
        rms(errors),
        scores,
        errors,
        refinement.thickness,
        refinement.pretilt_for(alignment),
        findings,
        limit=good_error(prepared.side),
        interval=error_interval(rms(errors), reference.uncertainty.alignment),
        left_out=_left_out(tracks, alignment, quiet),
    )
    return with_position(assessment, prepared, alignment, quiet)


def _view_errors(alignment: Alignment, reference: Reference, tracks: Tracks | None) -> Array:
    unplaced = reference.unplaced
    distances = view_errors(alignment.excluding(unplaced), reference.alignment, reference.outcome.model.probes)
    uncertainty = reference.uncertainty.views.copy()
    distances[unplaced], uncertainty[unplaced] = rms(distances), reference.uncertainty.alignment
    # A distance holds the reference's own error too. Nothing can be shown to be better than the reference.
    errors = np.sqrt(np.maximum(distances**2 - uncertainty**2, uncertainty**2))
    # Tracks can vouch for less, but ones that were followed wrongly also fit well.
    agrees_with_reference = rms(distances) < _AGREEING_UNCERTAINTIES * rms(uncertainty)
    # They seldom lie at every depth, and so miss much of a local motion.
    if agrees_with_reference and reference.alignment.motion is None and tracks is not None:
        chosen = tracks if tracks.diameter is not None else tracks.subset(np.flatnonzero(tracks.fixed.any(axis=1)))
        errors = np.fmin(
            errors, np.hypot(errors_from_beads(alignment, chosen), reference.uncertainty.witnesses.bending)
        )
    return np.where(alignment.excluded, np.nan, errors)


def _left_out(tracks: Tracks | None, alignment: Alignment, progress: Progress) -> float | None:
    try:
        distance = adjust_bundle(tracks, alignment, None, FitSettings(), progress).left_out if tracks else np.nan
    except UnsuitableMethodError:
        return None
    return distance if np.isfinite(distance) else None


def _other_axis(alignment: Alignment, reference: Reference, side: float) -> float | None:
    """The reference's axis, pointing the way that is nearer the alignment's, or its opposite sign's."""
    axis = reference.alignment.axis
    if axis_gap(alignment.axis, axis) < OTHER_AXIS or reference.uncertainty.alignment > 2 * good_error(side):
        return None
    meant = -alignment.axis if axis_gap(-alignment.axis, axis) < OTHER_AXIS else alignment.axis
    return axis + 180 * round((meant - axis) / 180)
