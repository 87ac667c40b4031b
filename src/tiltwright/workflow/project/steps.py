"""Running methods on a project."""

import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tiltwright.align.auto.fit import SAME_TRACK
from tiltwright.align.auto.method import has_unaided_outcome
from tiltwright.align.auto.outcome import UserMarkers
from tiltwright.align.auto.search import AXIS_DISAGREEMENT
from tiltwright.align.axis import principal_angle
from tiltwright.align.methods import METHODS, method_named
from tiltwright.judge.assess import assess
from tiltwright.model.alignment import Alignment
from tiltwright.model.messages import Message, kind_of
from tiltwright.model.parameters import placed_like
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment
from tiltwright.model.settings import Settings
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.project.history import Project, Step
from tiltwright.workflow.project.local_motion import note_on_dropping
from tiltwright.workflow.report.summary import lineage

QUICK = ("correlation", "pairwise", "mass", "contour")
"""These methods take a fraction of the time of `auto`."""
CLEARLY_WORSE, NOTICEABLE_LOSS = 1.5, 0.1
"""A factor, and pixels. The judge cannot be sure of a smaller rise in the error."""


def new_project(prepared: PreparedSeries) -> Project:
    """A project whose history holds only the unaligned series."""
    start = prepared.unaligned()
    blank = ", ".join(f"{tilt:g}°" for tilt in sorted(start.tilts[start.excluded]))
    notes = (*prepared.notes, *[f"Excluded the blank or blocked views at {blank}."] * bool(blank))
    history = (Step("unaligned", start, notes=notes),)
    return Project(prepared.series, history, preparation=prepared.settings, choices=prepared.choices)


def run_method(
    project: Project,
    prepared: PreparedSeries,
    name: str,
    settings: Settings | None,
    progress: Progress,
    may_defer: bool = False,
) -> Project:
    """Run a method from the current step, judge its result, and add it to the history.

    With `may_defer`, a quick method's result is left unjudged if that would have to wait for `auto`.
    """
    method, began = method_named(name), time.perf_counter()
    method.require_rows(prepared.series)
    settings = settings or method.settings()
    users: dict[str, object] = {"users": _user_markers(project)}
    markers = {"auto": users, "local": users | {"tracks": project.step.tracks}}.get(name, {})
    result = method.run(prepared.for_aligning, project.alignment.rigid, settings, progress.part(0, 0.9), **markers)
    if _axis_was_searched(project):
        result = replace(result, alignment=_on_principal_branch(result.alignment))
    # An alignment that was merely passed as `start` has no note of where it came from.
    if any(step.action == "imported" and step.notes for step in lineage(project)):
        result = replace(result, alignment=_in_frame_of(project.alignment, result.alignment))
    is_deferred = may_defer and name in QUICK and not has_unaided_outcome(prepared.for_aligning)
    assessment = None if is_deferred else assess(prepared, result.alignment, progress.part(0.9, 1), result.tracks)
    warning = () if assessment is None else _if_worse(project.step, prepared, assessment, progress.part(1, 1))
    is_rigid_fit = name not in ("auto", "local") and result.alignment.motion is None
    step = Step(
        name,
        result.alignment,
        settings.to_dict(),
        assessment=assessment,
        notes=(*result.notes, *note_on_dropping(project.alignment) * is_rigid_fit, *warning),
        curves=result.curves,
        tracks=project.step.tracks if result.tracks is None else result.tracks,
        seconds=time.perf_counter() - began,
        preparation=prepared.settings,
    )
    return replace(project.with_step(step), choices=prepared.choices)


def run_methods(
    project: Project, prepared: PreparedSeries, methods: Sequence[tuple[str, Settings]], progress: Progress
) -> Project:
    for done, (name, settings) in enumerate(methods):
        part = progress.part(done / len(methods), (done + 1) / len(methods))
        project = run_method(project, prepared, name, settings, part)
    return project


def is_by_method(step: Step) -> bool:
    """Whether a method made the step. One from a plugin counts even after that is uninstalled."""
    return step.action in METHODS or "plugin" in map(kind_of, step.notes)


def scored(project: Project, prepared: PreparedSeries, progress: Progress) -> Project:
    """The project with its current step judged."""
    step = project.step
    return project.with_assessment(step, step.assessment or assess(prepared, step.alignment, progress, step.tracks))


def _if_worse(start: Step, prepared: PreparedSeries, assessment: Assessment, progress: Progress) -> tuple[str, ...]:
    """A note, if the judge is sure that the alignment that the method began with was better."""
    if start.alignment.is_unaligned or assessment.error < NOTICEABLE_LOSS:
        return ()
    before = start.assessment or assess(prepared, start.alignment, progress, start.tracks)
    if assessment.error < max(CLEARLY_WORSE * before.error, before.error + NOTICEABLE_LOSS):
        return ()
    text = f"The step before was better: an estimated {before.error:.2f} px against {assessment.error:.2f} px."
    return (Message(f"{text} It is still in the history.", kind="doubt"),)


def _in_frame_of(start: Alignment, found: Alignment) -> Alignment:
    """`found` with the volume placed, turned and scaled as in `start`, in which particles may have been picked."""
    used = ~(start.excluded | found.excluded)
    if not used.any() or np.cos(np.radians(found.axis - start.axis)) < np.cos(np.radians(AXIS_DISAGREEMENT)):
        return found
    return placed_like(found, start)


def _user_markers(project: Project) -> UserMarkers | None:
    """The tracks that the user has placed points in, and those deleted on the way to the current step."""
    none = deleted = Tracks.empty(len(project.series))
    for before, step in pairwise(lineage(project)):
        if step.action == "manual" and before.tracks:
            deleted = deleted.joined(before.tracks.apart_from(step.tracks or none, SAME_TRACK))
    tracks = project.step.tracks or none
    seeds = tracks.subset(np.flatnonzero(tracks.fixed.any(axis=1)))
    return UserMarkers(seeds, deleted) if seeds or deleted else None


def _axis_was_searched(project: Project) -> bool:
    """Whether only methods have set the axis, so that nobody has chosen which way it points."""
    return project.series.axis is None and all(
        step.action == "unaligned" or is_by_method(step) for step in project.history
    )


def _on_principal_branch(alignment: Alignment) -> Alignment:
    return alignment if -90 < alignment.axis <= 90 else alignment.with_axis(principal_angle(alignment.axis))
