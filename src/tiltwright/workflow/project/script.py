"""The Python that repeats a history, through the public API."""

import textwrap
from typing import Any

import numpy as np

from tiltwright.align.methods import all_methods
from tiltwright.io.handover.dose import given_order
from tiltwright.io.members import with_member
from tiltwright.model.alignment import GLOBAL_PART, Alignment
from tiltwright.model.messages import Message, kind_of
from tiltwright.model.series import TiltSeries
from tiltwright.model.settings import Settings
from tiltwright.workflow.project.history import Project, Step
from tiltwright.workflow.report.summary import lineage

STOPPED = Message("Stopped early: this is the best alignment that it had found.", kind="unrepeatable")
PAINTED = Message("The outlines were painted by hand.", kind="unrepeatable")
"""A step with either note cannot be run again, so the script holds its numbers."""


def as_script(project: Project, layer_name: str | None = None) -> str:
    """The steps that lead to the current entry. A series with no file is taken from the layer `layer_name`."""
    chain = lineage(project)
    chain = chain[max((place for place, step in enumerate(chain) if step.action == "unaligned"), default=0) :]
    blocks = ["import numpy as np\n\nimport tiltwright", _opening(project.series, layer_name)]
    for before, step in zip([None, *chain], chain, strict=False):
        blocks.append(_repeat(project, step, None if before is None else before.alignment))
    if not blocks[-1].endswith("project.alignment"):
        preparation = _chosen(project.preparation)
        blocks.append(_call("project", "align_series", "series, 'none', start=alignment", preparation=preparation))
    volume = _call("volume", "reconstruct_volume", "project", settings=_chosen(project.placement))
    blocks.append("print(project.assessment.verdict, project.assessment.error)\n" + textwrap.indent(volume, "# "))
    return "\n\n".join(blocks) + "\n"


def _opening(series: TiltSeries, layer_name: str | None) -> str:
    known = {name: getattr(series, name) for name in ("angles", "axis", "pixel_size")}
    if series.path is None:
        data = f"viewer.layers[{layer_name or series.name!r}].data"
        return "# This series has no file: run the script in napari's console.\n" + _call(
            "series", "TiltSeries", data, **known
        )
    given = {name: value for name, value in known.items() if series.is_given(name)}
    if series.is_given("exposure_order"):
        given["order"] = given_order(series)
    return _call("series", "open_series", repr(str(with_member(series.path, series.member))), **given)


def _repeat(project: Project, step: Step, start: Alignment | None) -> str:
    alignment = step.alignment
    if step.action == "unaligned" and alignment.excluding(alignment.excluded, False) == project.series.unaligned():
        return "alignment = series.unaligned()" + _exclusions(project.series.unaligned(), alignment)
    if start is not None and step.action in all_methods() and "unrepeatable" not in map(kind_of, step.notes):
        settings = _chosen(all_methods()[step.action].settings.from_dict(step.settings))
        preparation = _chosen(step.preparation or project.preparation)
        first = f"series, {step.action!r}, start=alignment"
        return (
            _call("project", "align_series", first, settings=settings, preparation=preparation)
            + "\nalignment = project.alignment"
        )
    comment = textwrap.fill(
        " ".join([f"{step.action.capitalize()}.", *step.notes]), 100, initial_indent="# ", subsequent_indent="# "
    )
    if start is not None and step.action == "manual" and alignment.motion in (None, start.motion):
        switched_off = "\nalignment = alignment.replace(motion=None)" * (alignment.motion != start.motion)
        return comment + switched_off + _corrections(start, alignment) + _exclusions(start, alignment)
    numbers = {name: getattr(alignment, name) for name in GLOBAL_PART}
    if alignment.motion is None:
        return f"{comment}\n{_call('alignment', 'Alignment', '', **numbers)}"
    motion = _call("motion", "Motion", "", **vars(alignment.motion))
    return f"{comment}\n{motion}\n{_call('alignment', 'Alignment', 'motion=motion', **numbers)}"


def _corrections(start: Alignment, end: Alignment) -> str:
    lines = ""
    for name in (each for each in GLOBAL_PART if each != "excluded"):
        change = getattr(end, name) - getattr(start, name)
        views = np.flatnonzero(change.reshape(len(start), -1).any(axis=1))
        if len(views):
            lines += (
                f"\n{name} = np.array(alignment.{name})"
                f"\n{name}[{_literal(views)}] += {_literal(change[views])}"
                f"\nalignment = alignment.replace({name}={name})"
            )
    return lines


def _exclusions(start: Alignment, end: Alignment) -> str:
    changes = ((end.excluded & ~start.excluded, ""), (start.excluded & ~end.excluded, ", False"))
    return "".join(
        f"\nalignment = alignment.excluding({_literal(np.flatnonzero(views))}{back})"
        for views, back in changes
        if views.any()
    )


def _chosen(settings: Settings) -> dict[str, Any] | None:
    """The settings that are not at their defaults."""
    defaults = type(settings)().to_dict()
    return {name: value for name, value in settings.to_dict().items() if value != defaults[name]} or None


def _call(target: str, function: str, first: str, **named: Any) -> str:
    arguments = [first] * bool(first) + [
        f"{name}={_literal(value)}" for name, value in named.items() if value is not None
    ]
    if len(", ".join(arguments)) > 70:
        return f"{target} = tiltwright.{function}(\n" + "".join(f"    {each},\n" for each in arguments) + ")"
    return f"{target} = tiltwright.{function}({', '.join(arguments)})"


def _literal(value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return repr(value)
    return textwrap.fill(repr(value.tolist()), 100, subsequent_indent=" " * 8, break_on_hyphens=False)
