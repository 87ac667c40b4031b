"""Handing an alignment over to other programs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from tiltwright.io.aretomo import aln_text
from tiltwright.io.atomic import atomic_files, inputs_of, safe_name
from tiltwright.io.imod import tlt_text
from tiltwright.io.stacks import write_stack
from tiltwright.model.arrays import Array, centred
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.model.region import require_pixels_in
from tiltwright.prepare.levels import as_bytes, contrast_of
from tiltwright.prepare.resample import bin_image, binned_shape, sample_spline, spline_coefficients
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.workflow.export_imod import corrected_views, dead_pixels_of, write_imod_folder
from tiltwright.workflow.project import Project

MOVIE_SIDE = 640
MOVIE_SECONDS = 5


@dataclass(frozen=True)
class Format:
    summary: str
    write: Callable[[Project, Path, Progress], list[str]]
    """Writes into a staging folder inside the destination, and returns warnings."""


@dataclass(frozen=True)
class Exported:
    files: tuple[Path, ...]
    warnings: tuple[str, ...]
    """What the format could not hold, or what its reader must know."""


def export_project(
    project: Project,
    out: Path | str,
    format: str,
    progress: Progress | None = None,
    before_replacing: Callable[[Sequence[Path]], object] | None = None,
) -> Exported:
    """Write the current alignment into the folder `out`: all of the format's files, or none."""
    if format not in FORMATS:
        raise InputError(f"There is no format called {format!r}. Choose from: {', '.join(FORMATS)}.")
    if not len(project.alignment.included):
        raise InputError(f"Every view of {project.series.name} is excluded. Bring some back before exporting.")
    with atomic_files(out, inputs_of(project.series)) as staging:
        warnings = FORMATS[format].write(project, staging, progress or Progress())
        files = tuple(Path(out) / file.name for file in sorted(staging.iterdir()))
        if before_replacing is not None:
            before_replacing(files)
    if project.crop is not None and format in ("imod", "aretomo"):
        warnings.append("These files align the whole views; only stacks, movies and volumes are cropped.")
    if project.placement.is_positioned and format in ("imod", "aretomo"):
        warnings.append("These files leave the slab as it lies; only Tiltwright's own volumes are positioned.")
    return Exported(files, tuple(warnings))


def write_aligned_stack(project: Project, path: Path, progress: Progress) -> list[str]:
    """The views in use, by ascending tilt, in the detector's values, with a .tlt of the same name."""
    alignment = project.alignment
    shape = (len(alignment.included), *map(len, _kept_pixels(project, 1)))
    write_stack(path, _aligned_views(project, 1, progress), shape, project.series.pixel_size)
    path.with_suffix(".tlt").write_text(tlt_text(alignment.tilts[alignment.included]), newline="\n")
    return []


def _kept_pixels(project: Project, binning: int) -> tuple[Array, Array]:
    """The centred, binned y of each row and x of each column of the cropped, aligned views."""
    shape = binned_shape(project.alignment.aligned_shape(project.series.view_shape), binning)
    rows, columns = require_pixels_in(project.crop, shape, binning)
    return centred(shape[0])[rows], centred(shape[1])[columns]


def _aligned_views(project: Project, binning: int, progress: Progress) -> Iterator[Array]:
    alignment, (ys, xs) = project.alignment, _kept_pixels(project, binning)
    views = corrected_views(project, alignment.included, dead_pixels_of(project, progress), progress)
    for index, view in zip(alignment.included, views, strict=True):
        border = np.median(np.concatenate([view[0], view[-1], view[:, 0], view[:, -1]]))
        spline = spline_coefficients(bin_image(view, binning))
        yield sample_spline(spline, alignment.cameras[index], alignment.shifts[index] / binning, xs, ys, border)


def _named(project: Project, folder: Path, ending: str) -> Path:
    return folder / (safe_name(project.series.name) + ending)


def _write_aretomo(project: Project, folder: Path, progress: Progress) -> list[str]:
    series, alignment = project.series, project.alignment
    _named(project, folder, ".aln").write_text(aln_text(alignment, series.view_shape), newline="\n")
    parts = {"magnification": alignment.magnifications - 1, "stretch": alignment.stretches, "skew": alignment.skews}
    warnings = []
    if lost := [name for name, values in parts.items() if np.abs(values[alignment.included]).max() > 1e-6]:
        zeros = np.zeros(len(alignment))
        kept = alignment.replace(magnifications=zeros + 1, stretches=zeros, skews=zeros)
        rows, columns = alignment.aligned_shape(series.view_shape)
        cost = alignment_error(kept, alignment, box_of_points((columns / 2, rows / 2, 0)))
        warnings.append(
            f"An .aln cannot hold the {' and '.join(lost)} of each view. Leaving that out costs {cost:.2f} px RMS "
            "over the field; the imod and stack formats keep it."
        )
    if series.imod_reverses_rows:
        warnings.append("The .aln refers to the rows as stored. IMOD reverses them when it converts this file.")
    return warnings


def _write_csv(project: Project, folder: Path, progress: Progress) -> list[str]:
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
    _named(project, folder, "_views.csv").write_text("".join(",".join(row) + "\n" for row in (list(columns), *rows)))
    return []


def _write_movie(project: Project, folder: Path, progress: Progress) -> list[str]:
    alignment, frames = project.alignment, []
    views = _aligned_views(project, -(-max(map(len, _kept_pixels(project, 1))) // MOVIE_SIDE), progress)
    for tilt, view in zip(alignment.tilts[alignment.included], views, strict=True):
        frames.append(Image.fromarray(as_bytes(view, contrast_of(view, 0.002))))
        size = max(frames[-1].width // 24, 10)
        ImageDraw.Draw(frames[-1]).text((4, 2), f"{tilt:+z.1f}°", 255, font_size=size, stroke_width=1, stroke_fill=0)
    milliseconds = int(np.clip(1000 * MOVIE_SECONDS / len(frames), 20, 200))
    file = _named(project, folder, "_aligned.gif")
    frames[0].save(file, save_all=True, append_images=frames[1:], duration=milliseconds, loop=0)
    return []


def _stack_writer(suffix: str) -> Callable[[Project, Path, Progress], list[str]]:
    return lambda project, folder, progress: write_aligned_stack(
        project, _named(project, folder, f"_aligned{suffix}"), progress
    )


FORMATS = {
    "imod": Format("A folder that IMOD reconstructs from", write_imod_folder),
    "aretomo": Format("AreTomo's .aln", _write_aretomo),
    "stack": Format("The aligned stack as MRC, with its .tlt", _stack_writer(".mrc")),
    "tiff": Format("The aligned stack as TIFF, with its .tlt", _stack_writer(".tif")),
    "movie": Format("The aligned series as an animated GIF", _write_movie),
    "csv": Format("A table with one row for each view", _write_csv),
}
