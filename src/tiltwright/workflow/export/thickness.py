"""How thick another program should make its volume."""

import numpy as np

from tiltwright.workflow.project.history import Project

_MARGIN = 1.5
"""The assessed thickness is that of the bulk, and nothing is known of the slab's height."""


def volume_thickness(project: Project, positioned: bool) -> int:
    """In raw pixels, and even. A program that is not told the position needs room for the slab as it lies."""
    box, assessment = project.placement, project.step.assessment
    rows, columns = project.alignment.aligned_shape(project.series.view_shape)
    thickness: float = columns
    if box.thickness and positioned:
        thickness = box.thickness
    elif box.thickness:
        thickness = box.thickness + 2 * abs(box.height) + _rise(rows, box.pitch) + _rise(columns, box.pretilt)
    elif assessment and assessment.thickness:
        slope = (assessment.pretilt or 0) - (box.pretilt if positioned else 0)
        thickness = _MARGIN * assessment.thickness + _rise(columns, slope)
    return 2 * max(int(thickness / 2 + 0.5), 1)


def _rise(length: int, degrees: float) -> float:
    return float(length * abs(np.tan(np.radians(degrees))))
