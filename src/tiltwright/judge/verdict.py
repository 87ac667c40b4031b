"""From measurements of an alignment to findings, the worst of which is the verdict (docs/verdict.md)."""

from dataclasses import dataclass

import numpy as np

from tiltwright.judge.cone import Cone
from tiltwright.judge.witness import DistantViews
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, rms
from tiltwright.model.result import Finding

LEAST_SIGNIFICANCE = 12.0
"""Correlating pure noise finds chance likenesses of about half this."""
LEAST_DISTANT = 5.0
"""Standard errors by which distant views must predict better than nothing. Aligning pure noise gives less."""
MOST_ALONG = 0.5
"""The share by which parallax along the axis may exceed that across it. Noise gives a smooth specimen half of this."""
GOOD_ERROR, POOR_ERROR = 0.5, 2.5
"""Pixels, in a view of up to `REFERENCE_SIDE`; larger views are allowed more in proportion."""
REFERENCE_SIDE = 768
MANY_EXCLUDED, MOST_EXCLUDED = 0.25, 0.5  # shares of the views that make a result doubtful, and poor
FEWEST_VIEWS, LEAST_RANGE = 7, 20.0
MANY_OUT_OF_ORDER = 0.2  # the share of views like some distant view above which the angles' order is blamed
ODD_TILTS, FOREIGN_TILTS = 2.0, 3.0  # RMS degrees from the recorded tilts that make a result doubtful, and poor
_RANK = {"poor": 0, "doubtful": 1, "good": 2}


@dataclass(frozen=True, eq=False)
class Evidence:
    side: float
    """The side of a view, in raw pixels."""
    alignment: Alignment
    errors: Array
    """The estimated error of each raw view, in raw pixels; NaN for an excluded one."""
    confirmed: bool
    """Whether the reference is sure enough for any alignment to be called good."""
    bending: float
    """The part of the error that is a deformation of the specimen which the reference does not follow either."""
    motion: float
    """RMS pixels of the local motion that the reference follows; 0 if it has none."""
    error_if_rigid: float
    """The error that the alignment would have without its local motion."""
    significance: float
    """How clearly a typical view resembles its prediction, in standard deviations."""
    unpredictable: Array
    """Views in use that fit far worse than their neighbours."""
    out_of_order_share: float
    range_error: float
    """The share by which the images would widen the range of tilts; 0 unless clearly."""
    tilt_departure: float
    """RMS degrees by which the refinement moved the tilts from the recorded ones."""
    other_axis: float | None
    """The axis that the images favour, if that is far from the alignment's."""
    about_angles: list[Finding]
    distant: DistantViews
    """What distant views say of the reference."""
    cone: Cone | None
    scale: Finding | None = None
    saturation: Finding | None = None


def good_error(side: float) -> float:
    return GOOD_ERROR * max(side / REFERENCE_SIDE, 1.0)


def findings_from(evidence: Evidence) -> tuple[Finding, ...]:
    """The worst first. A cause comes before its effects, and one that is poor leaves the error meaningless."""
    findings = _about_the_input(evidence)
    if not _any_poor(findings):
        findings = _about_the_alignment(evidence) + findings
    return worst_first(findings)


def worst_first(findings: list[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: _RANK[finding.verdict]))


def error_finding(error: float, side: float) -> Finding:
    good = good_error(side)
    poor = good * POOR_ERROR / GOOD_ERROR
    return Finding("error", "poor" if error > poor else "doubtful" if error > good else "good", {"pixels": error})


def _any_poor(findings: list[Finding]) -> bool:
    return any(finding.verdict == "poor" for finding in findings)


def _about_the_input(evidence: Evidence) -> list[Finding]:
    alignment, findings = evidence.alignment, _wrong_input(evidence)
    if (share := float(alignment.excluded.mean())) > MANY_EXCLUDED:
        findings.append(Finding("excluded", "poor" if share > MOST_EXCLUDED else "doubtful", {"share": share}))
    tilts = alignment.tilts[alignment.included]
    if are_too_few(tilts) and not _any_poor(findings):
        findings.append(Finding("too_few", "doubtful", {"views": len(tilts), "degrees": float(np.ptp(tilts))}))
    return findings


def _wrong_input(evidence: Evidence) -> list[Finding]:
    """Return only the first cause that is found, since each would bring on the signs of those after it."""
    if evidence.scale:
        return [evidence.scale]
    if _any_poor(evidence.about_angles):
        return list(evidence.about_angles)
    if evidence.saturation:
        return [evidence.saturation]
    if evidence.out_of_order_share > MANY_OUT_OF_ORDER and not evidence.confirmed:
        return [Finding("order", "poor")]
    if evidence.significance < LEAST_SIGNIFICANCE and not evidence.confirmed:
        return [Finding("noise", "poor")]
    if evidence.range_error:
        return [Finding("range", "poor", {"share": evidence.range_error})]
    if evidence.distant.significance < LEAST_DISTANT:
        return [Finding("no_evidence", "doubtful"), *evidence.about_angles]
    if evidence.distant.parallax_along > MOST_ALONG:
        return [Finding("along", "doubtful"), *evidence.about_angles]
    if (departure := evidence.tilt_departure) > ODD_TILTS:
        return [Finding("tilts", "poor" if departure > FOREIGN_TILTS else "doubtful", {"degrees": departure})]
    return list(evidence.about_angles)


def _about_the_alignment(evidence: Evidence) -> list[Finding]:
    good, error = good_error(evidence.side), rms(evidence.errors)
    poor = good * POOR_ERROR / GOOD_ERROR
    overall = error_finding(error, evidence.side)
    findings = [overall]
    if evidence.other_axis is not None:
        figures = {"axis": evidence.other_axis, "given": evidence.alignment.axis}
        # A wrong axis that costs accuracy is a fault of the input, however little it costs in a thin specimen.
        findings.insert(0, Finding("axis", "poor" if error > good else "doubtful", figures))
    elif evidence.cone is not None and evidence.cone.error > good / 2:
        degrees = float(np.degrees(2 * np.arctan(evidence.side / 2 / evidence.cone.distance)))
        verdict = error_finding(max(error, evidence.cone.error), evidence.side).verdict
        return [Finding("cone", verdict, {"degrees": degrees, "pixels": evidence.cone.error}), overall]
    elif evidence.motion > good / 2 and evidence.alignment.motion is None:
        findings.append(Finding("rigid", overall.verdict, {"pixels": evidence.motion}))
    elif evidence.bending > good / 2:
        findings.append(Finding("bending", overall.verdict, {"pixels": evidence.bending}))
    elif not evidence.confirmed and overall.verdict != "good":
        findings.append(Finding("unconfirmed", "doubtful"))
    if evidence.alignment.motion is not None and evidence.motion and evidence.error_if_rigid > 1.1 * error:
        findings.append(Finding("motion", "good", {"pixels": evidence.motion, "without": evidence.error_if_rigid}))
    strays = np.flatnonzero(evidence.errors > max(poor, 2 * error))
    if len(strays):
        findings.append(Finding("strays", "doubtful", views=tuple(strays.tolist())))
    if len(unfit := np.setdiff1d(evidence.unpredictable, strays)) and error <= poor:
        findings.append(Finding("unpredictable", "doubtful", views=tuple(unfit.tolist())))
    return findings


def are_too_few(tilts: Array) -> bool:
    """Whether views at these tilts cannot check each other."""
    return len(tilts) < FEWEST_VIEWS or bool(np.ptp(tilts) < LEAST_RANGE)
