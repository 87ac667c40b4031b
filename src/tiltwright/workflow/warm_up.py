"""Compiling the kernels ahead of their first use.

numba compiles a kernel for the types that it is called with. Running the real work on tiny series finds those types,
so no list of signatures can go stale.
"""

import os

import numpy as np

from tiltwright.align.contour.method import align_by_contour
from tiltwright.align.contour.settings import ContourSettings
from tiltwright.align.total_variation import refine_by_total_variation
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.deform import deformed
from tiltwright.simulate.specimens import particle
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.steps import new_project, run_method
from tiltwright.workflow.volume.make import reconstruct
from tiltwright.workflow.volume.source import Source


def compile_kernels() -> None:
    """Leave every usual kernel in numba's cache, first those that one click needs."""
    quiet = Progress()
    taken = acquire(particle(64, radius=0.32), np.arange(-70, 71, 7), (64, 64), Stage(shift=2))
    views = np.array(taken.series.data, np.float32)
    views[0, 5, 5] = np.nan  # so that there is something to repair
    prepared = PreparedSeries(taken.series.replace(data=views, axis=0), progress=quiet)

    project = run_method(new_project(prepared), prepared, "auto", None, quiet)
    reconstruct(Source(project, prepared), VolumeSettings(), quiet)
    refine_by_total_variation(prepared, project.alignment, False, quiet)
    for settings in (VolumeSettings(fourier=True), VolumeSettings("sart", 1), VolumeSettings("tv", 1)):
        reconstruct(Source(project, prepared), settings, quiet)
    moving = project.with_step(Step("manual", deformed(taken.truth, (64, 64, 32), 1)))
    for settings in (VolumeSettings(), VolumeSettings("sart", 1)):
        reconstruct(Source(moving, prepared), settings, quiet)
    align_by_contour(prepared, prepared.unaligned(), ContourSettings(), quiet)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)  # the window comes first
    compile_kernels()
