"""The second series of a dual-axis acquisition (Haroon 2015, section 4.2.4)."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tiltwright.align.volumes import register_volumes
from tiltwright.io.reading import open_series
from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.box import VolumeBox
from tiltwright.reconstruct.merge import Registration, Tomogram
from tiltwright.workflow.project.file import load_project
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.steps import new_project, run_method
from tiltwright.workflow.volume.preview import preview_volume
from tiltwright.workflow.volume.source import Source


@dataclass(frozen=True, eq=False)
class SecondAxis:
    source: Source
    registration: Registration

    def describe(self) -> str:
        step, name = self.source.project.step, self.source.project.series.name
        verdict = [f"The alignment of {name} is {step.assessment.verdict}."] if step.assessment else []
        carried = step.notes if step.action == "imported" and step.tracks is not None else ()
        return " ".join([*verdict, self.registration.describe(), *carried])


def open_second_axis(first: Source, path: Path, progress: Progress) -> SecondAxis:
    """Open the second axis from the project of the second series, or from the series itself, which is then aligned
    automatically.
    """
    if path.suffix.lower() == ".json":
        second = Source.of(load_project(path), progress.part(0, 0.7))
    else:
        series = open_series(path)
        if series.angles is None:
            raise InputError(f"{series.name} has no tilt angles. Align it first, and give its project file instead.")
        _require_other_views(first.project.series, series)  # before the slow alignment
        settings = first.project.preparation.undrawn
        prepared = PreparedSeries(series, settings, progress.part(0, 0.1))
        second = Source(run_method(new_project(prepared), prepared, "auto", None, progress.part(0.1, 0.7)), prepared)
    return pair_axes(first, second, progress.part(0.7, 1))


def pair_axes(first: Source, second: Source, progress: Progress) -> SecondAxis:
    """Register two aligned series, and give the second the landmarks of the first unless it has its own."""
    _require_other_views(first.project.series, second.project.series)
    sizes = first.project.series.pixel_size, second.project.series.pixel_size
    scale = sizes[0] / sizes[1] if sizes[0] and sizes[1] else 1.0
    registration = register_volumes(_small(first, progress), _small(second, progress), scale, progress)
    tracks = first.project.step.tracks
    if tracks is not None and len(tracks) and second.project.step.tracks is None:
        carried = carry_landmarks(tracks, first.alignment, registration, second)
        note = f"Carried {len(carried)} landmarks over from {first.project.series.name}."
        step = Step(
            "imported", second.alignment, assessment=second.project.step.assessment, notes=(note,), tracks=carried
        )
        second = replace(second, project=second.project.with_step(step))
    return SecondAxis(second, registration)


def carry_landmarks(tracks: Tracks, alignment: Alignment, registration: Registration, second: Source) -> Tracks:
    """Return where the landmarks of the first series lie in the raw views of the second."""
    sound = tracks.positions[np.sum(tracks.seen & ~alignment.excluded, axis=1) >= 3]
    points = triangulate(alignment, sound) @ registration.matrix[:3, :3].T + registration.matrix[:3, 3]
    positions = second.alignment.project(points)
    seen = (abs(positions) < np.array(second.project.series.view_shape[::-1]) / 2).all(axis=-1)
    seen &= ~second.alignment.excluded
    positions = np.where(seen[..., None], positions, np.nan)[seen.sum(axis=1) >= 3]
    diameter = tracks.diameter and tracks.diameter * float(np.linalg.norm(registration.matrix[:3, 0]))
    return Tracks(positions, np.zeros(positions.shape[:2], bool), diameter)


def _require_other_views(first: TiltSeries, second: TiltSeries) -> None:
    same_shape = tuple(first.data.shape) == tuple(second.data.shape)
    if same_shape and all(np.array_equal(first.view(index), second.view(index)) for index in range(len(first))):
        raise InputError(f"{second.name} holds the same views as the first axis. Give the series about the other axis.")


def _small(source: Source, progress: Progress) -> Tomogram:
    volume, binning = preview_volume(source.prepared, source.alignment, progress.silent(), side=128)
    depth, rows, columns = volume.shape
    box = VolumeBox((rows, columns), range(rows), range(columns), depth, binning)
    return Tomogram(volume / binning, box.to_specimen, source.alignment.tilts[source.alignment.included])
