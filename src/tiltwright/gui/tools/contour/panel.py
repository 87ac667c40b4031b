"""Align > Contour: a live threshold, the contour's height in each view, and labels in its place."""

import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QSlider, QWidget
from superqt.utils import signals_blocked

from tiltwright.align.contour.method import align_by_contour, check_outlines
from tiltwright.align.contour.segment import height_spread, outline_of_mask
from tiltwright.align.contour.settings import ContourSettings
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.drawings import Drawings
from tiltwright.gui.shell.jobs import notify, plain_words
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.contour.labels import LABELS, label_layers, label_stack, masks_of
from tiltwright.gui.tools.contour.model import ModelSwitch
from tiltwright.gui.tools.contour.preview import ContourPreview
from tiltwright.gui.widgets.basic import Button, Choice, Lines, fill, row
from tiltwright.gui.widgets.forms import SettingsForm
from tiltwright.gui.widgets.plot_files import Line
from tiltwright.gui.widgets.plots import Plot, ViewPlot
from tiltwright.model.arrays import Array
from tiltwright.model.errors import TiltwrightError
from tiltwright.model.result import Result
from tiltwright.workflow.project.drawings import Grid
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.project.local_motion import note_on_dropping
from tiltwright.workflow.project.script import PAINTED

STEPS = 1000
"""The steps of the slider. It moves with the square root of the threshold, as the histogram does: good ones are low."""
BINS = 80


