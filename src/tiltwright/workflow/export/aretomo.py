"""The .aln that AreTomo reconstructs from, and the defoci that it corrects with."""

from tiltwright.io.aretomo import aln_text
from tiltwright.io.handover.defocus import aretomo_defocus_text
from tiltwright.io.handover.patches import Patches
from tiltwright.workflow.export.ctf import complete_ctf
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.export.losses import cost_of
from tiltwright.workflow.export.rigid import rigid_alignment, turns_and_shifts, warnings_on_rows
from tiltwright.workflow.export.thickness import volume_thickness


def write_aln(job: Job) -> list[str]:
    project, series, patches = job.project, job.project.series, None
    if project.alignment.motion is None:
        turned, warnings = rigid_alignment(project, "An .aln")
    else:
        turned = turns_and_shifts(project.alignment)
        patches = Patches.fitted(project.alignment, turned, series.view_shape)
        warnings = [
            "The local motion is in the .aln's local block, which moves all depths alike. That costs "
            f"{cost_of(patches.added_to(turned)[0], project):.2f} px RMS through the specimen; a program that ignores "
            f"the block loses {cost_of(turned, project):.2f} px.",
            *warnings_on_rows(series),
        ]
    thickness = volume_thickness(project, positioned=False)
    job.file(".aln").write_text(aln_text(turned, series.view_shape, patches, thickness, job.pretilt), newline="\n")
    if project.ctf is not None:
        ctf, borrowed = complete_ctf(project.ctf, turned, at_origin=False)
        job.file("_CTF.txt").write_text(aretomo_defocus_text(ctf), newline="\n")
        warnings += borrowed
    return warnings
