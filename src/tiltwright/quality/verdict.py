"""From measurements of an alignment to a verdict in plain words (docs/verdict.md)."""

from dataclasses import dataclass

import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.model.result import Verdict

LEAST_SIGNIFICANCE = 12.0
"""Correlating pure noise finds chance likenesses of about half this."""
GOOD_ERROR, POOR_ERROR = 0.6, 2.5
"""Pixels, in a view of up to `REFERENCE_SIDE`; larger views are allowed more in proportion."""
REFERENCE_SIDE = 768
_RANK = {"good": 0, "doubtful": 1, "poor": 2}


@dataclass(frozen=True, eq=False)
class Evidence:
    side: float
    """Of a view, in raw pixels."""
    tilts: Array
    """Of the views in use, in degrees."""
    errors: Array
    """Of the views in use, in raw pixels."""
    significance: float
    """How clearly a typical view resembles its prediction, in standard deviations."""
    unpredictable: Array
    """The tilts of views in use that fit far worse than their neighbours."""
    excluded_share: float
    out_of_order_share: float
    range_error: float
    """By what share the images would widen the range of tilts; 0 unless clearly."""
    tilt_departure: float
    """RMS degrees by which the refinement moved the tilts from the recorded ones."""
    overfilled: bool
    """Whether the specimen is wider than the view and yet not a slab."""
    unsettled: float
    """How far the last step of the refinement still moved the views, in raw pixels."""


def judge(evidence: Evidence) -> tuple[Verdict, tuple[str, ...]]:
    """The worst finding is the verdict, and comes first among the reasons."""
    findings = _about_the_data(evidence)
    if all(verdict != "poor" for verdict, _ in findings):
        findings += _about_the_alignment(evidence)
    findings.sort(key=lambda finding: -_RANK[finding[0]])
    return findings[0][0], tuple(reason for _, reason in findings)


def list_tilts(tilts: Array) -> str:
    shown = ", ".join(f"{tilt:.1f}°" for tilt in np.sort(tilts)[:8])
    return shown + (f" and {len(tilts) - 8} more" if len(tilts) > 8 else "")


def _about_the_data(evidence: Evidence) -> list[tuple[Verdict, str]]:
    """Faults that make any estimate of the error meaningless."""
    findings: list[tuple[Verdict, str]] = []
    if evidence.out_of_order_share > 0.2:
        reason = "Many views look more like some other view than like their neighbours in tilt."
        findings.append(("poor", f"{reason} The angles are probably in the wrong order, or from another series."))
    if evidence.significance < LEAST_SIGNIFICANCE:
        reason = "The views resemble each other no more than noise would."
        findings.append(("poor", f"{reason} Check that they are a tilt series, and check the angles and the axis."))
    if evidence.range_error and not findings:
        reason = f"The images show a {'wider' if evidence.range_error > 0 else 'narrower'} range of tilts than given."
        findings.append(("poor", f"{reason} The angles are probably from another series."))
    if evidence.tilt_departure > 2 and not findings:
        reason = f"The images put the tilts {evidence.tilt_departure:.1f}° from the angles given."
        findings.append(("poor" if evidence.tilt_departure > 3 else "doubtful", f"{reason} Are they this series'?"))
    if evidence.overfilled:
        findings.append(("doubtful", "The specimen overfills the view from all sides, so a slow drift cannot be seen."))
    if evidence.excluded_share > 0.25:
        reason = f"{evidence.excluded_share:.0%} of the views are excluded."
        findings.append(("poor" if evidence.excluded_share > 0.5 else "doubtful", reason))
    if len(evidence.tilts) < 7 or np.ptp(evidence.tilts) < 20:
        reason = f"{len(evidence.tilts)} views over {np.ptp(evidence.tilts):.0f}° are too few to check each other well."
        findings.append(("doubtful", reason))
    return findings


def _about_the_alignment(evidence: Evidence) -> list[tuple[Verdict, str]]:
    unit, error = max(evidence.side / REFERENCE_SIDE, 1.0), float(np.sqrt(np.mean(evidence.errors**2)))
    estimate = f"The estimated error is {error:.2f} px"
    findings: list[tuple[Verdict, str]] = [
        ("poor", f"{estimate}, which smears the volume.")
        if error > POOR_ERROR * unit
        else ("doubtful", f"{estimate}, enough to blur fine detail.")
        if error > GOOD_ERROR * unit
        else ("good", f"{estimate}.")
    ]
    strays = evidence.tilts[evidence.errors > max(POOR_ERROR * unit, 2 * error)]
    if len(strays):
        findings.append(("doubtful", f"Far off the rest: the views at {list_tilts(strays)}."))
    if len(unfit := np.setdiff1d(evidence.unpredictable, strays)) and error <= POOR_ERROR * unit:
        findings.append(("doubtful", f"The other views do not predict those at {list_tilts(unfit)}; exclude them?"))
    if evidence.unsettled > GOOD_ERROR * unit / 2:
        findings.append(("doubtful", "The refinement had not settled, so the error may be larger."))
    return findings
