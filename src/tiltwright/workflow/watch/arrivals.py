"""Which files of a folder that is being filled can be used now, and at what angles."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tiltwright.io.angles import parse_range, read_angles
from tiltwright.io.companions import AGREEMENT_DEGREES, angle_files, find_mdoc
from tiltwright.io.folder import read_folder, read_views, view_files
from tiltwright.io.handover.dose import with_exposures
from tiltwright.io.lazy import reading
from tiltwright.io.mdoc import read_mdoc, with_mdoc_geometry
from tiltwright.io.reading import USER, with_user_values
from tiltwright.io.recorded import with_files, with_value
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.exposure import SCHEMES, is_scheme, ranks
from tiltwright.model.series import TiltSeries
from tiltwright.model.turns import difference

SETTLE_SECONDS = 0.3
"""A file must stay unchanged this long before it is read."""
UNFILLED_SECONDS = 15.0
"""A file must rest this long if it ends in zeros where others do not, since it may have been made and not yet filled.
"""
TILT_SECONDS = 2.0
"""No microscope tilts and exposes faster. Files that were written at shorter intervals are copies, in any order."""


@dataclass(frozen=True)
class Stamp:
    """One version of a file."""

    path: Path
    size: int
    modified: int


@dataclass(frozen=True)
class AngleSource:
    values: tuple[float, ...]
    words: str
    file: Path | None = None


@dataclass(frozen=True)
class Arrived:
    """The views that can be used now. Two are equal if they give the same series."""

    stamps: tuple[Stamp, ...]
    angles: AngleSource | None
    """One for each of `stamps`; None leaves them to the files' headers and names."""
    planned: int | None = field(compare=False)
    waiting: tuple[str, ...] = field(compare=False)
    """Why each of the other files cannot be used yet."""

    @property
    def complete(self) -> bool:
        return len(self.stamps) == self.planned and not self.waiting


@dataclass
class _Sighting:
    stamp: Stamp
    since: float
    problem: str | None = None
    """None until it has been read; empty if it is sound."""
    ends_in_zeros: bool = False


