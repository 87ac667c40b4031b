"""The list of series as a sortable table, whose thumbnails are made as their rows come into sight."""

from functools import partial
from html import escape
from typing import Any

import numpy as np
from qtpy.QtCore import QAbstractTableModel, QItemSelectionModel, QModelIndex, QSize, QSortFilterProxyModel, Qt
from qtpy.QtGui import QColor, QFont, QIcon, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from tiltwright.gui.series_list.control import SeriesList
from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.widgets.images import as_pixmap
from tiltwright.gui.widgets.lengths import length_text
from tiltwright.gui.widgets.theme import colours
from tiltwright.io.text import natural_key
from tiltwright.workflow.batch.listing import Entry
from tiltwright.workflow.document.glance import Figures, picture_of, stored_figures

COLUMNS = {
    "Series": "Click a series to open it, and double-click to open its volume too. Click a heading to sort.",
    "State": "New, queued, done or failed; edited if you have changed it since.",
    "Verdict": "Good, doubtful or poor.",
    "Error": "The estimated misalignment, in unbinned pixels.",
    "Axis": "The tilt axis, in degrees.",
    "Thick.": "The thickness of a slab.",
    "Excl.": "How many views are excluded.",
    "✓": "Kept (✓) or rejected (✗).",
}
WIDTHS = (46, 54, 38, 44, 56, 34, 18)
"""The widths of all columns but the first, which takes the rest."""
MARKS = {"kept": "✓", "": "", "rejected": "✗"}
VERDICTS = ("good", "doubtful", "poor", "")
THUMBNAIL = 52
KEPT_THUMBNAILS = 300
Role = Qt.ItemDataRole


def _edition(entry: Entry) -> object:
    """Changes when the entry gains results, or is first aligned in the window."""
    return entry.outcome, entry.work is not None and not entry.work.alignment.is_unaligned


class _Model(QAbstractTableModel):
    def __init__(self, state: DocumentState, series: SeriesList) -> None:
        super().__init__()
        self._state, self._list, self._rows = state, series, len(series.entries)
        self.thumbnails: dict[Entry, QPixmap] = {}
        self._unmade: list[Entry] = []
        self._figures: dict[Entry, Figures | None] = {}
        self._read_at: dict[Entry, object] = {}
        """The edition that each entry had when its figures and its thumbnail were read."""
        self._blank = QPixmap(THUMBNAIL, THUMBNAIL)
        self._blank.fill(QColor(128, 128, 128, 50))
        series.grown.connect(self._grow)
        series.changed.connect(self._refresh)
        self._read_results()

    def rowCount(self, parent: Any = None) -> int:
        return 0 if parent is not None and parent.isValid() else self._rows

    def columnCount(self, parent: Any = None) -> int:
        return len(COLUMNS)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = Role.DisplayRole) -> Any:
        texts: dict[int, Any] = {Role.DisplayRole: COLUMNS, Role.ToolTipRole: COLUMNS.values()}
        return list(texts[role])[section] if role in texts and orientation == Qt.Orientation.Horizontal else None

    def data(self, index: QModelIndex, role: int = Role.DisplayRole) -> Any:
        entry, column = self._list.entries[index.row()], index.column()
        verdict, error = entry.judgement
        if role == Role.DisplayRole:
            found, texts = self._figures_of(entry), ["", "", ""]
            if found is not None:
                thickness = length_text(found.thickness, found.pixel_size) if found.thickness else ""
                texts = [f"{found.axis:z.1f}°", thickness, str(found.excluded)]
            error_text = (
                "" if error is None else "?" if found and not found.is_measured else f"{error:.{2 * (error < 10)}f}"
            )
            return (entry.name, entry.state, verdict, error_text, *texts, MARKS[entry.mark])[column]
        if role == Role.DecorationRole and column == 0:
            icon = QIcon(pixmap := self.thumbnails.get(entry, self._blank))
            icon.addPixmap(pixmap, QIcon.Mode.Selected)  # or Qt would tint it
            return icon
        if role == Role.ToolTipRole:
            message = "" if entry.outcome is None else entry.outcome.message
            return f"<p>{escape(str(entry.path or entry.name))}</p>{escape(message)}"
        if role == Role.FontRole and entry is self._list.current and column == 0:
            font = QFont()
            font.setBold(True)
            return font
        if role == Role.ForegroundRole:
            theme = colours(self._state)
            if entry.mark == "rejected":
                return QColor(theme.faint)
            if (column == 2 and verdict) or (column == 1 and entry.state == "failed"):
                return QColor(theme.verdicts[verdict if column == 2 else "poor"])
        return None

    def sort_key(self, index: QModelIndex) -> Any:
        entry = self._list.entries[index.row()]
        verdict, error = entry.judgement
        found = self._figures_of(entry)
        thickness = found and found.thickness and found.thickness * (found.pixel_size or 1)
        numbers = [
            np.inf if each is None else each
            for each in (error, found and found.axis, thickness, found and found.excluded)
        ]
        keys = entry.state, VERDICTS.index(verdict), *numbers, list(MARKS).index(entry.mark)
        return keys[index.column() - 1] if index.column() else natural_key(entry.name)

    def _figures_of(self, entry: Entry) -> Figures | None:
        return self._figures.get(entry) if entry.work is None else Figures.of(entry.work)

    def _read_results(self) -> None:
        """One entry at a time, of those whose results are new."""
        stale = (each for each in self._list.entries if _edition(each) != self._read_at.get(each, (None, False)))
        if (entry := next(stale, None)) is not None:
            keep = partial(self._keep_figures, entry, _edition(entry))
            self._list.jobs.preview(
                "figures", lambda _: stored_figures(entry), keep, lambda _: keep(None), keep_up=True
            )

    def _keep_figures(self, entry: Entry, edition: object, figures: Figures | None) -> None:
        if self._read_at.get(entry) != edition:
            self._figures[entry], self._read_at[entry] = figures, edition
            self.thumbnails.pop(entry, None)
        self._refresh()

    def want_thumbnails(self, entries: list[Entry]) -> None:
        """Make these, one at a time, in place of any that still wait."""
        was_idle, self._unmade = not self._unmade, [each for each in entries if each not in self.thumbnails]
        if was_idle or not self._unmade:
            self._make_next()

    def _make_next(self) -> None:
        self._unmade = [each for each in self._unmade if each not in self.thumbnails]
        if self._unmade:
            entry = self._unmade[0]
            self._list.jobs.preview(
                "thumbnail",
                partial(picture_of, entry),
                lambda picture: self._keep(entry, as_pixmap(picture)),
                lambda _: self._keep(entry, self._blank),  # opening it, or the batch, says what is wrong
                keep_up=True,
            )

    def _keep(self, entry: Entry, pixmap: QPixmap) -> None:
        fitted, smooth = Qt.AspectRatioMode.KeepAspectRatio, Qt.TransformationMode.SmoothTransformation
        self.thumbnails[entry] = pixmap.scaled(THUMBNAIL, THUMBNAIL, fitted, smooth)
        if len(self.thumbnails) > KEPT_THUMBNAILS:
            del self.thumbnails[next(iter(self.thumbnails))]
        cell = self.index(self._list.entries.index(entry), 0)
        self.dataChanged.emit(cell, cell, [Role.DecorationRole])
        self._make_next()

    def _grow(self) -> None:
        if len(self._list.entries) > self._rows:
            self.beginInsertRows(QModelIndex(), self._rows, len(self._list.entries) - 1)
            self._rows = len(self._list.entries)
            self.endInsertRows()
        self._read_results()

    def _refresh(self) -> None:
        if self._rows:
            self.dataChanged.emit(self.index(0, 0), self.index(self._rows - 1, len(COLUMNS) - 1))
        self._read_results()


