"""Adding a slab's pre-tilt to the exported angles, for programs that cannot position a volume."""

from dataclasses import dataclass, replace

from tiltwright.model.messages import Message
from tiltwright.model.settings import Settings, setting
from tiltwright.workflow.project.history import Project

_NOTICEABLE = 2.0
"""Degrees."""


@dataclass(frozen=True)
class PretiltSettings(Settings):
    pretilt: bool = setting(False, "Level the slab", "Add the slab's pre-tilt to the angles, so that it lies flat.")


def pretilt_of(project: Project) -> float:
    """Return the pre-tilt of the volume's position if it has one, or else the one that was measured."""
    if project.placement.pretilt or project.assessment is None:
        return project.placement.pretilt
    return round(project.assessment.pretilt or 0.0, 2)


def levelled(project: Project) -> Project:
    """The same work, described with tilts that include the pre-tilt."""
    step, pretilt = project.step, pretilt_of(project)
    assessment = step.assessment
    if assessment is not None and assessment.pretilt is not None:
        assessment = replace(assessment, pretilt=assessment.pretilt - pretilt)
    alignment = step.alignment.replace(tilts=step.alignment.tilts + pretilt)
    turned = project.with_step(replace(step, alignment=alignment, assessment=assessment))
    return replace(turned, placement=replace(project.placement, pretilt=0.0))


def notes_on_pretilt(project: Project, format: str, is_added: bool) -> list[str]:
    pretilt = pretilt_of(project)
    if is_added:
        return [f"The angles include a pre-tilt of {pretilt:z.2f}°." if pretilt else "No pre-tilt is known to add."]
    cause = f"The slab is tilted by {pretilt:.1f}°. To make it lie flat,"
    offer = Message(
        f'{cause} give the setting {{"pretilt": True}}.',
        f"{cause} add --set {format}.pretilt=on.",
        f"{cause} tick “Level the slab”.",
    )
    return [offer] * (abs(pretilt) >= _NOTICEABLE)
