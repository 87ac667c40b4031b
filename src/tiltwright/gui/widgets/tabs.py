"""Tabs in two rows. Qt's own have one, and nine would not fit the dock."""

from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QButtonGroup, QFrame, QGridLayout, QPushButton, QScrollArea, QStackedWidget, QWidget

from tiltwright.gui.shell.desk import Desk
from tiltwright.gui.widgets.basic import fill
from tiltwright.gui.widgets.theme import colours

COLUMNS = 5


class Tabs(QWidget):
    def __init__(self, desk: Desk, pages: Sequence[tuple[str, str, QWidget]]) -> None:
        """Each page is a title, a tooltip and a panel."""
        super().__init__()
        self._desk = desk
        self.panels = {title: panel for title, _, panel in pages}
        self._bar, self._stack, self._group = QWidget(), QStackedWidget(), QButtonGroup(self)
        grid = QGridLayout(self._bar)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(2)
        for index, (title, tip, panel) in enumerate(pages):
            button = QPushButton(title)
            button.setCheckable(True)
            button.setToolTip(f"<p>{tip}</p>")
            button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
            self._group.addButton(button, index)
            grid.addWidget(button, *divmod(index, COLUMNS))
            scroll = QScrollArea()
            scroll.setWidget(panel)
            scroll.setWidgetResizable(True)
            scroll.setFrameShape(QFrame.Shape.NoFrame)
            scroll.setFocusPolicy(Qt.FocusPolicy.NoFocus)
            self._stack.addWidget(scroll)
        self._group.idClicked.connect(self._stack.setCurrentIndex)
        self._group.idClicked.connect(lambda index: desk.tab_opened.emit(pages[index][0]))
        fill(self, self._bar, self._stack, stretch=False)
        desk.theme_changed.connect(self._paint)
        self._paint()
        self.open(pages[0][0])

    def open(self, title: str) -> None:
        self._group.buttons()[list(self.panels).index(title)].click()

    def _paint(self) -> None:
        self._bar.setStyleSheet(f"QPushButton:checked {{ background: {colours(self._desk).selected}; }}")
