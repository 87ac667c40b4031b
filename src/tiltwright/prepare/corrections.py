"""The one ordered list of corrections of the raw views, for aligning, showing, reconstructing and exporting alike."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path

from tiltwright.model.arrays import Array, Mask
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.dead_pixels import describe_dead_pixels, find_dead_pixels
from tiltwright.prepare.defects import remove_hot_pixels, replace_invalid_pixels
from tiltwright.prepare.flats import FlatField
from tiltwright.prepare.paganin import Paganin
from tiltwright.prepare.rings import find_rings
from tiltwright.prepare.settings import PreparationSettings


@dataclass(eq=False)
class View:
    """One view on its way through the corrections, in the detector's coordinates and values."""

    index: int
    pixels: Array
    invalid: int = 0
    """How many NaN or infinite pixels were replaced."""
    hot: int = 0


@dataclass(frozen=True, eq=False)
class Correction:
    apply: Callable[[View], None]
    change: str = ""
    """What it does to every view, as a clause. Empty if it may leave the views as they are."""
    note: str = ""
    """A sentence for the user."""
    files: tuple[Path, ...] = ()
    """What it was read from, besides the series."""
    checksum: int = 0
    """A checksum of the images that it applies, if those can change while the views stay the same."""


@dataclass(frozen=True, eq=False)
class Corrections:
    """The corrections that one series needs, in order."""

    series: TiltSeries
    steps: tuple[Correction, ...] = ()
    found_by: tuple[object, ...] = ()
    """The entries of `IN_ORDER` that found something to correct."""

    @classmethod
    def of(
        cls, series: TiltSeries, settings: PreparationSettings, progress: Progress, only: Collection[object] = ()
    ) -> "Corrections":
        """Each is worked out from the views as the earlier ones leave them. `only` picks from `IN_ORDER`."""
        corrections = cls(series)
        for find in IN_ORDER:
            if (not only or find in only) and (step := find(corrections, settings, progress)):
                corrections = cls(series, (*corrections.steps, step), (*corrections.found_by, find))
        return corrections

    def then(self, step: Correction) -> "Corrections":
        return replace(self, steps=(*self.steps, step))

    def view(self, index: int, raw: Array | None = None) -> View:
        """One corrected view. `raw`, a float32 array that may be overwritten, saves reading it."""
        view = View(index, self.series.view(index) if raw is None else raw)
        for step in self.steps:
            step.apply(view)
        return view


def flats_and_darks(before: Corrections, settings: PreparationSettings, progress: Progress) -> Correction | None:
    field = FlatField.of(before.series, settings)
    if field is None:
        return None
    change, note = "flats and darks were applied", field.describe()
    return Correction(lambda view: field.apply(view.pixels, view.index), change, note, field.files, field.checksum)


def bad_pixels(before: Corrections, settings: PreparationSettings, progress: Progress) -> Correction:
    return repair_of(find_dead_pixels(before.series, progress) if settings.hot_pixels else None, settings.hot_pixels)


def repair_of(dead: Mask | None, hot_pixels: bool) -> Correction:
    def repair(view: View) -> None:
        view.invalid = replace_invalid_pixels(view.pixels, dead)
        view.hot = remove_hot_pixels(view.pixels) if hot_pixels else 0

    if dead is None:
        return Correction(repair)
    return Correction(repair, "dead pixels were repaired", describe_dead_pixels(dead))


def rings(before: Corrections, settings: PreparationSettings, progress: Progress) -> Correction | None:
    found = find_rings(before.series, lambda index: before.view(index).pixels, settings.rings, progress)
    if found is None:
        return None
    return Correction(lambda view: found.remove(view.pixels), "rings were removed", found.describe())


def phase(before: Corrections, settings: PreparationSettings, progress: Progress) -> Correction | None:
    if not settings.paganin:
        return None
    paganin = Paganin.of(before.series, settings)
    return Correction(lambda view: paganin.apply(view.pixels), "the phase was retrieved", paganin.describe())


IN_ORDER = (flats_and_darks, bad_pixels, rings, phase)
"""Paganin's filter comes last, since it would spread every defect over its neighbours."""
