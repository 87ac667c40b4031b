"""The dock widgets that napari's Plugins menu offers."""

from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image
from napari.utils.notifications import notification_manager
from qtpy.QtCore import QEvent, QObject, QSize, Qt, QTimer, Signal
from qtpy.QtGui import QAction, QKeySequence, QShortcut
from qtpy.QtWidgets import QDialog, QDockWidget, QFrame, QMainWindow, QScrollArea, QSizePolicy, QToolBar, QWidget
from superqt import QElidingLabel

from tiltwright.gui.canvas.caption import Caption
from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.quality.dock import Quality
from tiltwright.gui.series_list.control import SeriesList
from tiltwright.gui.series_list.panel import ListPanel
from tiltwright.gui.shell.controls import TOOLS, Controls
from tiltwright.gui.shell.jobs import notifying
from tiltwright.gui.shell.manual import Manual
from tiltwright.gui.shell.notices import Notice, show_info
from tiltwright.gui.shell.repaints import FrameMerger
from tiltwright.gui.shell.view_bar import ViewBar
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.gui.tools.export.leaving import may_leave
from tiltwright.gui.tools.hand.mask_pen import MaskPen
from tiltwright.gui.tools.landmarks.marks import Marks
from tiltwright.gui.tools.series.saving import Saving
from tiltwright.gui.widgets.basic import fill
from tiltwright.model.compiling import announcing_compilation, compiling_ahead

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
ALIGN_WIDTH, LIST_WIDTH = 360, 440
QUALITY_SHARE = 0.24
"""The Quality dock's share of the window's height."""
NAPARI_DOCKS = ("layer controls", "layer list")


class MainWindow(QObject):
    """Ties a workbench to napari's window: places the docks, and stops all work when the window closes."""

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
        self._furnish()
        bench.project_changed.connect(self._add_quality)
        bench.part(SeriesList).grown.connect(self._add_list)
        self._until_closed = ExitStack()
        self._until_closed.enter_context(announcing_compilation(show_info))
        self._until_closed.enter_context(compiling_ahead())
        self._notified = QTimer(self)
        self._notified.setSingleShot(True)
        self._notified.setInterval(SLIDE_MILLISECONDS)
        self._notified.timeout.connect(self._unfold_notifications)
        self._heard.connect(self._notified.start)
        self._placed = QTimer(self)
        self._placed.setSingleShot(True)
        self._placed.setInterval(GROW_MILLISECONDS)
        for step in (self._grow_if_cramped, self._size_quality, self._fit_soon):
            self._placed.timeout.connect(step)
        bench.closed.connect(self._placed.stop)
        notification_manager.notification_ready.connect(self._hear)
        self._until_closed.callback(notification_manager.notification_ready.disconnect, self._hear)
        bench.closed.connect(self._until_closed.close)
        # napari reads its table of units for the first layer, which takes a second. Do that before a file is chosen.
        QTimer.singleShot(0, lambda: Image(np.zeros((1, 1)), units=("nm", "nm")))

    def _furnish(self) -> None:
        """Add the bar above the canvas, what lies over the canvas, and the keys that work everywhere."""
        bench, viewer = self._bench, self.qt._qt_viewer  # type: ignore[attr-defined]
        centre, canvas = self.qt.centralWidget(), viewer.canvas.native
        assert centre is not None
        for glass in (bench.part(Marks), bench.part(MaskPen)):
            glass.lie_over(canvas)
        bench.part(Caption).setParent(canvas)
        bench.part(Caption).refresh()
        bench.part(Cover).lie_over(centre, canvas)
        self.notice = Notice(centre)
        bench.closed.connect(self.notice.retire)
        bench.may_leave = partial(may_leave, bench, self.qt)

        self.view_bar, self.tool_bar = bench.part(ViewBar), QToolBar("Tiltwright", self.qt)
        self.tool_bar.setObjectName("Tiltwright")
        self.tool_bar.setMovable(False)
        self.tool_bar.addWidget(self.view_bar)
        self.qt.addToolBar(self.tool_bar)
        self.view_bar.layers.setChecked(True)
        self.view_bar.layers.clicked.connect(self.show_layers)
        self.manual = Manual(self.qt)
        self.view_bar.help.clicked.connect(notifying(self._help))
        menu = bench.viewer.window.help_menu  # type: ignore[attr-defined]
        entry = QAction("Tiltwright manual", self.qt)
        entry.setShortcut("F1")
        entry.triggered.connect(self.view_bar.help.click)
        menu.insertAction(next(iter(menu.actions()), None), entry)
        # napari gives Ctrl+S to the selected layers. Its menu still saves those.
        for action in bench.viewer.window.file_menu.actions():  # type: ignore[attr-defined]
            if action.shortcut() == QKeySequence(QKeySequence.StandardKey.Save):
                action.setShortcuts([])
        QShortcut(QKeySequence.StandardKey.Save, self.qt).activated.connect(self.view_bar.save.click)
        QShortcut(QKeySequence("Ctrl+Shift+S"), self.qt).activated.connect(partial(bench.part(Saving).ask, self.qt))

    def show_layers(self, shown: bool) -> None:
        """napari's own two docks."""
        self.view_bar.layers.setChecked(shown)
        for name in NAPARI_DOCKS:
            if (dock := self.qt.findChild(QDockWidget, name)) is not None:
                dock.setVisible(shown)
        listed = next((each.parent() for each in self.docks if isinstance(each, ListDock)), None)
        if shown and isinstance(listed, QDockWidget) and listed.isVisible():  # a laptop has no room for all three
            controls: Any = self.qt.findChild(QDockWidget, NAPARI_DOCKS[0])
            self.qt.tabifyDockWidget(listed, controls)
            controls.raise_()

    def _help(self) -> None:
        self.manual.open_at("window.md", TOOLS[self._bench.part(Controls).tool][0].title.lower())

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Close:
            # A script's `viewer.close()` removes the layers first, and must not be asked.
            if self._bench.is_open and len(self._bench.viewer.layers) and not self._bench.may_leave():
                event.ignore()
                return True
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
                self._size_quality()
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

    def _size_quality(self) -> None:
        docks: list[Any] = [each.parent() for each in self.docks if isinstance(each, QualityDock)]
        for dock in docks:
            if isinstance(dock, QDockWidget):
                self.qt.resizeDocks([dock], [round(QUALITY_SHARE * self.qt.height())], Qt.Orientation.Vertical)

    def _fit_soon(self) -> None:
        """Once the canvas has its new size."""
        if self._bench.part(Display).showing:
            QTimer.singleShot(0, self._bench.part(Display).fit)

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

    def _place_list(self, dock: QDockWidget) -> None:
        """Put the list in place of napari's two docks, which leaves the canvas its width."""
        self.show_layers(False)
        self.qt.addDockWidget(Qt.DockWidgetArea.LeftDockWidgetArea, dock)
        dock.show()
        self.qt.resizeDocks([dock], [LIST_WIDTH], Qt.Orientation.Horizontal)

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
    """A scroll area that is as large as its content where there is room."""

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
