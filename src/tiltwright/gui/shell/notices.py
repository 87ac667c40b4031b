"""Short messages to the user. The window shows one at a time, and it goes away by itself."""

from typing import Any, ClassVar

from napari.utils import notifications
from qtpy.QtCore import QEvent, Qt, QTimer, Signal
from qtpy.QtWidgets import QLabel, QWidget

COLOURS = {"info": "#4cd08a", "warning": "#f0c040", "error": "#ff7070"}
LEAST_MILLISECONDS, MILLISECONDS_A_LETTER = 3000, 50
WIDEST, MARGIN = 520, 40


def show_info(message: str) -> None:
    _show("info", message)


def show_warning(message: str) -> None:
    _show("warning", message)


def show_error(message: str) -> None:
    _show("error", message)


def _show(severity: str, message: str) -> None:
    if Notice.current is None:
        getattr(notifications, f"show_{severity}")(message)
    else:
        Notice.current.said.emit(severity, message)


class Notice(QLabel):
    """Takes the place of napari's notifications, which pile up, cut their text short and lie under our previews."""

    said = Signal(str, str)
    """The severity and the message, from any thread."""
    current: ClassVar["Notice | None"] = None

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self._area: Any = parent
        self._area.installEventFilter(self)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.hide()
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.hide)
        self.said.connect(self._show)
        Notice.current = self

    def retire(self) -> None:
        if Notice.current is self:
            Notice.current = None

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._place()
        return False

    def mousePressEvent(self, event: Any) -> None:
        self.hide()

    def enterEvent(self, event: Any) -> None:
        self._timer.stop()

    def leaveEvent(self, event: Any) -> None:
        self._timer.start(LEAST_MILLISECONDS)

    def _show(self, severity: str, message: str) -> None:
        self.setStyleSheet(
            f"color: white; background: #1b1d23; padding: 8px 12px; border-left: 5px solid {COLOURS[severity]};"
        )
        self.setText(message)
        self._place()
        self.show()
        self.raise_()
        self._timer.start(LEAST_MILLISECONDS + MILLISECONDS_A_LETTER * len(message) * (1 + (severity == "error")))

    def _place(self) -> None:
        self.ensurePolished()
        width = min(self.fontMetrics().horizontalAdvance(self.text()) + 50, WIDEST, self._area.width() - MARGIN)
        height = self.heightForWidth(width)
        self.setGeometry((self._area.width() - width) // 2, self._area.height() - height - MARGIN, width, height)
