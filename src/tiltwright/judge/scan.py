"""The assessment of a scan whose axis comes from opposite views."""

import numpy as np

from tiltwright.align.scan.fit import ScanFit
from tiltwright.judge.calibration import error_interval
from tiltwright.judge.scan_score import neighbour_scores
from tiltwright.judge.sentences import sentence
from tiltwright.judge.verdict import error_finding, good_error, worst_first
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import rms
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment, Finding
from tiltwright.model.turns import covers_full_turn
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import box_of_points, view_errors


def assess_scan(prepared: PreparedSeries, alignment: Alignment, fit: ScanFit, progress: Progress) -> Assessment:
    """The error of `alignment` is its distance from the fit, together with what the fit leaves."""
    rows, columns = alignment.aligned_shape(prepared.series.view_shape)
    distances = view_errors(alignment, fit.alignment, box_of_points((columns / 3, rows / 2, columns / 3)))
    errors = np.hypot(distances, fit.error).round(4)
    if fit.is_sound:
        found = [error_finding(rms(errors), columns), _about_the_stage(fit)]
        if len(fit.strays):
            found.insert(0, Finding("unlike_neighbours", "doubtful", views=tuple(fit.strays.tolist())))
        if not covers_full_turn(alignment.tilts):
            found.append(Finding("half_turn", "good"))
    else:
        found = [Finding("not_mirrored", "poor"), *[_about_the_stage(fit)] * bool(fit.jitter)]
    findings, scores = worst_first(found), neighbour_scores(prepared, alignment, progress)
    reasons = tuple(sentence(finding, alignment.tilts) for finding in findings)
    return Assessment(
        findings[0].verdict,
        reasons,
        rms(scores),
        rms(errors),
        scores,
        errors,
        findings=findings,
        limit=good_error(columns),
        interval=error_interval(rms(errors), fit.error),
    )


def _about_the_stage(fit: ScanFit) -> Finding:
    if fit.is_steady:
        return Finding("steady", "good")
    kind = "jitter_undone" if fit.is_shifted else "jitter_left" if fit.jitter else "jumps"
    return Finding(kind, "good", {"pixels": fit.jitter})