class Arrivals:
    """`angles` is FIRST:LAST:STEP, or a list that may still be growing; by default, whatever the folder offers."""

    def __init__(
        self,
        folder: Path,
        angles: str | None,
        axis: float | None,
        clock: Callable[[], float] = time.monotonic,
        order: str | None = None,
    ) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Give the folder in which a file appears for each tilt.")
        self.folder, self._axis, self._clock, self._order = folder, axis, clock, order
        if order is not None and not is_scheme(order) and not Path(order).expanduser().is_file():
            raise InputError(f"{order} is neither a tilt scheme nor a file. Choose from: {', '.join(SCHEMES)}.")
        self._range: AngleSource | None = None
        self._given: Path | None = None
        if angles is not None and Path(angles).expanduser().is_file():
            self._given = Path(angles).expanduser().absolute()
            if self._given.stat().st_size:
                _read_list(self._given)
        elif angles is not None:
            self._range = AngleSource(tuple(parse_range(angles, 0)), USER)
        self._sightings: dict[Path, _Sighting] = {}
        self._listed: AngleSource | None = None
        self._written_ahead: int | None = None
        self.paired_by_order = False
        """Whether the last `series` took its angles from a list, in the order of the files' names."""

    def poll(self) -> Arrived:
        with reading(self.folder.name):
            stamps = [stamp for stamp in map(_stamp, view_files(self.folder)) if stamp is not None]
        now, before = self._clock(), self._sightings
        self._sightings = {
            stamp.path: known if (known := before.get(stamp.path)) and known.stamp == stamp else _Sighting(stamp, now)
            for stamp in stamps
        }
        for sighting in self._sightings.values():
            if sighting.problem is None and now - sighting.since >= SETTLE_SECONDS:
                self._read(sighting)
        listed = self._range or self._current_list()
        if self._range and len(stamps) > len(self._range.values):
            raise InputError(
                f"{self.folder.name} has {len(stamps)} views, but only {len(self._range.values)} angles were given. "
                "Start again with the right ones, or move any file that is no view out of the folder."
            )
        zeros_are_usual = 2 * sum(each.ends_in_zeros for each in self._sightings.values()) >= len(stamps)
        ready, waiting = [], []
        for place, sighting in enumerate(self._sightings.values()):
            unfilled = sighting.ends_in_zeros and not zeros_are_usual and now - sighting.since < UNFILLED_SECONDS
            if sighting.problem is None or unfilled:
                waiting.append(f"{sighting.stamp.path.name} is still being written.")
            elif sighting.problem:
                waiting.append(sighting.problem)
            elif listed and place >= len(listed.values):
                waiting.append(f"{listed.words} has no angle for {sighting.stamp.path.name} yet.")
            else:
                ready.append(place)
        angles = listed and AngleSource(tuple(listed.values[place] for place in ready), listed.words, listed.file)
        return Arrived(tuple(stamps[place] for place in ready), angles, self._planned(listed, stamps), tuple(waiting))

    def series(self, arrived: Arrived) -> TiltSeries:
        with reading(self.folder.name):
            series = read_folder(self.folder, [stamp.path for stamp in arrived.stamps])
        mdoc = find_mdoc(self.folder)
        with suppress(InputError):  # it may be half-written, and gives only the axis and the pixel size here
            series = with_mdoc_geometry(series, read_mdoc(mdoc)) if mdoc else series
        listed, self.paired_by_order = arrived.angles, False
        # An .mdoc that we found ourselves pairs angles with files by order, which is less sure than their own.
        if listed and self._follows_the_plan(series):
            series = with_files(series, listed.file) if listed.file else series
        elif listed and (series.angles is None or mdoc is None or listed.file != mdoc or listed.file == self._given):
            series = with_value(series, "angles", np.array(listed.values), listed.words)
            series, self.paired_by_order = with_files(series, listed.file) if listed.file else series, True
        return self._with_order(with_user_values(series, axis=self._axis), arrived.stamps)

    def _with_order(self, series: TiltSeries, stamps: Sequence[Stamp]) -> TiltSeries:
        """The order of exposure: the user's, else the .mdoc's, else that in which the files were written."""
        series = with_exposures(series)
        if self._order is not None and series.angles is not None:
            return with_user_values(series, order=self._order)
        seconds = np.array([stamp.modified for stamp in stamps]) / 1e9
        if series.exposure_order is None and len(stamps) > 1 and np.diff(np.sort(seconds)).min() >= TILT_SECONDS:
            return with_value(series, "exposure_order", ranks(seconds), "the times at which the files were written")
        return series

    def _follows_the_plan(self, series: TiltSeries) -> bool:
        """Whether the files' own angles are all among the listed ones. Views seldom come in the order of a plan."""
        plan = self._range or self._listed
        if plan is None or series.angles is None:
            return False
        distances = abs(difference(series.angles[:, None], np.array(plan.values)))
        return bool(distances.min(axis=1).max() <= AGREEMENT_DEGREES)

    def _read(self, sighting: _Sighting) -> None:
        try:
            with reading(sighting.stamp.path.name):
                view = read_views(sighting.stamp.path, [sighting.stamp.path]).view(0)
            sighting.problem, sighting.ends_in_zeros = "", not view[-1].any()
        except InputError as error:
            sighting.problem = str(error)

    def _current_list(self) -> AngleSource | None:
        """The list as it is now, or as it was last readable."""
        candidates = [self._given] if self._given else [*angle_files(self.folder), find_mdoc(self.folder)]
        for file in filter(None, candidates):
            with suppress(InputError, OSError):
                self._listed = _read_list(file)
                break
        return self._listed

    def _planned(self, listed: AngleSource | None, stamps: list[Stamp]) -> int | None:
        """How many views there will be: as many as the angles, if those were written ahead and not view by view."""
        if listed is None:
            return None
        count, written = len(listed.values), _stamp(listed.file) if listed.file else None
        if written is None or count >= len(stamps) + 2 or (len(stamps) > 2 and written.modified < stamps[-2].modified):
            self._written_ahead = count
        return count if self._written_ahead == count and count >= len(stamps) else None


def _stamp(path: Path) -> Stamp | None:
    try:
        status = path.stat()
    except OSError:  # renamed since the listing
        return None
    return Stamp(path, status.st_size, status.st_mtime_ns)


def _read_list(file: Path) -> AngleSource:
    values: Array = read_mdoc(file).angles if file.suffix.lower() == ".mdoc" else read_angles(file)[0]
    return AngleSource(tuple(values), file.name, file)
