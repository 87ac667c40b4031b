"""How thick another program should make its volume."""

import math

from tiltwright.reconstruct.position import Position
from tiltwright.reconstruct.settings import Placement
from tiltwright.workflow.project.history import Project


def volume_thickness(project: Project, positioned: bool) -> int:
    """Return an even thickness in raw pixels.

    A program that is not told the position needs room for the slab as it lies.
    """
    box, slab = project.placement, Position.assessed(project.assessment)
    rows, columns = project.alignment.aligned_shape(project.series.view_shape)
    thickness: float = columns
    if box.thickness and positioned:
        thickness = box.thickness
    elif box.thickness:
        thickness = box.thickness + 2 * abs(box.height) + _rise(rows, box.pitch) + _rise(columns, box.pretilt)
    elif slab is not None:
        thickness = slab.depth_in(box if positioned else Placement(), (rows, columns))
    return 2 * max(int(thickness / 2 + 0.5), 1)


def _rise(length: int, degrees: float) -> float:
    return length * abs(math.tan(math.radians(degrees)))
