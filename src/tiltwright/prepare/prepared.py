"""A series ready for the methods: its views as density, at any binning, raw or aligned."""

import threading
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from tiltwright.io.recorded import with_files
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.choices import Choices, basis_of
from tiltwright.prepare.corrections import Corrections, View, rings
from tiltwright.prepare.curtains import curtain_direction, without_curtains
from tiltwright.prepare.defects import without_filled_border
from tiltwright.prepare.density import Preparation, choose_preparation
from tiltwright.prepare.filters import filled_in
from tiltwright.prepare.mask import Patch, check_patches, unmasked_share
from tiltwright.prepare.pattern import fixed_pattern
from tiltwright.prepare.resample import bin_image, binned_shape, warp
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.prepare.shadows import find_shadows, without_shadow
from tiltwright.prepare.specimen import Shape

WORKING_PIXELS = 64 * 1024**2
WORKING_VIEW_PIXELS = 1100**2


class PreparedSeries:
    """Reads the series once and keeps a binned copy of it. Safe to share between threads."""

    def __init__(
        self,
        series: TiltSeries,
        settings: PreparationSettings | None = None,
        progress: Progress | None = None,
        earlier: Choices | None = None,
    ) -> None:
        """If the `earlier` choices were made for this series and these settings, views are read only when needed."""
        self.series = series
        self.settings = settings or PreparationSettings()
        self.binning = self.settings.binning or _working_binning(series)
        """The finest binning that is kept in memory."""
        self._stacks: dict[int, Array] = {}
        self._mask: tuple[Patch, ...] = ()
        """The mask that is filled in; only `for_aligning` has one."""
        self._striped: PreparedSeries | None = None
        self._lock = threading.Lock()
        wanted = replace(self.settings, rings="off") if earlier and not earlier.has_rings else self.settings
        self.corrections = self._find_corrections(wanted, progress or Progress())
        known = earlier if earlier and earlier.basis == basis_of(series, self.settings, self.corrections) else None
        if known is None and wanted != self.settings:
            self.corrections = self._find_corrections(self.settings, progress or Progress())
        self.series = self._guarded(series)
        self.preparation, repairs = (known.preparation, []) if known else self._read_all(progress)
        steps = (step.note for step in self.corrections.steps if step.note)
        self.notes: tuple[str, ...] = (self.preparation.describe(), *steps, *repairs)

    def _read_all(self, progress: Progress | None) -> tuple[Preparation, list[str]]:
        """Keeps the views as density. Returns how they became that, and notes on the pixels that were replaced."""
        views = np.empty((len(self), *binned_shape(self.series.view_shape, self.binning)), np.float32)

        def read(index: int) -> tuple[int, int]:
            views[index], invalid, hot = self._read(index)
            return invalid, hot

        invalid, hot = np.sum(map_threads(read, range(len(views)), progress, "Reading the views"), axis=0)
        preparation = choose_preparation(self.series, views, self.settings, progress)

        def convert(index: int) -> None:
            views[index] = preparation.density(views[index], index)

        map_threads(convert, range(len(views)), progress)
        views.flags.writeable = False
        self._stacks[self.binning] = views
        counts = {"pixels that were NaN or infinite": invalid, "hot pixels": hot}
        return preparation, [f"Replaced {count} {kind}." for kind, count in counts.items() if count]

    @cached_property
    def scale(self) -> float:
        """A typical density, by which to keep sums of squares within single precision."""
        return float(self.stack(self.binning)[:, ::7, ::7][~self.preparation.blank].std(dtype=float)) or 1.0

    @property
    def choices(self) -> Choices | None:
        basis = basis_of(self.series, self.settings, self.corrections)
        return Choices(basis, rings in self.corrections.found_by, self.preparation)

    @property
    def working_bytes(self) -> int:
        """The size of the views at the working binning."""
        return 4 * len(self) * int(np.prod(binned_shape(self.series.view_shape, self.binning)))

    def __len__(self) -> int:
        return len(self.series)

    @property
    def specimen(self) -> Shape:
        return self.preparation.shape

    @property
    def side(self) -> float:
        """The side of a square with a raw view's area."""
        return float(np.sqrt(np.prod(self.series.view_shape)))

    def unaligned(self) -> Alignment:
        """The alignment to start from, with blank views left out."""
        return self.series.unaligned().excluding(self.preparation.blank)

    def reused(self, series: TiltSeries, settings: PreparationSettings) -> "PreparedSeries | None":
        """The same pixels, if `series` and `settings` differ from ours at most in region, mask, axis or pixel size."""
        if series is self.series and settings == self.settings:
            return self
        same_angles = np.array_equal(np.asarray(series.angles), np.asarray(self.series.angles))
        same_views = series.data is self.series.data and same_angles
        if not same_views or settings.undrawn != self.settings.undrawn:
            return None
        if settings.paganin and series.pixel_size != self.series.pixel_size:
            return None
        twin = copy(self)
        twin.series, twin.settings = self._guarded(series), settings
        twin.__dict__.pop("_cleaned", None)
        return twin

    @property
    def for_aligning(self) -> "PreparedSeries":
        """The same series less the user's mask, and less what would mislead the methods.

        That is a grid bar's shadow, the detector's pattern and curtains. Views and volumes still show them all.
        """
        return self if self._cleaned is None else self._cleaned

    @cached_property
    def _cleaned(self) -> "PreparedSeries | None":
        """None in place of this very series: one that referred to itself would keep its views long after its use."""
        views, angles = self.stack(self.binning), self.series.angles
        shadows = find_shadows(views) if self.specimen.fills_view and self.preparation.logarithm else {}
        order = np.arange(len(self)) if angles is None else np.argsort(angles, kind="stable")
        pattern = fixed_pattern(views, order[~self.preparation.blank[order] & ~np.isin(order, list(shadows))])
        curtains = curtain_direction(views, order[~self.preparation.blank[order]]) if self.specimen.has_faces else None
        check_patches(self.settings.mask, len(self))
        if pattern is None and curtains is None and not shadows and not self.settings.mask:
            return None
        views = views - (0 if pattern is None else pattern)
        for view, shadow in shadows.items():
            views[view] = without_shadow(views[view], shadow)
        for view in range(len(self) if self.settings.mask else 0):
            views[view] = _masked(views[view], self.settings.mask, view, self.binning)
        cleaned = self._showing(views)
        if curtains is None:
            return cleaned
        smooth = self._showing(np.array(map_threads(lambda view: without_curtains(view, curtains), views)))
        smooth._striped = cleaned
        return smooth

    @property
    def with_curtains(self) -> "PreparedSeries":
        """Curtains run nearly across the axis, so removing them also removes the common line that shows it."""
        return self if self._striped is None else self._striped

    def _showing(self, views: Array) -> "PreparedSeries":
        views.flags.writeable = False
        twin = copy(self)
        twin._stacks, twin._lock, twin._mask = {self.binning: views}, threading.Lock(), self.settings.mask
        twin.__dict__ |= {"_cleaned": None, "scale": self.scale}
        return twin

    def binning_for(self, side: int) -> int:
        """The least binning, of those that come from memory, at which a view has about `side` squared pixels."""
        binning, (rows, columns) = self.binning, self.series.view_shape
        while np.sqrt(rows * columns) / binning > side * np.sqrt(2) and min(rows, columns) / binning >= 32:
            binning *= 2
        return binning

    def view(self, index: int, binning: int = 1) -> Array:
        """One view as density, in raw coordinates. Do not write to it."""
        if binning in self._stacks:
            return self._stacks[binning][index]
        if binning % self.binning == 0:
            held = self._stacks.get(self.binning)
            working = self.preparation.density(self._read(index)[0], index) if held is None else held[index]
            return bin_image(working, binning // self.binning)
        view = self.preparation.density(bin_image(self._corrected(index).pixels, binning), index)
        return _masked(view, self._mask, index, binning)

    def recorded_view(self, index: int, binning: int) -> Array:
        """`view`, with NaN where another program has filled in the border of a slab."""
        view = self.view(index, binning)
        return without_filled_border(view) if self.specimen.fills_view else view

    def stack(self, binning: int, progress: Progress | None = None) -> Array:
        """Every view as density, in raw coordinates; read-only. Kept, unless finer than the working binning."""
        with self._lock:
            if binning in self._stacks:
                return self._stacks[binning]
            views = np.empty((len(self), *binned_shape(self.series.view_shape, binning)), np.float32)
            map_threads(lambda index: np.copyto(views[index], self.view(index, binning)), range(len(self)), progress)
            views.flags.writeable = False
            if binning >= self.binning:
                self._stacks[binning] = views
            return views

    def aligned_view(self, alignment: Alignment, index: int, binning: int = 1, fill: float = 0.0) -> Array:
        """One view as density, with the tilt axis vertical through its centre; `fill` where it has no data."""
        shape = binned_shape(alignment.aligned_shape(self.series.view_shape), binning)
        return warp(self.view(index, binning), alignment.view(index, binning), shape, fill)

    def aligned_stack(
        self, alignment: Alignment, binning: int, fill: float = 0.0, progress: Progress | None = None
    ) -> Array:
        """`aligned_view` of every view, in file order, excluded ones too."""
        return np.array(
            map_threads(lambda index: self.aligned_view(alignment, index, binning, fill), range(len(self)), progress)
        )

    def _guarded(self, series: TiltSeries) -> TiltSeries:
        """Return the series with separate flats and darks among its files, so that no output replaces them."""
        new = [file for step in self.corrections.steps for file in step.files if file not in series.files]
        return with_files(series, *new) if new else series

    def _find_corrections(self, settings: PreparationSettings, progress: Progress) -> Corrections:
        return Corrections.of(self.series, settings, progress)

    def _read(self, index: int) -> tuple[Array, int, int]:
        """One corrected view at the working binning, and its counts of invalid and hot pixels."""
        view = self._corrected(index)
        return bin_image(view.pixels, self.binning), view.invalid, view.hot

    def _corrected(self, index: int) -> View:
        return self.corrections.view(index)


def _masked(view: Array, mask: tuple[Patch, ...], index: int, binning: int) -> Array:
    return filled_in(view, unmasked_share(mask, index, view.shape, binning)) if mask else view


def _working_binning(series: TiltSeries) -> int:
    binning, pixels = 1, series.view_shape[0] * series.view_shape[1]
    while pixels / binning**2 > min(WORKING_VIEW_PIXELS, WORKING_PIXELS / len(series)):
        binning *= 2
    return binning
