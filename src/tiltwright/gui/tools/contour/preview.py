"""What the Contour tool knows and draws: the outline on the current view, and the outlines of all views."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from tiltwright.align.contour.method import Segmentation, segment_series
from tiltwright.align.contour.outline import Outline
from tiltwright.align.contour.segment import Segmenter, consistent_threshold, outline_of_mask
from tiltwright.align.contour.settings import ContourSettings
from tiltwright.align.correlation import needs_axis
from tiltwright.align.methods import METHODS
from tiltwright.align.start import with_axis
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.shell.jobs import plain_words
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.contour.labels import LabelMasks
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress

OUTLINE = "contour"
REST_MILLISECONDS = 250
"""All views are segmented only once the slider has rested this long."""


@dataclass(frozen=True, eq=False)
class _Fit:
    segmenter: Segmenter
    start: Alignment
    """The alignment with the tilt axis, which the contour's height is measured along."""
    best: float
    searched: bool


class ContourPreview(QObject):
    """The enhanced view is kept, so that a new threshold costs only the tracing, and is drawn at once."""

    changed = Signal()
    """`levels`, `outline` or `threshold`."""
    surveyed = Signal()
    """`segmentation`, `heights` or `problem`."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._active = bench, False
        self.settings = ContourSettings()
        self.masks: LabelMasks | None = None
        self.fit: _Fit | None = None
        self.levels: Array | None = None
        self.outline: Outline | None = None
        self.segmentation: Segmentation | None = None
        self.problem = ""
        self._searched: tuple[Alignment, Alignment] | None = None
        self._rest = QTimer(self)
        self._rest.setSingleShot(True)
        self._rest.setInterval(REST_MILLISECONDS)
        self._rest.timeout.connect(self._survey)
        bench.prepared_changed.connect(self._forget)
        bench.project_changed.connect(self._follow_project)
        bench.view_changed.connect(self._enhance)
        for signal in (bench.frame_changed, bench.alignment_changed):
            signal.connect(self._draw)
        bench.part(Display).changed.connect(self._follow_display)

    @property
    def threshold(self) -> float | None:
        """The one in force: the user's, or else the most consistent."""
        return self.fit.best if self.settings.threshold is None and self.fit else self.settings.threshold

    @property
    def chosen(self) -> ContourSettings:
        """The settings that give what is on show."""
        return replace(self.settings, threshold=self.threshold)

    def set_active(self, active: bool) -> None:
        self._active = active
        if active:
            self._refit() if self.fit is None else self._enhance()
            self._follow_project()
            self._rest.start()
        else:
            self._rest.stop()
            self._bench.jobs.drop("contour fit", "contour view", "contour survey")
            self._draw()

    def set_settings(self, settings: ContourSettings) -> None:
        before, self.settings = self.settings, settings
        if replace(before, threshold=settings.threshold, refine=settings.refine) != settings:
            self._refit()
        elif before.threshold != settings.threshold:
            self.retrace()

    def set_masks(self, masks: LabelMasks | None) -> None:
        self.masks = masks
        self.retrace()

    def retrace(self) -> None:
        """Draw the current view's outline now, and find those of all views soon."""
        self._bench.jobs.drop("contour survey")
        self.segmentation = None
        self._trace()
        self._rest.start()

    def _forget(self) -> None:
        self.fit = self.levels = self.outline = self._searched = None
        self._refit()

    def _follow_project(self) -> None:
        """The heights depend on the axis and on which views are in use, but not on the shifts."""
        project, fit = self._bench.project, self.fit
        if project is None or fit is None or not self._active:
            return
        now = project.alignment.rigid
        searched = self._searched is not None and self._searched[0] == now
        if not searched and (now.axis != fit.start.axis or (now.excluded != fit.start.excluded).any()):
            self._refit()

    def _refit(self) -> None:
        bench, project, prepared = self._bench, self._bench.project, self._bench.prepared
        bench.jobs.drop("contour fit", "contour view", "contour survey")
        self.fit, self.levels, self.segmentation, self.problem = None, None, None, ""
        self._trace()
        self.surveyed.emit()
        if project is None or prepared is None or not self._active:
            return
        settings, alignment = self.settings, project.alignment.rigid
        known = self._searched[1] if self._searched and self._searched[0] == alignment else None

        def work(progress: Progress) -> _Fit:
            METHODS["contour"].require_rows(prepared.series)
            start = known or with_axis(prepared, alignment, progress)
            segmenter = Segmenter.fitted(prepared, settings, progress)
            return _Fit(
                segmenter, start, consistent_threshold(segmenter, start, progress), needs_axis(prepared, alignment)
            )

        def done(fit: _Fit) -> None:
            self.fit, self._searched = fit, (alignment, fit.start)
            self._enhance()
            self._rest.start()

        self._run("contour fit", work, done)

    def _enhance(self) -> None:
        fit, view = self.fit, self._bench.view
        if fit is None or not self._active:
            return

        def done(levels: Array) -> None:
            self.levels = levels
            self._trace()

        self.levels = None
        self._run("contour view", lambda _: fit.segmenter.levels(view), done)

    def _trace(self) -> None:
        series, threshold, self.outline = self._bench.series, self.threshold, None
        if series is not None and self.fit is not None and self.levels is not None and threshold is not None:
            if self.masks is not None:
                self.outline = outline_of_mask(self.masks[self._bench.view], series.view_shape, self.settings)
            if self.outline is None or not self.outline.loops:
                self.outline = self.fit.segmenter.outline(self.levels, threshold)
        self._draw()
        self.changed.emit()

    def _survey(self) -> None:
        fit, masks, settings = self.fit, self.masks, self.chosen
        if fit is None or not self._active or self.segmentation is not None:
            return

        def done(segmentation: Segmentation) -> None:
            self.segmentation, self.problem = segmentation, ""
            if fit.searched and segmentation.on_support and segmentation.outlines:
                self.fit = replace(fit, start=fit.start.with_axis(segmentation.steadiest_axis()))
            self.surveyed.emit()

        prepared = fit.segmenter.prepared
        self._run(
            "contour survey", lambda progress: segment_series(prepared, fit.start, settings, progress, masks), done
        )

    def _run(self, key: str, work: Callable[[Progress], object], done: Callable[..., None]) -> None:
        self._bench.jobs.preview(key, work, done, self._failed)

    def _failed(self, error: Exception) -> None:
        self.problem = plain_words(error)
        self.surveyed.emit()

    def _follow_display(self) -> None:
        if self._bench.part(Display).showing != (self._bench.layers.get(OUTLINE) is not None):
            self._draw()

    def _draw(self) -> None:
        bench, outline = self._bench, self.outline
        if outline is None or not self._active or not bench.part(Display).showing:
            bench.layers.remove(OUTLINE)
            return
        assert bench.series is not None
        loops, shape = list(outline.loops), bench.series.view_shape
        if bench.frame == "aligned" and bench.alignment is not None:
            one = bench.alignment.of_views(np.array([bench.view]))
            loops, shape = [one.to_aligned(loop[:, None])[:, 0] for loop in loops], bench.alignment.aligned_shape(shape)
        bench.layers.show_loops(OUTLINE, loops, shape, "#ffd21f")
