"""Switching a project's local motion off and on, and the figures that show it."""

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.report.summary import lineage

PLACES_A_SIDE = 9
REACH = 0.8
"""Of the motion's box, whose margins lie beyond the specimen."""


def with_motion(project: Project) -> Alignment | None:
    """The current alignment with its local motion, even if the user has switched that off. None if there is none."""
    for step in reversed(lineage(project)):
        if (motion := step.alignment.motion) is not None:
            return step.alignment if step is project.step else project.alignment.replace(motion=motion)
        if step.action != "manual":
            break
    return None


def is_switched_off(project: Project) -> bool:
    return project.alignment.motion is None and with_motion(project) is not None


def note_on_dropping(start: Alignment) -> tuple[str, ...]:
    """For a step that fits a rigid specimen, from `start`."""
    if start.motion is None:
        return ()
    return ("This fit is rigid, so the local motion was dropped. The method “local” finds it again.",)


def mid_plane(alignment: Alignment) -> Array:
    """(points, 3): specimen points in a square grid, halfway through the depth over which the motion was found."""
    assert alignment.motion is not None
    view = int(np.argmin(abs(alignment.tilts)))
    to_box, to_seen = alignment.motion.to_box[view], alignment.as_seen(np.eye(3))[:, view].T
    u, v = np.linspace(-REACH, REACH, PLACES_A_SIDE)[np.indices((PLACES_A_SIDE,) * 2).reshape(2, -1)]
    return np.linalg.solve(to_box[:, :3] @ to_seen, np.array([u, v, np.zeros_like(u)]) - to_box[:, 3:]).T


def distances_moved(alignment: Alignment) -> Array:
    """(points, views): how far the points of `mid_plane` lie from where a rigid specimen would have them."""
    return np.linalg.norm(alignment.displacements(mid_plane(alignment)), axis=-1)
