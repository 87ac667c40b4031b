"""The resolution of the reconstruction, and its likeness to a known volume."""

from functools import partial
from pathlib import Path

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.notices import show_info
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.volume.display import VolumeDisplay
from tiltwright.gui.widgets.basic import Button, Note, fill, row
from tiltwright.gui.widgets.dialogs import ask_to_open, ask_to_save
from tiltwright.gui.widgets.plot_files import Line
from tiltwright.gui.widgets.plots import Plot
from tiltwright.io.atomic import inputs_of, write_text
from tiltwright.io.volume import read_volume
from tiltwright.model.alignment import Alignment
from tiltwright.model.progress import Progress
from tiltwright.quality.resolution import THRESHOLDS, Resolution, estimate_resolution
from tiltwright.quality.similarity import Similarity, compare_volumes
from tiltwright.workflow.report.html import report_html

_PLOT_HEIGHT = 150


class QualityControls(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._volumes, display = bench, bench.document.volumes, bench.part(VolumeDisplay)
        self.resolution: Resolution | None = None
        self.similarity: Similarity | None = None
        self._measured: Alignment | None = None
        self.figures, self._plot = Note(), Plot(bench, "Frequency (1/px)", "FSC")
        self.figures.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._plot.setFixedHeight(_PLOT_HEIGHT)
        self._compare = Button(
            bench,
            "Compare with a volume…",
            "VAR, correlation, SSIM and MSE against a known volume of the same shape.",
            partial(ask_to_open, bench, self, "Open the known volume", self.compare),
            display.missing,
        )
        self.main = Button(
            bench, "Measure the resolution", "Correlate the volumes from the even and the odd views.", self._measure
        )
        ask = partial(ask_to_save, bench, self, "Export the report", {"HTML (*.html)": ".html"}, self.save_report)
        report = Button(bench, "Export a report…", "Write the report, with these figures.", ask)
        fill(self, self.main, row(self._compare, report), self.figures, self._plot)
        display.replaced.connect(self._forget_comparison)
        bench.volumes_changed.connect(self._show)
        self._show()

    def compare(self, path: Path) -> None:
        volume = self._volumes.volume

        def work(progress: Progress) -> Similarity:
            assert volume is not None
            return compare_volumes(volume.data, read_volume(path), register=True, progress=progress)

        def done(similarity: Similarity) -> None:
            self.similarity = similarity
            self._show()

        self._bench.jobs.run(f"Comparing with {path.name}", work, done)

    def save_report(self, path: Path) -> None:
        source, volumes = self._volumes.source(), self._volumes
        extra = self.similarity.figures() if self.similarity and not volumes.outdated else []

        def work(progress: Progress) -> None:
            text = report_html(source.project, source.prepared, progress, extra)
            write_text(path, text, inputs_of(source.project.series))

        self._bench.jobs.run("Writing the report", work, lambda _: show_info(f"Wrote {path.name}."))

    def _measure(self) -> None:
        source = self._volumes.source()
        assessment = source.project.step.assessment
        thickness = assessment.thickness if assessment else None

        def done(resolution: Resolution) -> None:
            self.resolution, self._measured = resolution, source.alignment
            self._show()

        work = partial(estimate_resolution, source.views, source.alignment, thickness=thickness)
        self._bench.jobs.run("Measuring the resolution", work, done)

    def _forget_comparison(self) -> None:
        self.similarity = None

    def _show(self) -> None:
        project = self._bench.project
        if project is None or project.alignment != self._measured:
            self.resolution = None
        figures = [pair for each in (self.resolution, self.similarity) if each for pair in each.figures()]
        self.figures.setText("\n".join(f"{name}: {value}" for name, value in figures))
        self.figures.setVisible(bool(figures))
        self._plot.setVisible(self.resolution is not None)
        if self.resolution is not None:
            xs = self.resolution.frequencies
            levels = [Line(f"{level:g}", xs, np.full(len(xs), level), None, "dashed", False) for level in THRESHOLDS]
            self._plot.show_lines([Line("FSC", xs, self.resolution.fsc, in_legend=False), *levels])
        self._compare.refresh()
