"""What a finding suggests that the user change."""

from dataclasses import dataclass
from typing import Literal

from tiltwright.model.result import Assessment, Finding


@dataclass(frozen=True)
class Cure:
    """Just one of `axis`, `angles` and `exclude` is set."""

    words: str
    axis: float | None = None
    angles: tuple[float, ...] = ()
    exclude: tuple[int, ...] = ()


def cure_for(finding: Finding) -> Cure | None:
    if finding.kind == "axis":
        return Cure("Use that axis", axis=round(finding.figures["axis"], 1))
    if finding.angles:
        words = {"order": "Sort the angles", "radians": "Convert them to degrees", "turn": "Scale the angles"}
        return Cure(words[finding.kind], angles=finding.angles)
    if finding.views:
        return Cure("Exclude them" if len(finding.views) > 1 else "Exclude it", exclude=finding.views)
    return None


@dataclass(frozen=True)
class NextStep:
    words: str
    kind: Literal["cure", "align", "seed", "local", "angles"]
    cure: Cure | None = None


_CHECK_ANGLES, _SEED = NextStep("Check the angles", "angles"), NextStep("Seed points", "seed")
_NEXT_STEPS = {
    **dict.fromkeys(("order", "range", "tilts", "noise", "unjudged", "not_mirrored", "excluded"), _CHECK_ANGLES),
    **dict.fromkeys(("unconfirmed", "no_evidence", "bending", "saturated"), _SEED),
    "along": NextStep("Give the axis", "angles"),
    "rigid": NextStep("Follow the local motion", "local"),
}


def next_step(assessment: Assessment) -> NextStep | None:
    """The one thing to try after a verdict that is not good. None if Tiltwright can do no more, as for a cone beam."""
    findings = [each for each in assessment.findings if each.verdict != "good"]
    causes = [each for each in findings if each.kind != "error"]
    for finding in causes:
        if cure := cure_for(finding):
            return NextStep(cure.words, "cure", cure)
        if finding.kind in _NEXT_STEPS:
            return _NEXT_STEPS[finding.kind]
    return NextStep("Align automatically", "align") if findings and not causes else None
