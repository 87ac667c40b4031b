"""One repaint of the window for each turn of the event loop."""

from typing import Any

from qtpy.QtCore import QCoreApplication, QEvent, QObject, QTimer


class FrameMerger(QObject):
    """Qt repaints at once for every plot or progress bar that changes, and with an OpenGL canvas each repaint
    composes the whole window. Over remote desktops and on software OpenGL, a few in a row are a visible stall.
    """

    def __init__(self, window: Any) -> None:
        super().__init__(window)
        self._window, self._due = window, False
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._repaint)
        window.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.UpdateRequest:
            return False
        due, self._due = self._due, False
        if not (due or self._timer.isActive()):
            self._timer.start(0)
        return not due

    def _repaint(self) -> None:
        self._due = True
        QCoreApplication.sendEvent(self._window, QEvent(QEvent.Type.UpdateRequest))
