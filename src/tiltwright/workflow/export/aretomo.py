"""The .aln that AreTomo reconstructs from."""

from tiltwright.io.aretomo import aln_text
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.export.rigid import rigid_alignment


def write_aln(job: Job) -> list[str]:
    alignment, warnings = rigid_alignment(job.project, "An .aln")
    job.file(".aln").write_text(aln_text(alignment, job.project.series.view_shape), newline="\n")
    return warnings
