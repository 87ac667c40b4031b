"""The Shapes layer that limits where patches are put."""

from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from tiltwright.align.landmarks.gold import least_tilted
from tiltwright.align.landmarks.patches import Outline
from tiltwright.gui.canvas.layers import polygon_of
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.model.arrays import Array

REGION = "patch region"


class PatchRegion(QObject):
    """The outlines belong to the least tilted raw view, so they follow when the alignment changes."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._drawing = bench, False
        self._outlines: list[Array] = []
        bench.views_replaced.connect(self.clear)
        bench.frame_changed.connect(self._draw)
        bench.alignment_changed.connect(self._draw)

    @property
    def outlines(self) -> tuple[Outline, ...] | None:
        if self._bench.layers.get(REGION) is None:
            return None
        return tuple(tuple((x, y) for x, y in each.round(1).tolist()) for each in self._outlines) or None

    def start_drawing(self) -> None:
        bench = self._bench
        if bench.alignment is None:
            return
        bench.set_view(least_tilted(bench.alignment))
        if bench.layers.get(REGION) is None:
            self._outlines = []
            layer = bench.layers.show(REGION, "shapes", [], ndim=2, face_color="#22d3ee18", edge_color="#22d3ee")
            layer.events.data.connect(self._edited)
        self.set_shown(True)
        bench.layers.select(REGION)
        bench.layers.get(REGION).mode = "add_rectangle"

    def set_shown(self, shown: bool) -> None:
        if (layer := self._bench.layers.get(REGION)) is not None:
            layer.visible = shown

    def clear(self) -> None:
        self._bench.layers.remove(REGION)

    def _edited(self, event: Any) -> None:
        bench, layer = self._bench, event.source
        if self._drawing or bench.alignment is None or str(event.action).endswith("ing"):
            return
        position = bench.positions[least_tilted(bench.alignment)]
        shapes = [
            polygon_of(corners, kind)
            for corners, kind in zip(layer.data, layer.shape_type, strict=True)
            if len(corners) >= 3
        ]
        self._outlines = [bench.layers.from_layer(np.insert(each, 0, position, axis=1))[1] for each in shapes]

    def _draw(self) -> None:
        bench, layer = self._bench, self._bench.layers.get(REGION)
        if layer is None or bench.alignment is None:
            return
        view, self._drawing = least_tilted(bench.alignment), True
        everywhere = [np.repeat(each[:, None], len(bench.alignment), axis=1) for each in self._outlines]
        layer.data = [(bench.layers.to_layer(each)[:, view, 1:], "polygon") for each in everywhere]
        self._drawing = False