class ContourPanel(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self.preview = bench, ContourPreview(bench)
        self._drawings = bench.part(Drawings)
        self._labels: Any = None
        self._labels_fit = True
        self._offered: Callable[[], object] = lambda: None
        self._counted: Array | None = None
        self.histogram, self.heights = Plot(bench), ViewPlot(bench, "Height (px)")
        self.histogram.setMinimumHeight(36)
        self.histogram.setFixedHeight(36)
        self.histogram.setMouseEnabled(False, False)
        self.histogram.setToolTip("<p>The grey levels of this view, on a logarithmic count. Drag the line.</p>")
        self.heights.setFixedHeight(96)
        self.level = pg.InfiniteLine(movable=True, bounds=(0, 1), pen=pg.mkPen("#d9a400", width=2))
        self.histogram.addItem(self.level, ignoreBounds=True)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(0, STEPS)
        self.slider.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.slider.setToolTip("<p>The threshold: 0 is empty space and 1 the densest part of the specimen.</p>")
        self.status, self.source = Lines(2), Choice("Segment by the threshold, or by a Labels layer of the raw views.")
        self.form = SettingsForm(bench, ContourSettings(), skip=("threshold",), first=())
        self.model = ModelSwitch(bench, self.preview, self._no_survey)
        self._buttons = (
            Button(
                bench, "Most consistent", "Pick the threshold that best keeps the height.", self._best, self._no_fit
            ),
            Button(
                bench, "To labels", "Copy the outlines to a Labels layer, to paint on.", self._paint, self._no_labels
            ),
            self.model,
        )
        self.main = Button(bench, "Align by contour", "Fit these outlines to one solid.", self._align)
        controls = (row(self.source, *self._buttons[:2]), self.heights, self.status, self.model, self.form)
        fill(self, self.main, self.histogram, self.slider, *controls)
        self.slider.valueChanged.connect(self._slid)
        self.level.sigDragged.connect(self._dragged)
        self.form.changed.connect(self._form_changed)
        self.source.activated.connect(self._choose_source)
        self.preview.changed.connect(self._show_level)
        self.preview.surveyed.connect(self._show_survey)
        bench.views_replaced.connect(self._forget_series)
        self._drawings.swapped.connect(self._take_restored)
        bench.part(Display).changed.connect(self._show_labels)
        bench.viewer.layers.events.inserted.connect(self._list_sources)
        bench.layers_removed.connect(self._list_sources)
        self._list_sources()
        self._show_level()
        self._show_survey()

    def showEvent(self, event: Any) -> None:
        self._list_sources()
        self.preview.set_active(True)
        self._take_restored()

    def hideEvent(self, event: Any) -> None:
        if self._bench.is_open:
            self.preview.set_active(False)

    def _no_fit(self) -> str:
        return "" if self.preview.fit else self._bench.blocked() or "The views are still being enhanced."

    def _no_survey(self) -> str:
        return "" if self.preview.segmentation else self._no_fit() or "The outlines are still being traced."

    def _no_labels(self) -> str:
        painted = self._bench.layers.get(LABELS) is not None
        return "They are copied already. Delete that layer to start again." if painted else self._no_survey()

    def _slid(self, value: int) -> None:
        self.preview.set_settings(replace(self.preview.settings, threshold=round((value / STEPS) ** 2, 5)))

    def _dragged(self) -> None:
        self.slider.setValue(round(STEPS * self.level.value()))

    def _best(self) -> None:
        self.preview.set_settings(replace(self.preview.settings, threshold=None))

    def _form_changed(self) -> None:
        self.preview.set_settings(replace(self.form.value, threshold=self.preview.settings.threshold))

    def _forget_series(self) -> None:
        self._use_labels(None)

    def _take_restored(self) -> None:
        """Labels that came with a project are the segmentation again, once this tool is looked at."""
        layer = self._bench.layers.get(LABELS)
        if self.isVisible() and layer is not None and layer is not self._offered():
            self._use_labels(layer)
            layer.visible = True

    def _show_labels(self) -> None:
        """They belong to the raw views."""
        fitting = self._bench.frame == "raw" and self._bench.part(Display).showing
        if self._labels is not None and fitting != self._labels_fit:
            self._labels.visible = fitting
        self._labels_fit = fitting

    def _show_level(self) -> None:
        levels, threshold = self.preview.levels, self.preview.threshold
        self.slider.setEnabled(self.preview.fit is not None)
        self.level.setVisible(levels is not None)
        if threshold is not None:
            self.level.setValue(np.sqrt(threshold))
            with signals_blocked(self.slider):
                self.slider.setValue(round(STEPS * np.sqrt(threshold)))
            if self.preview.segmentation is None and not self.preview.problem:
                self.status.setText(f"Threshold {threshold:.3g}. Tracing all views…")
        if levels is not self._counted or levels is None:
            self._counted, lines = levels, []
            if levels is not None:
                counts, edges = np.histogram(np.sqrt(np.maximum(levels, 0)), BINS, (0, 1))
                lines = [Line("Pixels", np.repeat(edges, 2)[1:-1], np.repeat(np.log10(1 + counts), 2), in_legend=False)]
            self.histogram.show_lines(lines)
            self.histogram.setXRange(0, 1, padding=0.02)
            for side in ("left", "bottom"):
                self.histogram.hideAxis(side)
        for button in self._buttons:
            button.refresh()

    def _show_survey(self) -> None:
        preview, segmentation, fit = self.preview, self.preview.segmentation, self.preview.fit
        for button in self._buttons:
            button.refresh()
        if segmentation is None or fit is None:
            self.heights.show_lines([])
            self.status.setText(preview.problem or ("Finding the outline…" if self._bench.project else ""))
            return
        order = fit.start.included
        heights = segmentation.heights(fit.start)[order]
        line = Line("Contour height", fit.start.tilts[order], heights, style="joined dots", in_legend=False)
        self.heights.show_lines(
            [line] if np.isfinite(heights).any() else [], empty="No outline is closed. Try a higher threshold."
        )
        try:
            warnings = check_outlines(segmentation, fit.start, fit.segmenter.prepared.series.name)
        except TiltwrightError as refusal:
            self.status.setText(plain_words(refusal))
            return
        source = f"Threshold {preview.threshold:.3g}" if preview.masks is None else "Labels"
        self.status.setText(" ".join(warnings) or f"{source}: the height varies by {height_spread(heights):.2f} px.")
        self.model.rebuild()

    def _list_sources(self) -> None:
        if not self._bench.is_open:
            return
        layers = label_layers(self._bench)
        if self._labels is not None and not any(layer is self._labels for layer in layers):
            self._use_labels(None)
        self._buttons[1].refresh()
        self.source.clear()
        self.source.addItems(["Threshold", *(layer.name for layer in layers)])
        self.source.setCurrentIndex(next((n for n, layer in enumerate(layers, 1) if layer is self._labels), 0))

    def _choose_source(self, index: int) -> None:
        try:
            self._use_labels([None, *label_layers(self._bench)][index])
        except TiltwrightError as error:
            notify(error)
        self._list_sources()

    def _use_labels(self, layer: Any) -> None:
        bench, masks = self._bench, None
        if layer is not None and bench.series is not None:
            masks = masks_of(bench, layer)
            outline_of_mask(masks[bench.view], bench.series.view_shape, self.preview.settings)  # refuses a wrong size
            bench.set_frame("raw")
            binning = round(bench.series.view_shape[1] / masks.shape[2])
            bench.layers.place(layer, masks.shape, binning)
            self._drawings.keep(layer, "segmentation", Grid.centred(masks.shape, binning))
            self._offered = weakref.ref(bench.layers.get(LABELS) or layer)
        if self._labels is not None:
            for event in (self._labels.events.paint, self._labels.events.data):
                event.disconnect(self._labels_edited)
        self._labels = None if masks is None else layer
        if self._labels is not None:
            for event in (layer.events.paint, layer.events.data):
                event.connect(self._labels_edited)
        self.preview.set_masks(masks)
        self.source.setCurrentIndex(0 if masks is None else self.source.findText(layer.name))

    def _labels_edited(self) -> None:
        self.preview.set_masks(masks_of(self._bench, self._labels))

    def _paint(self) -> None:
        bench, segmentation = self._bench, self.preview.segmentation
        if segmentation is not None and bench.series is not None:
            labels = label_stack(segmentation, bench.series, bench.order)
            grid = Grid.centred(labels.shape, int(segmentation.spacing))
            self._use_labels(self._drawings.show("segmentation", grid, labels))
            bench.layers.select(LABELS)

    def _align(self) -> None:
        bench, project, prepared = self._bench, self._bench.project, self._bench.prepared
        settings, masks = self.preview.chosen, self.preview.masks
        if masks is None:
            bench.aligning.run("contour", settings)
        elif project is not None and prepared is not None:

            def done(result: Result) -> None:
                step = Step(
                    "contour",
                    result.alignment,
                    settings.to_dict(),
                    notes=(*result.notes, PAINTED, *note_on_dropping(project.alignment)),
                    curves=result.curves,
                )
                bench.add_step(replace(step, tracks=project.step.tracks, preparation=prepared.settings))

            work = partial(align_by_contour, prepared, project.alignment.rigid, settings, masks=masks)
            bench.jobs.run("Aligning by contour", work, done)
