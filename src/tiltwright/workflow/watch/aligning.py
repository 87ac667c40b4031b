"""Aligning a series again and again as it grows, without reading or segmenting any view twice."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tiltwright.align.axis import common_line_axis
from tiltwright.align.contour.method import Segmentation, align_outlines, axis_turn, check_outlines
from tiltwright.align.contour.outline import Outline
from tiltwright.align.contour.place import boxed
from tiltwright.align.contour.segment import Segmenter, consistent_threshold
from tiltwright.align.contour.settings import ContourSettings
from tiltwright.align.correlation import CorrelationSettings, align_by_correlation, require_views
from tiltwright.io.lazy import LazyStack
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.model.series import TiltSeries
from tiltwright.model.settings import Settings
from tiltwright.prepare.corrections import Corrections, View, flats_and_darks, repair_of
from tiltwright.prepare.dead_pixels import SAMPLED_VIEWS, find_dead_pixels
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.workflow.project.history import Project, Step
from tiltwright.workflow.project.steps import new_project
from tiltwright.workflow.watch.arrivals import Stamp

CONTOUR_RANGE = 90.0
SETTLED_RANGE = 120.0
"""An axis found over so many degrees stays, so that no search holds up the last views."""
GROWTH = 1.15
"""What was decided on part of the series is decided again when the tilt range has grown by this factor."""


@dataclass(frozen=True, eq=False)
class _Read:
    binning: int
    view: tuple[Array, int, int]
    checksum: int | None


class _GrownSeries(PreparedSeries):
    """Takes the views that it has seen before from `known`, binned, and adds the others to it.

    `raw` holds views that were read already, to look for dead pixels.
    """

    def __init__(
        self,
        series: TiltSeries,
        stamps: Sequence[Stamp],
        known: dict[Stamp, _Read],
        raw: dict[Stamp, Array],
        dead: Mask | None,
        progress: Progress,
    ) -> None:
        self._stamps, self._known, self._raw, self._dead = stamps, known, raw, dead
        super().__init__(series, None, progress)
        self._known, self._raw = {}, {}  # a result that is kept must not keep the cache alive

    @property
    def choices(self) -> None:
        """None to keep, since nothing has looked for rings."""

    def _find_corrections(self, settings: PreparationSettings, progress: Progress) -> Corrections:
        """Find the corrections, without those that would read every view again."""
        flat_fielded = Corrections.of(self.series, settings, progress, only=[flats_and_darks])
        return flat_fielded.then(repair_of(self._dead, settings.hot_pixels))

    def _corrected(self, index: int) -> View:
        raw = self._raw.get(self._stamps[index])
        return self.corrections.view(index, None if raw is None else np.array(raw, np.float32, order="C"))

    def _read(self, index: int) -> tuple[Array, int, int]:
        stamp, data = self._stamps[index], self.series.data
        checksums = data.checksums if isinstance(data, LazyStack) else {}
        known = self._known.get(stamp)
        if known is None or known.binning != self.binning:
            known = self._known[stamp] = _Read(self.binning, super()._read(index), checksums.get(index))
        if known.checksum is not None:
            checksums[index] = known.checksum  # or saving the project would read the file for it
        return known.view


@dataclass(eq=False)
class _Tracing:
    """The decisions under which outlines were traced, and those outlines."""

    decisions: tuple[object, ...]
    settings: ContourSettings
    threshold: float
    scale: float
    """The scale of the first view before its gain, which changes as views are added."""
    outlines: dict[Stamp, Outline] = field(default_factory=dict)


class GrowingAlignment:
    """It aligns by contour once a quarter turn is in; by correlation before that, and where there is no outline."""

    def __init__(self) -> None:
        self._views: dict[Stamp, _Read] = {}
        self._corrections: list[bytes | None] = []
        self._dead: Mask | None = None
        self._first_views: dict[Stamp, Array] | None = {}
        """Raw, until there are enough of them to settle which pixels are dead."""
        self._tracing: _Tracing | None = None
        self._axis, self._axis_range = 0.0, 0.0
        self._turn_is_due = False
        """Whether the axis is fresh from a search, which leaves it up to a degree off."""
        self._refusal, self._refused_range = "", 0.0

    def align(
        self, series: TiltSeries, stamps: Sequence[Stamp], last: bool, progress: Progress
    ) -> tuple[Project, PreparedSeries]:
        """Align the views so far. `stamps` names the file of each; if `last`, no more will come."""
        began = time.perf_counter()
        series.unaligned()  # refuse before the slow reading
        prepared = self._prepared(series, stamps, progress.part(0, 0.4))
        start, progress = prepared.unaligned(), progress.part(0.4, 1)
        require_views(start)
        covered = _covered(start)
        outcome = None
        if (covered >= CONTOUR_RANGE or last) and covered > GROWTH * self._refused_range:
            try:
                outcome = "contour", *self._by_contour(prepared, start, stamps, progress)
                self._refusal, self._refused_range = "", 0.0
            except UnsuitableMethodError as refusal:
                self._tracing, self._refusal, self._refused_range = None, refusal.cause, covered
        action, settings, result = outcome or ("correlation", *self._by_correlation(prepared, start, progress))
        notes = (*result.notes, *[f"{self._refusal} Aligned by correlation instead."] * bool(self._refusal))
        step = Step(action, result.alignment, settings.to_dict(), notes=notes, curves=result.curves)
        step = replace(step, seconds=time.perf_counter() - began, preparation=prepared.settings)
        return new_project(prepared).with_step(step), prepared

    def _prepared(self, series: TiltSeries, stamps: Sequence[Stamp], progress: Progress) -> PreparedSeries:
        raw = self._look_for_dead_pixels(series, stamps, progress)
        corrections = [None if each is None else each.tobytes() for each in (series.flat, series.dark, self._dead)]
        if corrections != self._corrections:
            self._views, self._tracing, self._corrections = {}, None, corrections
        self._views = {stamp: self._views[stamp] for stamp in stamps if stamp in self._views}
        return _GrownSeries(series, stamps, self._views, raw, self._dead, progress)

    def _look_for_dead_pixels(
        self, series: TiltSeries, stamps: Sequence[Stamp], progress: Progress
    ) -> dict[Stamp, Array]:
        """Returns the raw views that it looked at."""
        if self._first_views is None:
            return {}
        raw = {stamp: view for stamp, view in self._first_views.items() if stamp in stamps}
        for index, stamp in enumerate(stamps):
            if stamp not in raw and len(raw) < SAMPLED_VIEWS:
                raw[stamp] = series.data[index]
        self._dead = find_dead_pixels(TiltSeries(np.array(list(raw.values()))), progress)
        self._first_views = raw if len(raw) < SAMPLED_VIEWS else None
        return raw

    def _needs_search(self, prepared: PreparedSeries, start: Alignment) -> bool:
        settled = self._axis_range >= SETTLED_RANGE
        return prepared.series.axis is None and not settled and _covered(start) > GROWTH * self._axis_range

    def _turned(self, prepared: PreparedSeries, start: Alignment) -> Alignment:
        return start.with_axis(self._axis) if prepared.series.axis is None else start

    def _by_correlation(
        self, prepared: PreparedSeries, start: Alignment, progress: Progress
    ) -> tuple[Settings, Result]:
        search = self._needs_search(prepared, start)
        start = start if search else self._turned(prepared, start)
        result = align_by_correlation(prepared, start, CorrelationSettings(find_axis=search), progress)
        if search:
            self._axis, self._axis_range, self._turn_is_due = result.alignment.axis, _covered(start), True
        return CorrelationSettings(), result

    def _by_contour(
        self, prepared: PreparedSeries, start: Alignment, stamps: Sequence[Stamp], progress: Progress
    ) -> tuple[Settings, Result]:
        tracing = self._tracing_for(prepared, start, stamps[0], progress)
        segmenter = Segmenter(prepared, tracing.settings, tracing.scale * prepared.preparation.gains[0])

        def outline(index: int) -> Outline:
            if stamps[index] not in tracing.outlines:
                tracing.outlines[stamps[index]] = segmenter.outline(segmenter.levels(index), tracing.threshold)
            return tracing.outlines[stamps[index]]

        views = [int(index) for index in start.included]
        traced = map_threads(outline, views, progress.part(0, 0.3), "Tracing the outlines")
        outlines = {index: each for index, each in zip(views, traced, strict=True) if each.loops}
        note = f"Traced the views at the threshold {tracing.threshold:.3g}."
        segmentation, name = Segmentation(outlines, segmenter.binning, note), prepared.series.name
        if outlines and tracing.settings.remove_support:
            start = start.with_axis(segmentation.steadiest_axis()) if prepared.series.axis is None else start
        else:
            check_outlines(segmentation, self._turned(prepared, start), name)
            if self._needs_search(prepared, start) and not prepared.specimen.fills_view:
                self._axis = common_line_axis(prepared, boxed(outlines, start), progress)
                self._axis_range, self._turn_is_due = _covered(start), True
            start = self._turned(prepared, start)
        settings = replace(tracing.settings, threshold=tracing.threshold)
        result = align_outlines(segmentation, start, settings, name, progress.part(0.3, 1))
        if self._turn_is_due:
            turn = axis_turn(prepared, result.alignment, progress)
            self._axis, self._turn_is_due = self._axis + turn, False
            if turn:
                result = align_outlines(segmentation, start.with_axis(self._axis), settings, name, progress.silent())
        return settings, result

    def _tracing_for(self, prepared: PreparedSeries, start: Alignment, first: Stamp, progress: Progress) -> _Tracing:
        """The threshold stays as it was first chosen, unless the views are now prepared in another way."""
        decisions = (first, prepared.binning, prepared.preparation.describe())
        if self._tracing is None or self._tracing.decisions != decisions:
            if self._needs_search(prepared, start):
                self._by_correlation(prepared, start, progress.silent())
            fitted = Segmenter.fitted(prepared, ContourSettings(), progress)
            threshold = consistent_threshold(fitted, self._turned(prepared, start), progress)
            self._tracing = _Tracing(
                decisions, fitted.settings, threshold, fitted.scale / prepared.preparation.gains[0]
            )
        return self._tracing


def _covered(alignment: Alignment) -> float:
    """Degrees of tilt between the outermost views in use."""
    return float(np.ptp(alignment.tilts[alignment.included]))
