"""The volumes of a document, and what the next is to be made from."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from tiltwright.io.reading import open_views
from tiltwright.io.volume import read_volume
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.settings import Placement, VolumeSettings
from tiltwright.workflow.document.runner import Runner
from tiltwright.workflow.project.drawings import Grid
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.volume.dual import SecondAxis, open_second_axis, pair_axes
from tiltwright.workflow.volume.make import Volume, reconstruct
from tiltwright.workflow.volume.saved import grid_of_saved
from tiltwright.workflow.volume.source import Source


@dataclass(frozen=True, eq=False)
class NamedVolume:
    name: str
    signal: str
    """The name of the series or channel that it shows."""
    data: Array
    grid: Grid
    look: tuple[bool, bool]
    """Whether its matter is shown dark, and whether the specimen fills the view."""
    made_from: tuple[Alignment, Placement] | None = None
    """None for one that was opened from a file."""


def look_of(views: PreparedSeries) -> tuple[bool, bool]:
    return views.preparation.contrast == "dark", views.specimen.fills_view


class Volumes:
    def __init__(self, runner: Runner, commit: Callable[[Project], None], changed: Callable[[], None]) -> None:
        self._runner, self._commit, self._changed = runner, commit, changed
        self._project: Project | None = None
        self._prepared: PreparedSeries | None = None
        self._settings = VolumeSettings()
        self.channel: PreparedSeries | None = None
        self.second: SecondAxis | None = None
        self.by_name: dict[str, NamedVolume] = {}
        """Oldest first."""
        self.volume: NamedVolume | None = None
        """The one that is being worked on."""
        self.message = ""
        self._paired_with: Alignment | None = None

    def follow(self, project: Project | None, prepared: PreparedSeries | None) -> None:
        """The document's state has changed. Other views start over."""
        before, self._project, self._prepared = self._prepared, project, prepared
        if before is None or prepared is None or before.series.data is not prepared.series.data:
            self._settings = replace(self._settings, binning=1 if prepared is None else prepared.binning)
            self.channel, self.second, self.volume, self.by_name, self.message = None, None, None, {}, ""
        if self._settings != self.settings:  # moved by undo, so the last message may speak of another position
            self._settings, self.message = self.settings, ""

    def source(self) -> Source:
        assert self._project is not None and self._prepared is not None
        return Source(self._project, self._prepared, self.channel)

    @property
    def outdated(self) -> bool:
        project = self._project
        if self.volume is None or self.volume.made_from is None or project is None:
            return False
        return (project.alignment, project.placement) != self.volume.made_from

    @property
    def settings(self) -> VolumeSettings:
        """The algorithm stays from one specimen to the next; the placement is the project's."""
        project = self._project
        return self._settings.placed(Placement() if project is None else project.placement)

    def set_settings(self, settings: VolumeSettings, message: str | None = None) -> None:
        project, moved = self._project, settings.placement != self.settings.placement
        self._settings = settings
        if project is not None and moved:
            self._commit(replace(project, placement=settings.placement))
        self.message = self.message if message is None else message
        self._changed()

    def reconstruct(self, out: Path | None = None) -> None:
        """Straight into a file, or else into memory, where it replaces only a volume of the same name."""
        source, second, paired_with = self.source(), self.second, self._paired_with
        settings = self.settings

        def work(progress: Progress) -> Volume:
            paired = second
            if second is not None and source.alignment != paired_with:
                paired, progress = pair_axes(source, second.source, progress.part(0, 0.3)), progress.part(0.3, 1)
            return reconstruct(source, settings, progress, out, second=paired)

        def done(volume: Volume) -> None:
            depth, rows, columns = volume.box.shape
            made = f"{columns} x {rows} x {depth} voxels by {volume.facts()['Method']}."
            self.message = " ".join([f"Wrote {out.name}: {made}" if out else made, *volume.notes])
            if volume.data is None:
                self._changed()
                return
            name, grid = _name_for(source, settings, second is not None), Grid.of(volume.box)
            made_from = source.alignment, settings.placement
            self._add(NamedVolume(name, source.views.series.name, volume.data, grid, look_of(source.views), made_from))

        self._runner.run("Reconstructing", work, done)

    def open(self, path: Path) -> None:
        """Add a volume that was saved earlier."""
        source = self.source()

        def work(progress: Progress) -> NamedVolume:
            data, (stem, named_by_us, _) = read_volume(path), path.name.partition(".volume.")
            signal = stem if named_by_us else source.prepared.series.name
            return NamedVolume(
                path.name, signal, data, grid_of_saved(path, data.shape, source), look_of(source.prepared)
            )

        def done(volume: NamedVolume) -> None:
            names = (volume.name + f" ({number})" * (number > 1) for number in itertools.count(1))
            self.message = f"Opened {path.name}."
            self._add(replace(volume, name=next(name for name in names if name not in self.by_name)))

        self._runner.run(f"Opening {path.name}", work, done)

    def choose(self, name: str) -> None:
        self.volume, self.message = self.by_name[name], ""
        self._changed()

    def discard(self, name: str) -> None:
        if self.by_name.pop(name) is self.volume:
            self.volume, self.message = next(reversed(self.by_name.values()), None), ""
        self._changed()

    def one_of_each_signal(self) -> list[NamedVolume]:
        """The volume that is being worked on, and the newest of every other series or channel; by age of signal."""
        return list({each.signal: each for each in (*self.by_name.values(), *filter(None, [self.volume]))}.values())

    def open_channel(self, path: Path) -> None:
        source = self.source()

        def done(made: Source) -> None:
            self._use(made.channel, None, f"Reconstruct now gives {path.name}, with this alignment.")

        self._runner.run(f"Reading {path.name}", lambda progress: source.with_channel(open_views(path), progress), done)

    def open_second_axis(self, path: Path) -> None:
        source = replace(self.source(), channel=None)

        def done(second: SecondAxis) -> None:
            self._paired_with = source.alignment
            self._use(None, second, f"{second.describe()} Reconstruct now merges both axes.")

        self._runner.run("Matching the second axis", lambda progress: open_second_axis(source, path, progress), done)

    def use_series_alone(self) -> None:
        self._use(None, None, "")

    def _add(self, volume: NamedVolume) -> None:
        self.by_name.pop(volume.name, None)
        self.volume = self.by_name[volume.name] = volume
        self._changed()

    def _use(self, channel: PreparedSeries | None, second: SecondAxis | None, message: str) -> None:
        self.channel, self.second, self.message = channel, second, message
        self._changed()


def _name_for(source: Source, settings: VolumeSettings, is_dual: bool) -> str:
    """Such as "iron SIRT, entry 2"."""
    half = "" if settings.views == "all" else f", {settings.views} views"
    method = settings.method.upper() + ", two axes" * is_dual + half
    return f"{source.views.series.name} {method}, entry {source.project.current}"
