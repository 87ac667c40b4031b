"""Outlining or painting what to ignore, on a view or on the volume, and the mask as it lies in every view."""

from functools import partial
from typing import Any, Literal

import numpy as np
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPainterPath, QPainterPathStroker, QPen, QPolygonF

from tiltwright.gui.canvas.display import Display
from tiltwright.gui.canvas.glass import Glass
from tiltwright.gui.shell.document_state import central_view
from tiltwright.gui.shell.jobs import notifying
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.prepare.mask import outlines_in
from tiltwright.workflow.document.masking import ignore_in_view, ignore_in_volume

Mode = Literal["Outline", "Paint"]
LINE, FILL = QColor("#ff4d6d"), QColor(255, 77, 109, 60)
LEAST_SIZE = 5
"""Screen pixels. Anything smaller was a slip of the mouse."""


class MaskPen(Glass):
    """While it has a `mode` it takes the left button. The wheel still zooms."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.is_wanted, self.brush = False, 24
        self.mode: Mode | None = None
        self._stroke: QPainterPath | None = None
        self.setCursor(Qt.CursorShape.CrossCursor)
        for signal in (bench.project_changed, bench.frame_changed, bench.part(Display).changed):
            signal.connect(self.refresh)
        bench.jobs.busy_changed.connect(self._forget_stroke)

    def refresh(self) -> None:
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents, self.mode is None)
        self.setVisible(self.is_wanted and self.parent() is not None and self._bench.project is not None)
        self._repaint()

    def mousePressEvent(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton and not self._bench.blocked():
            self._stroke = QPainterPath(event.position())
            self._stroke.lineTo(event.position() + QPointF(0.1, 0))  # so that a click paints a dot
            self.update()

    def mouseMoveEvent(self, event: Any) -> None:
        if self._stroke is not None and not self._bench.jobs.busy:
            self._stroke.lineTo(event.position())
            self.update()

    def mouseReleaseEvent(self, event: Any) -> None:
        if self._stroke is not None and not self._bench.jobs.busy:
            outline: Any = max(self._drawn().toSubpathPolygons(), key=lambda each: each.boundingRect().width())
            points = np.array([(point.x(), point.y()) for point in outline])
            if np.ptp(points, axis=0).min() >= LEAST_SIZE:
                notifying(partial(self._ignore, self.from_screen(points)))()
            self._forget_stroke()

    def paintEvent(self, event: Any) -> None:
        shapes = QPainterPath() if self._stroke is None else self._drawn()
        for outline in self._outlines():
            shapes.addPolygon(QPolygonF([QPointF(*each) for each in self.on_screen(outline)]))
            shapes.closeSubpath()
        shapes.setFillRule(Qt.FillRule.WindingFill)
        painter = QPainter(self)
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.fillPath(shapes, FILL)
        painter.strokePath(shapes, QPen(LINE, 1.5))
        painter.end()

    def _drawn(self) -> QPainterPath:
        assert self._stroke is not None
        if self.mode != "Paint":
            return QPainterPath(self._stroke)
        brush = QPainterPathStroker()
        brush.setWidth(self.brush)
        brush.setCapStyle(Qt.PenCapStyle.RoundCap)
        brush.setJoinStyle(Qt.PenJoinStyle.RoundJoin)
        return brush.createStroke(self._stroke).simplified()

    def _forget_stroke(self) -> None:
        if not self._bench.jobs.busy:  # until then it stands in for the outline that is being followed
            self._stroke = None
            self._repaint()

    def _outlines(self) -> list[Array]:
        """Return the outlines of the view on show; on the volume's XY planes, those of the untilted view."""
        bench, project, dims = self._bench, self._bench.project, self._bench.viewer.dims
        if project is None or bench.alignment is None or tuple(dims.displayed) != (dims.ndim - 2, dims.ndim - 1):
            return []
        on_views = bench.part(Display).showing
        view = bench.view if on_views else central_view(project.series)
        outlines = outlines_in(project.preparation.mask, view)
        if on_views and bench.frame == "raw":
            return outlines
        return [bench.alignment.of_views(np.array([view])).to_aligned(each[:, None])[:, 0] for each in outlines]

    def _ignore(self, places: Array) -> None:
        bench, dims = self._bench, self._bench.viewer.dims
        if bench.part(Display).showing:
            position = np.full(len(places), bench.positions[bench.view])
            raw = bench.layers.from_layer(np.column_stack([position, places[:, ::-1]]))[1]
            ignore_in_view(bench.document, bench.view, raw)
        elif dims.ndisplay == 2:
            points = np.tile(np.divide(dims.point, bench.layers.world_pixel), (len(places), 1))
            points[:, list(dims.displayed)] = places[:, ::-1]
            ignore_in_volume(bench.document, points[:, :-4:-1])
        else:
            raise InputError("Draw on a view, or on a plane of the volume.")
