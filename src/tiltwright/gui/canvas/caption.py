"""The frame, view and angle on show, or the plane of the volume, in the corner of the canvas."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.layers import VOLUME
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.workflow.report.summary import is_measured


class Caption(QLabel):
    """A Qt label, because napari's text overlay links a shader anew for every change of its text."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._display = bench, bench.part(Display)
        self._legends: dict[str, str] = {}
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("color: white; background: rgba(0, 0, 0, 150); padding: 3px 6px; font-size: 10pt;")
        self.setTextFormat(Qt.TextFormat.RichText)
        self.move(6, 6)
        for signal in (bench.view_changed, bench.project_changed, bench.frame_changed, self._display.changed):
            signal.connect(self.refresh)
        dims = bench.viewer.dims.events
        for event in (dims.point, dims.ndisplay, dims.order):
            event.connect(self._follow_slider)

    def explain(self, key: str, legend: str) -> None:
        """Say on a further line what some marks on the canvas mean. An empty `legend`, in HTML, removes it."""
        if legend != self._legends.get(key, ""):
            self._legends[key] = legend
            self.refresh()

    def refresh(self) -> None:
        parts = self._parts() if self._display.showing else self._volume_parts()
        self.setVisible(bool(parts) and self.parent() is not None)
        self.setText("<br>".join([" &nbsp;|&nbsp; ".join(parts), *filter(None, self._legends.values())]))
        self.adjustSize()
        self.raise_()

    def _follow_slider(self) -> None:
        if self._bench.is_open and not self._display.showing:
            self.refresh()

    def _volume_parts(self) -> list[str]:
        layer, dims = self._bench.layers.get(VOLUME), self._bench.viewer.dims
        if layer is None or not layer.visible or dims.ndisplay == 3:
            return []
        axis = dims.order[-3] - self._bench.layers.slider
        plane = round(layer.world_to_data(dims.point)[axis]) + 1
        return ["Volume", ("XY", "XZ", "YZ")[axis], f"plane {plane} of {layer.data.shape[axis]}"]

    def _parts(self) -> list[str]:
        """Views are counted from 1, in file order, as IMOD counts them."""
        bench, view, alignment = self._bench, self._bench.view, self._bench.alignment
        parts = [
            bench.frame.capitalize() + ", cropped" * (self._display.crop is not None),
            f"view {view + 1} of {len(bench.order)}",
        ]
        if alignment is not None and bench.project is not None:
            parts.append(f"{alignment.tilts[view]:+z.1f}°")
            assessment = bench.project.step.assessment
            if alignment.excluded[view]:
                parts.append("EXCLUDED")
            elif (
                assessment
                and is_measured(assessment)
                and alignment is bench.project.alignment
                and bench.frame == "aligned"
            ):
                parts.append(f"error {assessment.view_errors[view]:.2f} px")
        return parts
