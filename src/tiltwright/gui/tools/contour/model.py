"""The volume common to all outlines, in 3-D."""

from collections.abc import Callable

import numpy as np

from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import VIEWS
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.contour.labels import LABELS
from tiltwright.gui.tools.contour.preview import ContourPreview
from tiltwright.gui.widgets.basic import Blocked, Switch
from tiltwright.model.arrays import Array

MODEL = "volume: contour model"


class ModelSwitch(Switch):
    def __init__(self, bench: Workbench, preview: ContourPreview, no_outlines: Blocked) -> None:
        def no_model() -> str:
            aligned = bench.project is not None and not bench.project.alignment.is_unaligned
            return "" if _is_shown(bench) else no_outlines() or ("" if aligned else "Align the series first.")

        super().__init__(bench, "Model in 3-D", "The volume common to all outlines.", self._switched, no_model)
        self._bench, self._preview = bench, preview
        bench.project_changed.connect(self.rebuild)
        bench.views_replaced.connect(self._remove)
        bench.part(Display).changed.connect(self._follow_display)

    def rebuild(self) -> None:
        if _is_shown(self._bench):
            self._build(self._draw)

    def _remove(self) -> None:
        self._bench.layers.remove(MODEL)

    def _follow_display(self) -> None:
        self.setChecked(_is_shown(self._bench))

    def _switched(self, wanted: bool) -> None:
        self._bench.jobs.drop(MODEL)
        if wanted:
            self._build(self._turn_to)
        else:
            self._bench.part(Display).bring_back()
            self._remove()
            self._bench.part(Display).fit()

    def _build(self, done: Callable[[tuple[Array, Array]], None]) -> None:
        segmentation, project = self._preview.segmentation, self._bench.project
        if segmentation is not None and project is not None:
            self._bench.jobs.preview(MODEL, lambda _: segmentation.model(project.alignment).surface(), done)

    def _draw(self, mesh: tuple[Array, Array]) -> None:
        vertices, triangles = mesh
        data = (vertices[:, ::-1], triangles, np.ones(len(vertices)))
        self._bench.layers.show(
            MODEL, "surface", data, name="contour model", shading="smooth", contrast_limits=(0, 1.2)
        )

    def _turn_to(self, mesh: tuple[Array, Array]) -> None:
        bench = self._bench
        self._draw(mesh)
        bench.layers.hide(VIEWS, LABELS)
        bench.viewer.dims.ndisplay = 3
        bench.viewer.fit_to_view(layers=[bench.layers.get(MODEL)])
        self._follow_display()


def _is_shown(bench: Workbench) -> bool:
    layer = bench.layers.get(MODEL)
    return layer is not None and layer.visible
