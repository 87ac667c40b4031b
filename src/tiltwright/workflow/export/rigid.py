"""An alignment for the programs that know only a turn and a shift for each view."""

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.workflow.project.history import Project

_NEGLIGIBLE = 1e-6


def rigid_alignment(project: Project, holder: str) -> tuple[Alignment, list[str]]:
    """The nearest alignment of turns and shifts, and warnings. `holder` is their subject, such as "An .aln"."""
    series, alignment = project.series, project.alignment
    # A skew is half a turn of the view, which can be kept.
    turns = np.degrees(np.arctan2(-alignment.skews, 2 + alignment.stretches))
    zeros = np.zeros(len(alignment))
    rigid = alignment.replace(
        rotations=alignment.rotations + turns, magnifications=zeros + 1, stretches=zeros, skews=zeros
    )
    parts = {"magnification": alignment.magnifications - 1, "stretch": alignment.stretches, "skew": alignment.skews}
    warnings = []
    if lost := [name for name, values in parts.items() if np.abs(values[alignment.included]).max() > _NEGLIGIBLE]:
        rows, columns = alignment.aligned_shape(series.view_shape)
        cost = alignment_error(rigid, alignment, box_of_points((columns / 2, rows / 2, 0)))
        warnings.append(
            f"{holder} cannot hold the {' and '.join(lost)} of each view. Leaving that out costs {cost:.2f} px RMS "
            "over the field; the imod and stack formats keep it."
        )
    if series.imod_reverses_rows:
        warnings.append("This alignment refers to the rows as stored. IMOD reverses them when it converts this file.")
    return rigid, warnings
