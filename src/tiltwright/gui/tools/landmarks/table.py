"""The tracks as a sortable table."""

from typing import cast

import numpy as np
from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from tiltwright.gui.tools.landmarks.editor import TrackEditor

COLUMNS = ("Track", "Points", "Mean", "Worst")
SHOWN = Qt.ItemDataRole.DisplayRole


class TrackTable(QTableWidget):
    opened = Signal(int, int)
    """The track that was double-clicked, and the view of its worst point."""

    def __init__(self, editor: TrackEditor) -> None:
        super().__init__(0, len(COLUMNS))
        self._editor, self._updating = editor, False
        self.setHorizontalHeaderLabels(COLUMNS)
        self.setToolTip(
            "Residuals of each track, in pixels. Click a heading to sort; double-click a track to see its worst point."
        )
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setMinimumHeight(80)
        self.setSizeAdjustPolicy(QAbstractItemView.SizeAdjustPolicy.AdjustIgnored)
        rows, columns = cast(QHeaderView, self.verticalHeader()), cast(QHeaderView, self.horizontalHeader())
        rows.hide()
        rows.setDefaultSectionSize(self.fontMetrics().height() + 4)
        columns.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        self.itemSelectionChanged.connect(self._chose)
        self.cellDoubleClicked.connect(self._open)
        editor.changed.connect(self._fill)
        editor.selected_changed.connect(self._highlight)
        self._fill()

    def sizeHint(self) -> QSize:
        return QSize(200, self.minimumHeight())

    def track_in(self, row: int) -> int:
        return int(cast(QTableWidgetItem, self.item(row, 0)).data(SHOWN)) - 1

    def chosen_tracks(self) -> list[int]:
        return [self.track_in(index.row()) for index in self.selectedIndexes() if index.column() == 0]

    def _fill(self) -> None:
        self._updating = True
        self.setSortingEnabled(False)
        self.clearSelection()
        self.setRowCount(len(self._editor.tracks))
        for track, (seen, residuals) in enumerate(zip(self._editor.tracks.seen, self._editor.residuals, strict=True)):
            distances = np.hypot(*residuals[np.isfinite(residuals[:, 0])].T)
            errors = [round(float(each(distances)), 2) if len(distances) else None for each in (np.mean, np.max)]
            for column, value in enumerate((track + 1, int(seen.sum()), *errors)):
                item = QTableWidgetItem()
                item.setData(SHOWN, value)
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.setItem(track, column, item)
        self.setSortingEnabled(True)
        self._updating = False
        self._highlight()

    def _highlight(self) -> None:
        rows = [row for row in range(self.rowCount()) if self.track_in(row) == self._editor.selected]
        if rows and not self._updating:
            self.clearSelection()
            self.selectRow(rows[0])

    def _chose(self) -> None:
        if not self._updating and len(chosen := self.chosen_tracks()) == 1:
            self._updating = True
            self._editor.select(chosen[0])
            self._updating = False

    def _open(self, row: int, _column: int) -> None:
        track = self.track_in(row)
        distances = np.nan_to_num(np.hypot(*self._editor.residuals[track].T))
        self.opened.emit(track, int(np.argmax(distances + self._editor.tracks.seen[track])))
