"""The geometry and the score of every view, as CSV."""

import numpy as np

from tiltwright.io.spreadsheets import csv_text
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.export.losses import cost_of


def write_table(job: Job) -> list[str]:
    project = job.project
    alignment, assessment = project.alignment, project.step.assessment
    unknown = np.full(len(alignment), np.nan)
    columns = {
        "view": np.arange(len(alignment)) + 1,
        "excluded": alignment.excluded,
        "recorded_deg": project.series.unaligned().tilts,
        "tilt_deg": alignment.tilts,
        "rotation_deg": alignment.rotations,
        "shift_x_px": alignment.shifts[:, 0],
        "shift_y_px": alignment.shifts[:, 1],
        "magnification": alignment.magnifications,
        "stretch": alignment.stretches,
        "skew": alignment.skews,
        "score": assessment.view_scores if assessment else unknown,
        "error_px": assessment.view_errors if assessment else unknown,
    }
    rows = [
        [f"{value:.9g}" if np.isfinite(value) else "" for value in row] for row in np.transpose([*columns.values()])
    ]
    job.file("_views.csv").write_text(csv_text([columns, *rows]))
    if alignment.motion is None:
        return []
    return [f"The table leaves out the local motion, which costs {cost_of(alignment.rigid, project):.2f} px RMS."]
