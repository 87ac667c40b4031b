"""What a finding suggests that the user change."""

from dataclasses import dataclass

from tiltwright.model.result import Finding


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
