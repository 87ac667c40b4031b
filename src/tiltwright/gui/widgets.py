"""Small widgets that every panel uses."""

from collections.abc import Callable, Iterable
from html import escape
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QHBoxLayout, QLabel, QPushButton, QSizePolicy, QVBoxLayout, QWidget

from tiltwright.gui.jobs import notify
from tiltwright.gui.workbench import Workbench
from tiltwright.model.errors import TiltwrightError


class Button(QPushButton):
    """Runs `action`, and turns its refusal into a notification. While disabled, its tooltip says why.

    `blocked` gives that reason, or nothing; by default, the button needs a project and no running job. It is asked
    again whenever the workbench changes, and on `refresh`.
    """

    def __init__(
        self,
        bench: Workbench,
        text: str,
        tip: str,
        action: Callable[[], object],
        blocked: Callable[[], str] | None = None,
    ) -> None:
        super().__init__(text)
        self._tip, self._action, self._blocked = tip, action, blocked or bench.blocked
        # A click leaves the keyboard with the viewer, whose arrow keys step through the views.
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.clicked.connect(self._run)
        bench.project_changed.connect(self.refresh)
        bench.jobs.busy_changed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        reason = self._blocked()
        self.setEnabled(not reason)
        self.setToolTip(f"<p>{self._tip}</p><p><i>{escape(reason)}</i></p>" if reason else f"<p>{self._tip}</p>")

    def _run(self) -> None:
        try:
            self._action()
        except (TiltwrightError, OSError) as error:
            notify(error)


class Note(QLabel):
    """Plain text that wraps, and never widens its dock."""

    def __init__(self, text: str = "") -> None:
        super().__init__(text)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)
        self.setMinimumWidth(1)


class Choice(QComboBox):
    """A drop-down list that never widens its dock, and that the mouse wheel scrolls past."""

    def __init__(self, tip: str, options: Iterable[str] = ()) -> None:
        super().__init__()
        self.setToolTip(f"<p>{tip}</p>")
        self.addItems(list(options))
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(5)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)

    def wheelEvent(self, event: Any) -> None:
        event.ignore()


def row(*widgets: QWidget) -> QWidget:
    """Widgets side by side."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return holder


def fill(panel: QWidget, *widgets: QWidget, stretch: bool = True) -> QVBoxLayout:
    """Lay `widgets` out down `panel`; with `stretch`, they keep to its top."""
    layout = QVBoxLayout(panel)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(5)
    for widget in widgets:
        layout.addWidget(widget)
    if stretch:
        layout.addStretch()
    return layout
