"""The two dock widgets that napari's Plugins menu offers."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.notifications import show_info
from qtpy.QtCore import QEvent, QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QDockWidget, QMainWindow, QSizePolicy, QWidget

from tiltwright.gui.canvas.caption import Caption
from tiltwright.gui.quality.dock import Quality
from tiltwright.gui.shell.controls import Controls
from tiltwright.gui.shell.repaints import FrameMerger
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import fill
from tiltwright.model.compiling import announcing_compilation

PLUGIN = "tiltwright"
ALIGN_WIDTH, QUALITY_HEIGHT = 370, 300


class MainWindow(QObject):
    """Ties a workbench to napari's window: places the docks, and stops all work when the window closes."""

    _compiling = Signal(str)

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.docks: list[QWidget] = []
        """Kept, because a dock that the user closes would take the shared panels with it."""
        # napari has no public way to its QMainWindow.
        self.qt: QMainWindow = bench.viewer.window._qt_window  # type: ignore[attr-defined]
        self.qt.installEventFilter(self)
        FrameMerger(self.qt)
        self.qt.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        bench.part(Caption).setParent(self.qt.centralWidget())
        bench.part(Caption).refresh()
        bench.project_changed.connect(self._add_quality)
        self._compiling.connect(show_info, Qt.ConnectionType.QueuedConnection)
        self._until_closed = ExitStack()
        self._until_closed.enter_context(announcing_compilation(self._compiling.emit))
        bench.closed.connect(self._until_closed.close)
        # napari reads its table of units for the first layer, which takes a second. Do that before a file is chosen.
        QTimer.singleShot(0, lambda: Image(np.zeros((1, 1)), units=("nm", "nm")))

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Close:
            # napari may still ask the user, who may say no; so let it decide first.
            watched.closeEvent(event)
            if event.isAccepted():
                self._bench.close()
            return True
        return False

    def place(self) -> None:
        for widget in self.docks:
            dock = widget.parent()
            if not isinstance(dock, QDockWidget) or widget.property("placed"):
                continue
            widget.setProperty("placed", True)
            if isinstance(widget, QualityDock):
                self.qt.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, dock)
                self.qt.resizeDocks([dock], [QUALITY_HEIGHT], Qt.Orientation.Vertical)
            else:
                self.qt.resizeDocks([dock], [ALIGN_WIDTH], Qt.Orientation.Horizontal)

    def _add_quality(self) -> None:
        """The first series brings the Quality dock with it. Once closed, it stays closed."""
        if self._bench.project is not None and not any(isinstance(each, QualityDock) for each in self.docks):
            self._bench.viewer.window.add_plugin_dock_widget(PLUGIN, "Quality")  # type: ignore[attr-defined]


class _Dock(QWidget):
    def __init__(self, viewer: Any, content: Any) -> None:
        super().__init__()
        self.bench = Workbench.of(viewer)
        window = self.bench.part(MainWindow)
        window.docks.append(self)
        self.content = self.bench.part(content)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        fill(self, self.content, stretch=False).setContentsMargins(6, 4, 6, 4)
        QTimer.singleShot(0, window.place)


class AlignDock(_Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, Controls)


class QualityDock(_Dock):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, Quality)
