"""What it costs, in pixels, that a format holds less than the alignment."""

import numpy as np

from tiltwright.io.handover.foreign_motion import rms_length
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.quality.markers import box_of_points, marker_residuals
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.project.local_motion import box_in_specimen, mid_plane


def specimen_points(project: Project, alignment: Alignment) -> Array:
    """(points, 3) in the frame of `alignment`: spread over the field, and through the depth if there is motion."""
    view_shape, assessment = project.series.view_shape, project.step.assessment
    if alignment.motion is None:
        rows, columns = alignment.aligned_shape(view_shape)
        return box_of_points((columns / 2, rows / 2, 0))
    upwards = box_in_specimen(alignment)[0][:, 2]
    if assessment and assessment.thickness:  # the motion's box has room to spare
        upwards *= assessment.thickness / 2 / np.linalg.norm(upwards)
    return np.concatenate([mid_plane(alignment, view_shape) + w * np.sqrt(0.5) * upwards for w in (-1, 0, 1)])


def cost_of(held: Alignment, project: Project) -> float:
    """The RMS residual that perfect markers would show under `held`, if the project's alignment is right."""
    return rms_length(marker_residuals(held, _perfect_markers(project)))


def cost_of_one_depth(project: Project) -> float:
    """`cost_of` reconstructing from the aligned views along straight rays."""
    alignment = project.alignment
    straight = Alignment.unaligned(alignment.tilts).excluding(alignment.excluded)
    raw = _perfect_markers(project)
    return rms_length(
        marker_residuals(straight, np.where(np.isnan(raw), raw, alignment.to_aligned(np.nan_to_num(raw))))
    )


def _perfect_markers(project: Project) -> Array:
    alignment, view_shape = project.alignment, project.series.view_shape
    raw = alignment.project(specimen_points(project, alignment))
    if alignment.motion is not None:  # which means nothing beyond the views
        raw[(abs(raw) > np.array(view_shape[::-1]) / 2).any(axis=-1)] = np.nan
    return raw
