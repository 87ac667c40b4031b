"""The aligned views, as a stack or as a movie."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from tiltwright.io.imod import tlt_text
from tiltwright.io.stacks import write_stack
from tiltwright.model.arrays import Array, centred
from tiltwright.model.progress import Progress
from tiltwright.model.region import require_pixels_in
from tiltwright.prepare.levels import as_bytes, contrast_of
from tiltwright.prepare.resample import bin_image, binned_shape, sample_spline, spline_coefficients
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.export.losses import cost_of_one_depth
from tiltwright.workflow.export.raw import corrected_views
from tiltwright.workflow.project.history import Project

MOVIE_SIDE = 640
MOVIE_SECONDS = 5


def write_aligned_stack(project: Project, path: Path, progress: Progress) -> list[str]:
    """The views in use, by ascending tilt, in the detector's values, with a .tlt of the same name."""
    alignment = project.alignment
    shape = (len(alignment.included), *map(len, _kept_pixels(project, 1)))
    write_stack(path, _aligned_views(project, 1, progress), shape, project.series.pixel_size)
    path.with_suffix(".tlt").write_text(tlt_text(alignment.tilts[alignment.included]), newline="\n")
    if alignment.motion is None:
        return []
    return [
        "The views are corrected for local motion at the specimen's middle depth. What differs above and below it "
        f"costs {cost_of_one_depth(project):.2f} px RMS; Tiltwright's volumes and the IMOD export keep that too."
    ]


def write_movie(job: Job) -> list[str]:
    project, alignment, frames = job.project, job.project.alignment, []
    views = _aligned_views(project, -(-max(map(len, _kept_pixels(project, 1))) // MOVIE_SIDE), job.progress)
    for tilt, view in zip(alignment.tilts[alignment.included], views, strict=True):
        frames.append(Image.fromarray(as_bytes(view, contrast_of(view, 0.002))))
        size = max(frames[-1].width // 24, 10)
        ImageDraw.Draw(frames[-1]).text((4, 2), f"{tilt:+z.1f}°", 255, font_size=size, stroke_width=1, stroke_fill=0)
    milliseconds = int(np.clip(1000 * MOVIE_SECONDS / len(frames), 20, 200))
    file = job.file("_aligned.gif")
    frames[0].save(file, save_all=True, append_images=frames[1:], duration=milliseconds, loop=0, comment="Tiltwright")
    return []


def _kept_pixels(project: Project, binning: int) -> tuple[Array, Array]:
    """The centred, binned y of each row and x of each column of the cropped, aligned views."""
    shape = binned_shape(project.alignment.aligned_shape(project.series.view_shape), binning)
    rows, columns = require_pixels_in(project.crop, shape, binning)
    return centred(shape[0])[rows], centred(shape[1])[columns]


def _aligned_views(project: Project, binning: int, progress: Progress) -> Iterator[Array]:
    alignment, (ys, xs) = project.alignment, _kept_pixels(project, binning)
    views = corrected_views(project, alignment.included, progress)
    for index, view in zip(alignment.included, views, strict=True):
        border = np.median(np.concatenate([view[0], view[-1], view[:, 0], view[:, -1]]))
        spline = spline_coefficients(bin_image(view, binning))
        yield sample_spline(spline, alignment.view(index, binning), xs, ys, border)