class _Sorted(QSortFilterProxyModel):
    def lessThan(self, left: QModelIndex, right: QModelIndex) -> bool:
        model: Any = self.sourceModel()
        return model.sort_key(left) < model.sort_key(right)


class SeriesTable(QTableView):
    def __init__(self, state: DocumentState, series: SeriesList) -> None:
        super().__init__()
        self._list, self.source, self._sorted = series, _Model(state, series), _Sorted()
        self._sorted.setSourceModel(self.source)
        self._sorted.setDynamicSortFilter(False)  # rows must not jump from under the mouse as results come in
        self.setModel(self._sorted)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setIconSize(QSize(THUMBNAIL, THUMBNAIL))
        self.setTextElideMode(Qt.TextElideMode.ElideLeft)  # a day's names differ at their ends
        self.setWordWrap(False)
        self.setShowGrid(False)
        self.setStyleSheet("QTableView, QHeaderView { font-size: 8pt; } QTableView::item { padding: 0; }")
        rows: Any = self.verticalHeader()
        rows.hide()
        rows.setDefaultSectionSize(THUMBNAIL + 2)
        columns: Any = self.horizontalHeader()
        columns.setMinimumSectionSize(min(WIDTHS))
        columns.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        for column, width in enumerate(WIDTHS, 1):
            columns.resizeSection(column, width)
        columns.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        self.setSortingEnabled(True)

    def entry_in(self, row: int) -> Entry:
        return self._list.entries[self._sorted.mapToSource(self._sorted.index(row, 0)).row()]

    def choose(self, entry: Entry) -> None:
        """Select it alone. Qt's `selectRow` would add to the selection while Ctrl is held."""
        selection: Any = self.selectionModel()
        alone = QItemSelectionModel.SelectionFlag.ClearAndSelect | QItemSelectionModel.SelectionFlag.Rows
        selection.setCurrentIndex(self._sorted.index(self.row_of(entry), 0), alone)

    def row_of(self, entry: Entry) -> int:
        return self._sorted.mapFromSource(self.source.index(self._list.entries.index(entry), 0)).row()

    def chosen(self) -> list[Entry]:
        return [self.entry_in(index.row()) for index in self.selectedIndexes() if index.column() == 0]

    def paintEvent(self, event: Any) -> None:
        super().paintEvent(event)
        first, last = self.rowAt(0), self.rowAt(self.height())
        rows = range(max(first, 0), self._sorted.rowCount() if last < 0 else last + 1)
        self.source.want_thumbnails([self.entry_in(row) for row in rows])
