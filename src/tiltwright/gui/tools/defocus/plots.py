"""The plots to trust the defocus by."""

import numpy as np
from qtpy.QtWidgets import QWidget

from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.widgets.basic import fill
from tiltwright.gui.widgets.plot_files import Line
from tiltwright.gui.widgets.plots import Plot, ViewPlot
from tiltwright.workflow.ctf import ring_curves

ANGSTROMS_PER_MICROMETRE = 1e4


class DefocusPlots(QWidget):
    """The rings of the view on show with their fit, above the defocus against tilt."""

    needs_slider = True

    def __init__(self, state: DocumentState) -> None:
        super().__init__()
        self._state = state
        self.rings, self.by_tilt = Plot(state, "Frequency (1/Å)", "Rings"), ViewPlot(state, "Defocus (µm)")
        fill(self, self.rings, self.by_tilt, stretch=False)
        for signal in (state.project_changed, state.view_changed):
            signal.connect(self._draw)
        self._draw()

    def _draw(self) -> None:
        project, view = self._state.project, self._state.view
        if project is None or (ctf := project.ctf) is None:
            for plot in (self.rings, self.by_tilt):
                plot.show_lines([], empty="Not measured yet")
            return
        tilts, used, defoci = project.alignment.tilts, project.alignment.included, ctf.defoci / ANGSTROMS_PER_MICROMETRE
        lines = [Line("defocus", tilts[used], defoci[used], style="joined dots")]
        if ctf.fit is not None and len(doubtful := used[ctf.fit.doubtful[used]]):
            lines.append(Line("doubtful", tilts[doubtful], defoci[doubtful], 1, "crosses"))
        self.by_tilt.show_lines(lines)
        if (curves := ring_curves(ctf, view)) is None or ctf.fit is None:
            self.rings.show_lines([], empty="This view has no spectrum")
            return
        frequencies, measured, fitted = curves
        limit = ctf.fit.limits[view]
        name = f"fit, to {limit:.1f} Å" if np.isfinite(limit) else "fit"
        self.rings.show_lines(
            [
                Line(f"measured at {tilts[view]:+z.1f}°", frequencies, measured),
                Line(name, frequencies, np.where(frequencies * limit > 1, np.nan, fitted), 1),
            ]
        )
