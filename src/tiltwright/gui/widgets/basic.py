"""Small widgets that every panel uses."""

from collections.abc import Callable, Iterable
from functools import partial
from html import escape
from typing import Any

from qtpy.QtCore import QEvent, QObject, QSize, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QApplication,
    QCheckBox,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QSlider,
    QVBoxLayout,
    QWidget,
)
from superqt import QElidingLabel

from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.shell.jobs import notifying

Blocked = Callable[[], str]


class _Guarded:
    """Runs an action, and turns its refusal into a notification. While disabled, the tooltip says why."""

    def _guard(
        self: Any, state: DocumentState, tip: str, action: Callable[..., object], blocked: Blocked | None
    ) -> None:
        self._tip, self._action, self._blocked = tip, action, blocked or state.blocked
        # A click leaves the keyboard with the viewer, whose arrow keys step through the views.
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.clicked.connect(self._run)
        state.project_changed.connect(self.refresh)
        state.jobs.busy_changed.connect(self.refresh)
        self.refresh()

    def refresh(self: Any) -> None:
        reason = self._blocked()
        self.setEnabled(not reason)
        self.setToolTip(_with_reason(f"<p>{self._tip}</p>", reason))

    def _run(self: Any) -> None:
        if isinstance(typing := QApplication.focusWidget(), QLineEdit | QAbstractSpinBox):
            typing.clearFocus()  # so that what was typed without Enter counts
        notifying(partial(self._action, *[self.isChecked()] * isinstance(self, QCheckBox)))()


class Button(_Guarded, QPushButton):
    """`blocked` gives the reason to be disabled, or nothing; by default, a button needs a project and no running job.

    It is asked again whenever the project or the job changes, and on `refresh`.
    """

    def __init__(
        self, state: DocumentState, text: str, tip: str, action: Callable[[], object], blocked: Blocked | None = None
    ) -> None:
        super().__init__(text)
        self._guard(state, tip, action, blocked)


class Switch(_Guarded, QCheckBox):
    """Like `Button`. `action` hears of the user's clicks, but not of `setChecked`."""

    def __init__(
        self,
        state: DocumentState,
        text: str,
        tip: str,
        action: Callable[[bool], object],
        blocked: Blocked | None = None,
    ) -> None:
        super().__init__(text)
        self._guard(state, tip, action, blocked)


class Note(QLabel):
    """Plain text that wraps, and never widens its dock."""

    def __init__(self, text: str = "") -> None:
        super().__init__(text)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setMinimumWidth(1)


class Hint(Note):
    """A short instruction, fainter than the controls."""

    def __init__(self, text: str = "") -> None:
        super().__init__(text)
        self.setStyleSheet("color: #8b929c;")


class Lines(QElidingLabel):
    """Plain text in a fixed number of lines, so that a message moves nothing. The tooltip has all of it."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self._count = count
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)

    def setText(self, text: str) -> None:  # type: ignore[override]
        super().setText(text)
        self.setToolTip(text and f"<p>{escape(text)}</p>")

    def sizeHint(self) -> QSize:
        self.ensurePolished()  # napari's style sheet changes the font
        return QSize(1, self._count * (self.fontMetrics().lineSpacing() + 1) + 4)

    def minimumSizeHint(self) -> QSize:
        return self.sizeHint()

    def hasHeightForWidth(self) -> bool:
        return False


class Heading(QLabel):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.setStyleSheet("font-weight: bold; padding-top: 4px;")


class Choice(QComboBox):
    def __init__(self, tip: str, options: Iterable[str] = ()) -> None:
        super().__init__()
        self.setToolTip(f"<p>{tip}</p>")
        self.addItems(list(options))
        keep_narrow(self)


def keep_narrow(choice: Any) -> None:
    """Make a drop-down list never widen its dock, and let the mouse wheel scroll past it."""
    choice.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    choice.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    choice.setMinimumContentsLength(5)
    choice.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    choice.wheelEvent = lambda event: event.ignore()


def slider(low: int, high: int, tip: str = "") -> QSlider:
    made = QSlider(Qt.Orientation.Horizontal)
    made.setRange(low, high)
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    made.setToolTip(f"<p>{tip}</p>")
    return made


class _PassWheel(QObject):
    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel:
            area: Any = self.parent()
            QApplication.sendEvent(area.verticalScrollBar(), event)
            return True
        return False


def scrolling(panel: QWidget) -> QScrollArea:
    """A page on which the wheel scrolls, and never edits the field under the pointer."""
    area = QScrollArea()
    area.setWidget(panel)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    guard: Any = _PassWheel()
    guard.setParent(area)
    for field in panel.findChildren((QAbstractSpinBox, QComboBox, QSlider)):
        field.installEventFilter(guard)
        if field.focusPolicy() == Qt.FocusPolicy.WheelFocus:
            field.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    return area


def explain_disabled(widget: QWidget, reason: str) -> None:
    """Disable a widget and add `reason` to its tooltip and its children's; with no reason, enable it."""
    widget.setEnabled(not reason)
    for each in (widget, *widget.findChildren(QWidget)):
        if each.property("tip") is None:
            each.setProperty("tip", each.toolTip())
        tip = each.property("tip")
        if tip or each is widget:
            each.setToolTip(_with_reason(tip, reason))


def _with_reason(tip: str, reason: str) -> str:
    return f"{tip}<p><i>{escape(reason)}</i></p>" if reason else tip


def row(*widgets: QWidget, equal: bool = False) -> QWidget:
    """Widgets side by side, of `equal` width if asked."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget, int(equal))
    return holder


def fill(panel: QWidget, *widgets: QWidget, stretch: bool = True) -> QVBoxLayout:
    """Lay `widgets` out down `panel`; with `stretch`, they keep to its top."""
    layout = QVBoxLayout(panel)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(5)
    for widget in widgets:
        layout.addWidget(widget)
    if stretch:
        layout.addStretch(1)
    return layout
