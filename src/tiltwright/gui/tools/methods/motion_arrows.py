"""Arrows on the views that show the local motion."""

from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from tiltwright.gui.canvas.caption import Caption
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.model.alignment import Alignment
from tiltwright.workflow.project.local_motion import PLACES_A_SIDE, mid_plane

ARROWS = "local motion"
COLOUR = "#ff9f1c"
GAINS = (1, 2, 3, 5, 10, 20, 30, 50, 100)
LONG = 95
"""The percentile of the arrows' lengths that may reach from one arrow to the next."""


class MotionArrows(QObject):
    """Each runs from where a rigid specimen would have a point, towards where it is. All views share one scale."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._display = bench, bench.part(Display)
        self._wanted = False
        self._drawn: tuple[Alignment, str] | None = None
        self.gain = 1
        """How many times longer than the motion an arrow is."""
        self._display.changed.connect(self._draw)

    def set_shown(self, wanted: bool) -> None:
        self._wanted = wanted
        self._draw()

    def _draw(self) -> None:
        bench, alignment = self._bench, self._bench.alignment
        if alignment is None or alignment.motion is None or not (self._wanted and self._display.showing):
            self._drawn = None
            bench.layers.remove(ARROWS)
        elif self._drawn != (alignment, bench.frame):
            self._drawn = alignment, bench.frame
            self._show(alignment)
        legend = f"Arrows: local motion, {self.gain} times its size." if self.gain > 1 else "Arrows: local motion."
        bench.part(Caption).explain(ARROWS, legend * (bench.layers.get(ARROWS) is not None))

    def _show(self, alignment: Alignment) -> None:
        bench = self._bench
        assert bench.series is not None
        points = mid_plane(alignment, bench.series.view_shape)
        starts, moves = alignment.as_seen(points)[..., :2], alignment.displacements(points)
        spacing = np.ptp(points[:, 1]) / (PLACES_A_SIDE - 1)
        length = np.percentile(np.linalg.norm(moves[:, alignment.included], axis=-1), LONG)
        self.gain = max(gain for gain in GAINS if gain == 1 or gain * length < spacing)
        if bench.frame == "raw":
            starts, moves = alignment.rigid.to_raw(starts), alignment.step_to_raw(moves)
        vectors = np.zeros((*starts.shape[:2], 2, 3))
        vectors[..., 0, 0] = bench.positions
        vectors[..., 1:] = np.stack([starts, self.gain * moves], axis=2)[..., ::-1]
        style: dict[str, Any] = {"edge_color": COLOUR, "vector_style": "arrow", "opacity": 1.0}
        bench.layers.show(ARROWS, "vectors", vectors.reshape(-1, 2, 3), **style).edge_width = spacing / 14
