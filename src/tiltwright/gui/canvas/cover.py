"""Pictures that take the place of napari's canvas for a while: slices, and the previews of tools."""

from typing import Any

from qtpy.QtCore import QEvent, Qt, Signal
from qtpy.QtWidgets import QVBoxLayout, QWidget

from tiltwright.gui.shell.document_state import DocumentState


class Cover(QWidget):
    """Holds one sheet at a time. A sheet whose `needs_slider` is true leaves napari's slider of views in sight."""

    changed = Signal()
    """`sheet` or `preview`."""

    def __init__(self, state: DocumentState) -> None:
        super().__init__()
        self._state = state
        self.sheet: QWidget | None = None
        self.preview: QWidget | None = None
        """The sheet of the tool that is open, whether or not it is on show."""
        self._canvas: QWidget | None = None
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(4, 2, 4, 2)
        self.setAttribute(Qt.WidgetAttribute.WA_StyledBackground)
        self.resize(900, 500)
        state.closed.connect(self.close)

    def lie_over(self, centre: Any, canvas: QWidget) -> None:
        """`centre` is the part of the window that holds the `canvas` and its slider."""
        self._canvas = canvas
        self.setParent(centre)
        for widget in (centre, canvas):
            widget.installEventFilter(self)
        self.setVisible(self.sheet is not None)

    def put(self, sheet: QWidget | None) -> None:
        """None uncovers the canvas."""
        if sheet is self.sheet or not self._state.is_open:
            return
        before, self.sheet = self.sheet, sheet
        if before is not None:
            before.hide()
            self._layout.removeWidget(before)
        if sheet is not None:
            self._layout.addWidget(sheet)
            sheet.show()
            self._fit()
            self.raise_()
        self.setVisible(sheet is not None)
        self.changed.emit()

    def offer(self, preview: QWidget, shown: bool = True) -> None:
        self.preview = preview
        self.put(preview if shown else None)
        self.changed.emit()

    def withdraw(self, preview: QWidget) -> None:
        if self.preview is preview and self._state.is_open:
            self.preview = None
            self.put(None if self.sheet is preview else self.sheet)
            self.changed.emit()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self._fit()
        return False

    def _fit(self) -> None:
        if self._canvas is not None and (centre := self.parentWidget()) is not None:
            needs_slider = getattr(self.sheet, "needs_slider", False)
            bottom = self._canvas.mapTo(centre, self._canvas.rect().bottomLeft()).y() + 1
            self.setGeometry(0, 0, centre.width(), bottom if needs_slider else centre.height())
