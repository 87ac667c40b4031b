"""The volumes of a document, and what the next is to be made from."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from weakref import WeakSet

from tiltwright.io.atomic import inputs_of, safe_name
from tiltwright.io.reading import open_views
from tiltwright.io.volume import read_volume
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.ctf import Ctf
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.reconstruct.settings import Placement, VolumeSettings
from tiltwright.workflow.document.runner import Runner
from tiltwright.workflow.project.drawings import Grid
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.volume.dual import SecondAxis, open_second_axis, pair_axes
from tiltwright.workflow.volume.make import Volume, reconstruct
from tiltwright.workflow.volume.pictures import is_matter_dark
from tiltwright.workflow.volume.saved import grid_of_saved
from tiltwright.workflow.volume.source import Source

Basis = tuple[Alignment, Placement, Ctf | None]
"""What of the project a volume depends on."""


@dataclass(frozen=True, eq=False)
class NamedVolume:
    name: str
    signal: str
    """The name of the series or channel that it shows."""
    data: Array
    grid: Grid
    look: tuple[bool, bool]
    """Whether its matter is shown dark, and whether the specimen is a slab."""
    made_from: Basis | None = None
    """None for one that was opened from a file."""
    made: Volume | None = None


def look_of(views: PreparedSeries) -> tuple[bool, bool]:
    return is_matter_dark(views), views.specimen.has_faces


class Volumes:
    def __init__(self, runner: Runner, commit: Callable[[Project], None], changed: Callable[[], None]) -> None:
        self._runner, self._commit, self._changed = runner, commit, changed
        self._project: Project | None = None
        self._prepared: PreparedSeries | None = None
        self._settings = VolumeSettings(denoise=True)
        self._is_binning_chosen = False
        self.channels: dict[str, PreparedSeries] = {}
        """The series' other signals, by name."""
        self.channel: PreparedSeries | None = None
        """The one of them that is being worked on, or None for the series itself."""
        self.second: SecondAxis | None = None
        self.by_name: dict[str, NamedVolume] = {}
        """Oldest first."""
        self.volume: NamedVolume | None = None
        """The one that is being worked on."""
        self._on_disk: WeakSet[NamedVolume] = WeakSet()
        self._exported_from: Basis | None = None
        self._paired_with: Alignment | None = None

    def follow(self, project: Project | None, prepared: PreparedSeries | None) -> None:
        """The document's state has changed. Other views start over."""
        before, self._project, self._prepared = self._prepared, project, prepared
        if before is None or prepared is None or before.series.data is not prepared.series.data:
            self._settings = replace(self._settings, binning=1 if prepared is None else prepared.binning)
            self._is_binning_chosen = False
            self.channel, self.second, self.volume, self.by_name, self.channels = None, None, None, {}, {}
        self._settings = self.settings  # undo may have moved the position

    def source(self) -> Source:
        assert self._project is not None and self._prepared is not None
        return Source(self._project, self._prepared, self.channel)

    @property
    def outdated(self) -> bool:
        project = self._project
        if self.volume is None or self.volume.made_from is None or project is None:
            return False
        return _basis(project) != self.volume.made_from

    @property
    def settings(self) -> VolumeSettings:
        """The algorithm stays from one specimen to the next; the placement is the project's."""
        project = self._project
        return self._settings.placed(Placement() if project is None else project.placement)

    @property
    def signals(self) -> list[str]:
        """The name of the series, and those of its channels."""
        return [] if self._project is None else [self._project.series.name, *self.channels]

    @property
    def signal(self) -> str:
        """The one that is being worked on."""
        return self.channel.series.name if self.channel else next(iter(self.signals), "")

    @property
    def unsaved(self) -> list[NamedVolume]:
        """The volumes that are in memory alone. Of each signal, only the one in use counts."""
        return [each for each in self.one_of_each_signal() if each.made is not None and each not in self._on_disk]

    @property
    def is_exported(self) -> bool:
        """Whether a volume has been written from the alignment and position as they are now."""
        return self._project is not None and self._exported_from == _basis(self._project)

    def set_settings(self, settings: VolumeSettings) -> None:
        project, moved = self._project, settings.placement != self.settings.placement
        self._is_binning_chosen |= settings.binning != self._settings.binning
        self._settings = settings
        if project is not None and moved:
            self._commit(replace(project, placement=settings.placement))
        self._changed()

    def suggest_binning(self, binning: int) -> None:
        """One that suits the noise, unless the user has chosen their own."""
        if self._prepared is not None and not self._is_binning_chosen:
            self._settings = replace(self._settings, binning=max(binning, self._prepared.binning))
            self._changed()

    def reconstruct(self, signals: Sequence[str] = ()) -> None:
        """Into memory, by default the signal that is being worked on. Only a volume of the same name is replaced."""
        settings, chosen = self.settings, self.signal
        makers = [self._maker(signal) for signal in signals or [chosen]]

        def work(progress: Progress) -> list[NamedVolume]:
            made = []
            for (source, make), part in zip(makers, _shares(progress, len(makers)), strict=True):
                volume, views = make(part, None), source.views
                assert volume.data is not None
                name = _name_for(source, settings, is_dual and source.channel is None)
                made_from, grid = _basis(source.project), Grid.of(volume.box)
                made.append(NamedVolume(name, views.series.name, volume.data, grid, look_of(views), made_from, volume))
            return made

        is_dual = self.second is not None
        self._runner.run(
            "Reconstructing", work, lambda made: self._add(*sorted(made, key=lambda each: each.signal == chosen))
        )

    def reconstruct_all(self) -> None:
        self.reconstruct(self.signals)

    def ready(self, signal: str) -> NamedVolume | None:
        """The signal's volume in use, if it is of the alignment and position as they are now."""
        project = self._project
        now = None if project is None else _basis(project)
        return next(
            (each for each in self.one_of_each_signal() if each.signal == signal and each.made_from == now), None
        )

    def files_in(self, folder: Path) -> dict[str, Path]:
        return {signal: folder / f"{safe_name(signal)}.volume.mrc" for signal in self.signals}

    def export(self, files: Mapping[str, Path], done: Callable[[tuple[str, ...]], None] = lambda _: None) -> None:
        """Write each signal's volume to its file. One that is not `ready` is reconstructed straight into it."""
        project = self.source().project
        every_series = project.series, *(each.series for each in self.channels.values())
        inputs = [file for series in every_series for file in inputs_of(series)]
        data_type = self.settings.data_type
        plans = [(path, self.ready(signal), self._maker(signal)[1]) for signal, path in files.items()]

        def work(progress: Progress) -> tuple[str, ...]:
            notes = list[str]()
            for (path, ready, make), part in zip(plans, _shares(progress, len(plans)), strict=True):
                if ready is None or ready.made is None:
                    notes += make(part, path).notes
                else:
                    ready.made.write(path, inputs, data_type)
            return tuple(dict.fromkeys(notes))

        def written(notes: tuple[str, ...]) -> None:
            self._on_disk.update(ready for _, ready, _ in plans if ready is not None)
            self._exported_from = _basis(project)
            self._changed()
            done(notes)

        self._runner.run("Exporting", work, written)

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
            self._add(replace(volume, name=next(name for name in names if name not in self.by_name)))

        self._runner.run(f"Opening {path.name}", work, done)

    def choose(self, name: str) -> None:
        """Work on this volume, and on its signal."""
        self._work_on(self.by_name[name])
        self._changed()

    def choose_signal(self, signal: str) -> None:
        self.channel = self.channels.get(signal)
        self.volume = next((each for each in self.one_of_each_signal() if each.signal == signal), self.volume)
        self._changed()

    def discard(self, name: str) -> None:
        if self.by_name.pop(name) is self.volume:
            self._work_on(next(reversed(self.by_name.values()), None))
        self._changed()

    def one_of_each_signal(self) -> list[NamedVolume]:
        """The volume that is being worked on, and the newest of every other series or channel; by age of signal."""
        return list({each.signal: each for each in (*self.by_name.values(), *filter(None, [self.volume]))}.values())

    def open_channels(self, paths: Sequence[Path]) -> None:
        source, taken = self.source(), self.signals[:1]

        def work(progress: Progress) -> dict[str, PreparedSeries]:
            opened: dict[str, PreparedSeries] = {}
            for path, part in zip(paths, _shares(progress, len(paths)), strict=True):
                views = open_views(path)
                name = f"{views.name} ({path.parent.name})" if views.name in (*taken, *opened) else views.name
                opened[name] = source.with_channel(views.replace(name=name), part).views
            return opened

        def done(opened: dict[str, PreparedSeries]) -> None:
            self.channels |= opened
            self.choose_signal(self.signal)

        self._runner.run("Reading the channels", work, done)

    def remove_channel(self, signal: str) -> None:
        """Remove a channel with its volumes."""
        del self.channels[signal]
        self.by_name = {name: each for name, each in self.by_name.items() if each.signal != signal}
        self._work_on(next(reversed(self.by_name.values()), None))
        self._changed()

    def open_second_axis(self, path: Path) -> None:
        source = replace(self.source(), channel=None)

        def done(second: SecondAxis) -> None:
            self._paired_with, self.second = source.alignment, second
            self.choose_signal(self.signals[0])

        self._runner.run("Matching the second axis", lambda progress: open_second_axis(source, path, progress), done)

    def drop_second_axis(self) -> None:
        self.second = None
        self._changed()

    def _maker(self, signal: str) -> tuple[Source, Callable[[Progress, Path | None], Volume]]:
        """Work for a thread. A second axis belongs to the series' own signal."""
        source, settings = replace(self.source(), channel=self.channels.get(signal)), self.settings
        second, paired_with = self.second if source.channel is None else None, self._paired_with

        def make(progress: Progress, out: Path | None) -> Volume:
            paired = second
            if second is not None and source.alignment != paired_with:
                paired, progress = pair_axes(source, second.source, progress.part(0, 0.3)), progress.part(0.3, 1)
            return reconstruct(source, settings, progress, out, second=paired)

        return source, make

    def _add(self, *volumes: NamedVolume) -> None:
        for volume in volumes:
            self.by_name.pop(volume.name, None)
            self.by_name[volume.name] = volume
        self._work_on(volumes[-1])
        self._changed()

    def _work_on(self, volume: NamedVolume | None) -> None:
        self.volume, self.channel = volume, None if volume is None else self.channels.get(volume.signal)


def _basis(project: Project) -> Basis:
    return project.alignment, project.placement, project.ctf


def _shares(progress: Progress, count: int) -> list[Progress]:
    return [progress.part(done / count, (done + 1) / count) for done in range(count)]


def _name_for(source: Source, settings: VolumeSettings, is_dual: bool) -> str:
    """Such as "iron SIRT, entry 2"."""
    half = "" if settings.views == "all" else f", {settings.views} views"
    method = settings.method.upper() + ", two axes" * is_dual + half + ", plain" * (not settings.denoise)
    return f"{source.views.series.name} {method}, entry {source.project.current}"
