"""An alignment for the programs that know only a turn and a shift for each view."""

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.series import TiltSeries
from tiltwright.workflow.export.losses import cost_of
from tiltwright.workflow.project.history import Project

_NEGLIGIBLE = 1e-6


def turns_and_shifts(alignment: Alignment) -> Alignment:
    """The nearest alignment that has nothing else."""
    # A skew is half a turn of the view, which can be kept.
    turns = np.degrees(np.arctan2(-alignment.skews, 2 + alignment.stretches))
    zeros = np.zeros(len(alignment))
    return alignment.rigid.replace(
        rotations=alignment.rotations + turns, magnifications=zeros + 1, stretches=zeros, skews=zeros
    )


def rigid_alignment(project: Project, holder: str) -> tuple[Alignment, list[str]]:
    """`turns_and_shifts`, and warnings. `holder` is their subject, such as "An .aln"."""
    alignment, rigid = project.alignment, turns_and_shifts(project.alignment)
    parts = {"magnification": alignment.magnifications - 1, "stretch": alignment.stretches, "skew": alignment.skews}
    lost = [name for name, values in parts.items() if np.abs(values[alignment.included]).max() > _NEGLIGIBLE]
    lost += ["local motion"] * (alignment.motion is not None)
    warnings = []
    if lost:
        keeper = "IMOD export and the aligned stack keep" if alignment.motion is None else "IMOD export keeps"
        warnings.append(
            f"{holder} cannot hold the {' and '.join(lost)} of each view. Leaving that out costs "
            f"{cost_of(rigid, project):.2f} px RMS over the field; the {keeper} it."
        )
    return rigid, warnings + warnings_on_rows(project.series)


def warnings_on_rows(series: TiltSeries) -> list[str]:
    warning = "This alignment refers to the rows as stored. IMOD reverses them when it converts this file."
    return [warning] if series.imod_reverses_rows else []
