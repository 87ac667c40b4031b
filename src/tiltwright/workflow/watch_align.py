"""Aligning a series again and again as it grows, without reading or segmenting any view twice."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tiltwright.align.axis import common_line_axis
from tiltwright.align.contour.method import Segmentation, align_outlines
from tiltwright.align.contour.outline import Outline
from tiltwright.align.contour.place import boxed
from tiltwright.align.contour.segment import Segmenter, consistent_threshold
from tiltwright.align.contour.settings import ContourSettings
from tiltwright.align.correlation import CorrelationSettings, align_by_correlation
from tiltwright.io.lazy import LazyStack
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.model.series import TiltSeries
from tiltwright.model.settings import Settings
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.project import Project, Step
from tiltwright.workflow.steps import new_project
from tiltwright.workflow.watch_arrivals import Stamp

CONTOUR_RANGE = 90.0
GROWTH = 1.25
"""What was decided on part of the series is decided again when the tilt range has grown by this factor."""


@dataclass(frozen=True, eq=False)
class _Read:
    binning: int
    view: tuple[Array, int, int]
    checksum: int | None


class _GrownSeries(PreparedSeries):
    """Takes the views that it has seen before from `known`, binned, and adds the others to it."""

    def __init__(
        self, series: TiltSeries, stamps: Sequence[Stamp], known: dict[Stamp, _Read], progress: Progress
    ) -> None:
        self._stamps, self._known = stamps, known
        super().__init__(series, None, progress)
        self._known = {}  # a result that is kept must not keep the cache alive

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
    scale: float
    """Of the first view before its gain, which changes as views are added."""
    outlines: dict[Stamp, Outline] = field(default_factory=dict)


class GrowingAlignment:
    """By contour once a quarter turn is in; by correlation before that, and where there is no outline."""

    def __init__(self) -> None:
        self._views: dict[Stamp, _Read] = {}
        self._corrections: list[bytes | None] = []
        self._tracing: _Tracing | None = None
        self._axis, self._axis_range = 0.0, 0.0
        self._refusal, self._refused_range = "", 0.0

    def align(
        self, series: TiltSeries, stamps: Sequence[Stamp], last: bool, progress: Progress
    ) -> tuple[Project, PreparedSeries]:
        """Align the views so far. `stamps` names the file of each; if `last`, no more will come."""
        began = time.perf_counter()
        series.unaligned()  # refuse before the slow reading
        prepared = self._prepared(series, stamps, progress.part(0, 0.4))
        start, progress = prepared.unaligned(), progress.part(0.4, 1)
        covered = float(np.ptp(start.tilts[start.included]))
        outcome = None
        if (covered >= CONTOUR_RANGE or last) and covered > GROWTH * self._refused_range:
            try:
                outcome = "contour", *self._by_contour(prepared, start, stamps, progress)
                self._refusal, self._refused_range = "", 0.0
            except UnsuitableMethodError as refusal:
                self._tracing, self._refusal, self._refused_range = None, str(refusal).partition(". ")[0], covered
        action, settings, result = outcome or ("correlation", *self._by_correlation(prepared, start, progress))
        notes = (*result.notes, *[f"{self._refusal}. Aligned by correlation instead."] * bool(self._refusal))
        step = Step(action, result.alignment, settings.to_dict(), notes=notes, curves=result.curves)
        step = replace(step, seconds=time.perf_counter() - began, preparation=prepared.settings)
        return new_project(prepared).with_step(step), prepared

    def _prepared(self, series: TiltSeries, stamps: Sequence[Stamp], progress: Progress) -> PreparedSeries:
        corrections = [None if frame is None else frame.tobytes() for frame in (series.flat, series.dark)]
        if corrections != self._corrections:
            self._views, self._tracing, self._corrections = {}, None, corrections
        self._views = {stamp: self._views[stamp] for stamp in stamps if stamp in self._views}
        return _GrownSeries(series, stamps, self._views, progress)

    def _by_correlation(
        self, prepared: PreparedSeries, start: Alignment, progress: Progress
    ) -> tuple[Settings, Result]:
        covered, unknown = float(np.ptp(start.tilts[start.included])), prepared.series.axis is None
        search = unknown and covered > GROWTH * self._axis_range
        start = start.with_axis(self._axis) if unknown and not search else start
        result = align_by_correlation(prepared, start, CorrelationSettings(find_axis=search), progress)
        if search:
            self._axis, self._axis_range = result.alignment.axis, covered
        return CorrelationSettings(), result

    def _by_contour(
        self, prepared: PreparedSeries, start: Alignment, stamps: Sequence[Stamp], progress: Progress
    ) -> tuple[Settings, Result]:
        unknown, preparation = prepared.series.axis is None, prepared.preparation
        decisions = (stamps[0], prepared.binning, preparation.describe())
        if self._tracing is None or self._tracing.decisions != decisions:
            if unknown and np.ptp(start.tilts[start.included]) > GROWTH * self._axis_range:
                self._by_correlation(prepared, start, progress.silent())
            fitted = Segmenter.fitted(prepared, ContourSettings(), progress)
            threshold = consistent_threshold(fitted, start.with_axis(self._axis) if unknown else start, progress)
            settings = replace(fitted.settings, threshold=threshold)
            self._tracing = _Tracing(decisions, settings, fitted.scale / preparation.gains[0])
        tracing = self._tracing
        segmenter, level = (
            Segmenter(prepared, tracing.settings, tracing.scale * preparation.gains[0]),
            tracing.settings.threshold or 0.0,
        )

        def outline(index: int) -> Outline:
            if stamps[index] not in tracing.outlines:
                tracing.outlines[stamps[index]] = segmenter.outline(segmenter.levels(index), level)
            return tracing.outlines[stamps[index]]

        views = [int(index) for index in start.included]
        traced = map_threads(outline, views, progress.part(0, 0.3), "Tracing the outlines")
        outlines = {index: each for index, each in zip(views, traced, strict=True) if each.loops}
        if unknown:
            overlapping = boxed(outlines, start)
            compact = prepared.kind == "compact" and not tracing.settings.remove_support
            start = start.with_axis(common_line_axis(prepared, overlapping, progress) if compact else self._axis)
        segmentation = Segmentation(outlines, segmenter.binning, f"Traced the views at the threshold {level:.3g}.")
        name = prepared.series.name
        return tracing.settings, align_outlines(segmentation, start, tracing.settings, name, progress.part(0.3, 1))
