"""The size of the local motion against the time of exposure."""

import numpy as np

from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.widgets.plot_files import Line
from tiltwright.gui.widgets.plots import ViewPlot
from tiltwright.model.arrays import Array
from tiltwright.workflow.project.local_motion import is_switched_off, mid_plane


class MotionPlot(ViewPlot):
    def __init__(self, state: DocumentState) -> None:
        super().__init__(state, "Local motion (px)")
        self.x_label = "Time of exposure (%)"
        state.alignment_changed.connect(self._draw)
        self._draw()

    def places(self) -> Array | None:
        motion = None if self.state.alignment is None else self.state.alignment.motion
        return None if motion is None else 100 * motion.times

    def _draw(self) -> None:
        project, alignment, times = self.state.project, self.state.alignment, self.places()
        if project is None or alignment is None or times is None:
            self.show_lines([], empty="Switched off" if project and is_switched_off(project) else "No local motion")
            return
        views = alignment.included[np.argsort(times[alignment.included], kind="stable")]
        moves = alignment.displacements(mid_plane(alignment, project.series.view_shape))
        moved = np.linalg.norm(moves[:, views], axis=-1)
        sizes = {"RMS": np.sqrt(np.mean(moved**2, axis=0)), "largest": moved.max(axis=0)}
        self.show_lines(
            [Line(name, times[views], size, colour, "joined dots") for colour, (name, size) in enumerate(sizes.items())]
        )
