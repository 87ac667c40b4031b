"""The dock widgets that napari's Plugins menu offers."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.notifications import notification_manager, show_info
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer, Signal
from qtpy.QtWidgets import QDialog, QDockWidget, QFrame, QMainWindow, QScrollArea, QSizePolicy, QWidget
from superqt import QElidingLabel

from tiltwright.gui.canvas.caption import Caption
from tiltwright.gui.quality.dock import Quality
from tiltwright.gui.series_list.control import SeriesList
from tiltwright.gui.series_list.panel import ListPanel
from tiltwright.gui.shell.controls import Controls
from tiltwright.gui.shell.repaints import FrameMerger
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.widgets.basic import fill
from tiltwright.model.compiling import announcing_compilation

MENU_NAME = "{} (Tiltwright)"
"""What napari's Plugins menu calls a dock. Under any other name, the menu would open a second one."""
WINDOW_SIZE = (1440, 900)
FRAME_SIZE = (8, 40)
"""Room for the title bar and borders, whose size is not known until the window has appeared."""
LEAST_CONTROLS_HEIGHT, SCROLL_BAR_WIDTH = 110, 14
SLIDE_MILLISECONDS = 400
"""How long a notification takes to come in."""
GROW_MILLISECONDS = 500
"""How long the window may take to grow around a new dock."""
ALIGN_WIDTH, LIST_WIDTH, QUALITY_HEIGHT = 370, 340, 300
TALL_WINDOW, FEW_SERIES = 850, 4


