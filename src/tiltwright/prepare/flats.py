"""Taking off the dark current, and dividing by the beam as it was when each view was taken."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tiltwright.io.calibration import read_calibration
from tiltwright.io.lazy import checksum
from tiltwright.model.arrays import Array
from tiltwright.model.series import TiltSeries, TimedFlat
from tiltwright.prepare.settings import PreparationSettings


@dataclass(frozen=True, eq=False)
class FlatField:
    flats: tuple[TimedFlat, ...]
    """The sets of flats, in order of time."""
    dark: Array | None
    files: tuple[Path, ...]
    scale: float = 1.0
    """The exposure of a view over that of a flat."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, series: TiltSeries, settings: PreparationSettings) -> "FlatField | None":
        """Flats and darks that the settings name win over the series' own. None if there are none at all."""
        flat_sets, flat_files = read_calibration(settings.flats, "flat", series)
        dark_sets, dark_files = read_calibration(settings.darks, "dark", series)
        given, darks = ([each.mean for each in sets if each.mean is not None] for sets in (flat_sets, dark_sets))
        mean = np.mean(given, axis=0) if given else series.flat
        times = np.linspace(-0.5, len(series) - 0.5, len(given))
        flats = tuple(map(TimedFlat, times, given)) or series.timed_flats
        if len(flats) < 2 or not settings.beam_drift:
            flats = () if mean is None else (TimedFlat(0.0, mean),)
        dark = np.mean(darks, axis=0) if darks else series.dark
        notes = tuple(note for each in (*flat_sets, *dark_sets) for note in each.notes)
        field = cls(flats, dark, flat_files + dark_files, settings.flat_scale, notes)
        return field if flats or dark is not None else None

    def apply(self, view: Array, index: int) -> None:
        """Correct a view in place. A pixel that the beam does not reach becomes NaN."""
        if self.dark is not None:
            view -= self.dark
        if self.flats:
            beam = self.scale * (self._flat_at(index) - (0 if self.dark is None else self.dark))
            view /= np.where(beam > 0, beam, np.nan).astype(np.float32)

    @property
    def checksum(self) -> int:
        images = [flat.image for flat in self.flats] + ([] if self.dark is None else [self.dark])
        return checksum(np.array([checksum(image) for image in images], np.uint32))

    def describe(self) -> str:
        followed = [f"Followed the beam in time between {len(self.flats)} sets of flats."] * (len(self.flats) > 1)
        scaled = [f"Scaled the flats by {self.scale:g}."] * (self.scale != 1 and bool(self.flats))
        return " ".join([*self.notes, *followed, *scaled])

    def _flat_at(self, index: int) -> Array:
        place = float(np.interp(index, [flat.time for flat in self.flats], range(len(self.flats))))
        earlier, share = int(place), np.float32(place % 1)
        if not share:
            return self.flats[earlier].image
        return (1 - share) * self.flats[earlier].image + share * self.flats[earlier + 1].image
