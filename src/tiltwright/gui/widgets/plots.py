"""Plots that follow napari's theme, and export themselves."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QMenu

from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.shell.jobs import notifying
from tiltwright.gui.widgets.dialogs import ask_to_save
from tiltwright.gui.widgets.plot_files import Line, save_plot
from tiltwright.gui.widgets.theme import Colours, colours
from tiltwright.model.arrays import Array

__all__ = ["Line", "Plot", "ViewPlot"]
LEGEND_HEIGHT = 16
LEGEND_MARKS = {"line": "─", "dashed": "╌", "dots": "●", "joined dots": "●", "crosses": "✕"}
FILE_TYPES = {"PNG image (*.png)": ".plot.png", "SVG drawing (*.svg)": ".svg", "CSV table (*.csv)": ".csv"}


class Plot(pg.PlotWidget):
    """Shows a list of `Line`s. A right click exports them."""

    def __init__(self, state: DocumentState, x_label: str = "", y_label: str = "") -> None:
        super().__init__(enableMenu=False)
        self.state, self.x_label, self.y_label = state, x_label, y_label
        self.lines: Sequence[Line] = ()
        self._items: list[pg.PlotDataItem] = []
        self._scaling: list[bool] = []
        self._message = pg.LabelItem(parent=self.getViewBox())
        self._message.anchor((0.5, 0.5), (0.5, 0.5))
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumSize(120, 100)
        self.setToolTip("Scroll to zoom; right-click to export.")
        for side in ("left", "bottom"):
            self.getAxis(side).enableAutoSIPrefix(False)
        self._labelled: tuple[object, ...] = ()
        state.theme_changed.connect(self._paint)
        self._paint()

    def sizeHint(self) -> QSize:
        return QSize(240, 200)

    def show_lines(self, lines: Sequence[Line], y_label: str | None = None, empty: str = "") -> None:
        """Replace what is drawn. With no lines, the plot says `empty`."""
        self.lines, self.y_label = lines, self.y_label if y_label is None else y_label
        self._message.setText("" if lines else empty, color=colours(self.state).faint)
        self._paint()

    def show_from_zero(self) -> None:
        """Start the axis at zero, for sizes, which are never negative. Any other plot finds its own range."""
        values = np.concatenate([[0.0], *(line.y for line in self.lines if line.sets_scale)])
        self.setYRange(0, 1.1 * values[np.isfinite(values)].max() or 1, padding=0.02)

    def export(self, path: Path) -> None:
        """Write the plot as PNG, SVG or CSV, by the path's suffix."""
        save_plot(path, self.lines, self.x_label, self.y_label)

    def ask_to_export(self) -> None:
        notifying(lambda: ask_to_save(self.state, self, "Export the plot", FILE_TYPES, self.export))()

    def contextMenuEvent(self, event: Any) -> None:
        menu = QMenu(self)
        if self.lines:
            menu.addAction("Export as PNG, SVG or CSV…", self.ask_to_export)
        menu.addAction("Show all", self.enableAutoRange)
        menu.exec(event.globalPos())
        menu.deleteLater()

    def _paint(self) -> None:
        theme = colours(self.state)
        legend = []
        if (scaling := [line.sets_scale for line in self.lines]) != self._scaling:
            for item in self._items:
                self.removeItem(item)
            self._items, self._scaling = [pg.PlotDataItem() for _ in scaling], scaling
            for item, sets_scale in zip(self._items, scaling, strict=True):
                self.addItem(item, ignoreBounds=not sets_scale)
        for item, line in zip(self._items, self.lines, strict=True):
            colour = theme.faint if line.colour is None else theme.lines[line.colour % len(theme.lines)]
            dashes = Qt.PenStyle.DashLine if line.style == "dashed" else Qt.PenStyle.SolidLine
            item.setData(
                np.asarray(line.x, float),
                np.asarray(line.y, float),
                connect="finite",
                antialias=True,
                pen=None if line.style in ("dots", "crosses") else pg.mkPen(colour, style=dashes),
                symbol={"dots": "o", "joined dots": "o", "crosses": "x"}.get(line.style),
                symbolSize=10 if line.style == "crosses" else 4,
                symbolBrush=colour,
                symbolPen=None,
            )
            if line.in_legend and line.name:
                legend.append(
                    f"<span style='color: {colour}'>{LEGEND_MARKS[line.style]}&nbsp;{escape(line.name)}</span>"
                )
        if (labelled := (theme, self.x_label, self.y_label, bool(self.lines), legend)) != self._labelled:
            self._labelled = labelled  # laying the text out costs more than the lines
            self._label(theme, legend)

    def _label(self, theme: Colours, legend: list[str]) -> None:
        self.setBackground(theme.background)
        for side, label in (("left", self.y_label), ("bottom", self.x_label)):
            axis = self.getAxis(side)
            axis.setPen(theme.faint)
            axis.setTextPen(theme.text)
            axis.setLabel(label, color=theme.text)
            axis.setVisible(bool(self.lines))
        # Above the plot, where it hides no data.
        self.setTitle(" &nbsp; ".join(legend) or None, size="8pt")
        if legend:
            self.plotItem.titleLabel.setMaximumHeight(LEGEND_HEIGHT)
            self.plotItem.layout.setRowFixedHeight(0, LEGEND_HEIGHT)


class ViewPlot(Plot):
    """A plot over the tilt angle. It marks the view on show, and a click goes to the nearest view."""

    def __init__(self, state: DocumentState, y_label: str = "") -> None:
        super().__init__(state, "Tilt (°)", y_label)
        self._cursor = pg.InfiniteLine(pen=pg.mkPen("#888888", style=Qt.PenStyle.DotLine))
        self.addItem(self._cursor, ignoreBounds=True)
        self.setToolTip("Click to go to a view. Scroll to zoom; right-click to export.")
        self.scene().sigMouseClicked.connect(self._clicked)
        state.view_changed.connect(self._mark_view)
        self._mark_view()

    def show_lines(self, lines: Sequence[Line], y_label: str | None = None, empty: str = "") -> None:
        super().show_lines(lines, y_label, empty)
        self._mark_view()

    def places(self) -> Array | None:
        """Return where each view lies along the plot."""
        return None if self.state.alignment is None else self.state.alignment.tilts

    def _mark_view(self) -> None:
        places = self.places()
        self._cursor.setVisible(places is not None and bool(self.lines))
        if places is not None:
            self._cursor.setValue(float(places[self.state.view]))

    def _clicked(self, event: Any) -> None:
        if event.button() == Qt.MouseButton.LeftButton and (places := self.places()) is not None and self.lines:
            clicked = self.getViewBox().mapSceneToView(event.scenePos()).x()
            self.state.set_view(int(np.argmin(abs(places - clicked))))