class MainWindow(QObject):
    """Ties a workbench to napari's window: places the docks, and stops all work when the window closes."""

    _compiling = Signal(str)
    _heard = Signal()

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.docks: list[_Dock] = []
        """Kept, because a dock that the user closes would take the shared panels with it."""
        # napari has no public way to its QMainWindow.
        self.qt: QMainWindow = bench.viewer.window._qt_window  # type: ignore[attr-defined]
        self.qt.installEventFilter(self)
        FrameMerger(self.qt)
        self._let_layer_controls_scroll()
        self.qt.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        bench.part(Caption).setParent(self.qt.centralWidget())
        bench.part(Caption).refresh()
        bench.project_changed.connect(self._add_quality)
        bench.part(SeriesList).grown.connect(self._add_list)
        self._compiling.connect(show_info, Qt.ConnectionType.QueuedConnection)
        self._until_closed = ExitStack()
        self._until_closed.enter_context(announcing_compilation(self._compiling.emit))
        self._notified = QTimer(self)
        self._notified.setSingleShot(True)
        self._notified.setInterval(SLIDE_MILLISECONDS)
        self._notified.timeout.connect(self._unfold_notifications)
        self._heard.connect(self._notified.start)
        self._placed = QTimer(self)
        self._placed.setSingleShot(True)
        self._placed.setInterval(GROW_MILLISECONDS)
        self._placed.timeout.connect(self._grow_if_cramped)
        bench.closed.connect(self._placed.stop)
        notification_manager.notification_ready.connect(self._hear)
        self._until_closed.callback(notification_manager.notification_ready.disconnect, self._hear)
        bench.closed.connect(self._until_closed.close)
        # napari reads its table of units for the first layer, which takes a second. Do that before a file is chosen.
        QTimer.singleShot(0, lambda: Image(np.zeros((1, 1)), units=("nm", "nm")))

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Close:
            # napari may still ask the user, who may say no; so let it decide first.
            watched.event(event)
            if event.isAccepted():
                self._bench.close()
            return True
        return False

    def ensure(self, kind: Any) -> None:
        """Open a dock as the Plugins menu would, unless it has been open before: once closed, it stays closed."""
        viewer: Any = self._bench.viewer
        if not any(isinstance(each, kind) for each in self.docks):
            viewer.window.add_dock_widget(kind(viewer), name=MENU_NAME.format(kind.title), area=kind.area)

    def place(self) -> None:
        for widget in self.docks:
            dock = widget.parent()
            if isinstance(dock, QDockWidget) and widget.content.parent() is not widget:  # a newer dock has taken it
                self._bench.viewer.window.remove_dock_widget(dock)  # type: ignore[attr-defined]
                continue
            if not isinstance(dock, QDockWidget) or widget.property("placed"):
                continue
            widget.setProperty("placed", True)
            if isinstance(widget, QualityDock):
                self.qt.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, dock)
                self.qt.resizeDocks([dock], [QUALITY_HEIGHT], Qt.Orientation.Vertical)
            elif isinstance(widget, ListDock):
                self._place_list(dock)
            else:
                self.qt.resizeDocks([dock], [ALIGN_WIDTH], Qt.Orientation.Horizontal)
            self._placed.start()

    def fit_to_screen(self) -> None:
        """Give the window room for the docks in the middle of its screen, or else the whole screen."""
        wanted, screen = self.qt.size().expandedTo(QSize(*WINDOW_SIZE)), self.qt.screen()
        assert screen is not None
        room = screen.availableGeometry()
        spare = room.size() - QSize(*FRAME_SIZE) - wanted
        if spare.isValid():
            self.qt.resize(wanted)
            self.qt.move(room.x() + spare.width() // 2, room.y() + spare.height() // 2)
        else:
            self.qt.showMaximized()

    def _grow_if_cramped(self) -> None:
        """Left to Qt, a window that is too small for a new dock grows by the least it can, and off the screen."""
        spare = self.qt.size() - self.qt.minimumSizeHint()
        is_free = self.qt.isVisible() and not (self.qt.isMaximized() or self.qt.isFullScreen())
        if is_free and min(spare.width(), spare.height()) <= 0:
            self.fit_to_screen()

    def _add_quality(self) -> None:
        """The first series brings the Quality dock with it."""
        if self._bench.project is not None:
            self.ensure(QualityDock)

    def _add_list(self) -> None:
        """The second series brings the list."""
        if len(self._bench.part(SeriesList).entries) > 1:
            self.ensure(ListDock)
            QTimer.singleShot(0, self._make_room_for_list)

    def _make_room_for_list(self) -> None:
        """On a laptop a long list would show four rows, so it takes the place of the layer list too, on a tab."""
        dock = next((each.parent() for each in reversed(self.docks) if isinstance(each, ListDock)), None)
        layers = self.qt.findChild(QDockWidget, "layer list")
        is_cramped = self.qt.height() < TALL_WINDOW and len(self._bench.part(SeriesList).entries) > FEW_SERIES
        if is_cramped and isinstance(dock, QDockWidget) and layers is not None and not dock.property("has the column"):
            dock.setProperty("has the column", True)
            if all(each.isVisible() and not each.isFloating() for each in (dock, layers)):
                self.qt.tabifyDockWidget(dock, layers)
                dock.raise_()

    def _place_list(self, dock: QDockWidget) -> None:
        """On a tab in front of napari's layer controls, which leaves the canvas its width."""
        self.qt.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, dock)
        controls = self.qt.findChild(QDockWidget, "layer controls")
        if controls is not None and controls.isVisible() and not controls.isFloating():
            self.qt.tabifyDockWidget(controls, dock)
        dock.show()
        dock.raise_()
        self.qt.resizeDocks([dock], [LIST_WIDTH], Qt.Orientation.Horizontal)
        QTimer.singleShot(0, lambda: self.qt.resizeDocks([dock], [self.qt.height()], Qt.Orientation.Vertical))

    def _let_layer_controls_scroll(self) -> None:
        """With the Quality dock below them, napari's controls would make the window taller than a laptop's screen."""
        dock = self.qt.findChild(QDockWidget, "layer controls")
        if dock is not None and (controls := dock.widget()) is not None:
            dock.setWidget(_Scrolling(controls))
            dock.setMinimumHeight(LEAST_CONTROLS_HEIGHT)  # Qt keeps the least height that the dock had before

    def _hear(self, _notification: object) -> None:
        self._heard.emit()  # it may come from any thread

    def _unfold_notifications(self) -> None:
        """napari shows only the start of a message, and the way out comes at its end."""
        for dialog in self.qt.findChildren(QDialog):
            text = dialog.findChild(QElidingLabel)
            is_cut = text is not None and text.fontMetrics().horizontalAdvance(text.text()) > text.width()
            if is_cut and hasattr(dialog, "expand") and dialog.isVisible() and not dialog.property("expanded"):
                dialog.expand()


class _Scrolling(QScrollArea):
    """As large as its content where there is room."""

    def __init__(self, content: QWidget) -> None:
        super().__init__()
        self._content = content
        self.setWidget(content)
        self.setWidgetResizable(True)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setMinimumHeight(LEAST_CONTROLS_HEIGHT)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.LayoutRequest:  # another layer's controls, which may be wider
            self.setMinimumWidth(self._content.minimumSizeHint().width() + SCROLL_BAR_WIDTH)
        return super().eventFilter(watched, event)

    def sizeHint(self) -> QSize:
        return self._content.sizeHint()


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
    title, area = "Align", "right"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, Controls)


class QualityDock(_Dock):
    title, area = "Quality", "bottom"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, Quality)


class ListDock(_Dock):
    title, area = "All series", "left"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer, ListPanel)
