"""Density along the ruler, in both of the compared slices."""

from typing import Any

import numpy as np
from scipy import ndimage

from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.slices.viewer import SliceViewer
from tiltwright.gui.widgets.plot_files import Line
from tiltwright.gui.widgets.plots import Plot
from tiltwright.workflow.volume.sections import PLANES

SAMPLES = 256


class LineProfile(Plot):
    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench, "Distance (px)", "Density")
        self._slices = bench.part(SliceViewer)
        for signal in (self._slices.drawn, self._slices.ruler.moved):
            signal.connect(self._measure)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        self._measure()

    def _measure(self) -> None:
        slices, ends, lines = self._slices, self._slices.ruler.ends, []
        if not self.isVisible():
            return
        for subject in slices.on_show:
            if ends is not None and (section := subject.sections.get(plane := slices.planes[0])) is not None:
                points = np.linspace(ends[0], ends[1], SAMPLES)
                own = (points + subject.offset[list(PLANES[plane])] - section.centre)[:, ::-1]
                indices = own / section.binning + (np.array(section.image.shape) - 1) / 2
                values = ndimage.map_coordinates(section.image, indices.T, order=1, cval=np.nan)
                lines.append(Line(subject.title, np.hypot(*(points - ends[0]).T), values, int(subject is slices.other)))
        self.show_lines(lines, empty="Tick Measure in Slices")
