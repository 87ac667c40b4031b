"""Switching a project's local motion off and on, and the places at which it is shown."""

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.report.summary import lineage

PLACES_A_SIDE = 9
OF_BOX, OF_VIEW = 0.8, 0.9
"""How far the places reach. Further out the motion was not measured, only carried on."""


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
    """Return the note for a step that fits a rigid specimen, from `start`."""
    if start.motion is None:
        return ()
    return ("This fit is rigid, so the local motion was dropped. The method “local” finds it again.",)


def box_in_specimen(alignment: Alignment) -> tuple[Array, Array]:
    """The motion's box: its half edges (u, v, w) as the columns of a matrix, and its centre."""
    assert alignment.motion is not None
    view = int(np.argmin(abs(alignment.tilts)))
    to_box = alignment.motion.to_box[view]
    edges = np.linalg.inv(to_box[:, :3] @ alignment.as_seen(np.eye(3))[:, view].T)
    return edges, -edges @ to_box[:, 3]


def mid_plane(alignment: Alignment, view_shape: tuple[int, int]) -> Array:
    """(points, 3): a grid of specimen points, halfway through the depth over which the motion was found."""
    edges, centre = box_in_specimen(alignment)
    half_view = np.array(alignment.aligned_shape(view_shape)[::-1]) / 2
    reach = np.minimum(OF_BOX, OF_VIEW * half_view / np.linalg.norm(edges[:, :2], axis=0))
    u, v = reach[:, None] * np.linspace(-1, 1, PLACES_A_SIDE)[np.indices((PLACES_A_SIDE,) * 2).reshape(2, -1)]
    return centre + np.column_stack([u, v]) @ edges[:, :2].T
