"""A form for any `Settings`, built from its fields."""

from collections.abc import Collection
from dataclasses import fields, replace
from functools import partial
from typing import Any, Generic, Literal, TypeVar, get_args, get_origin, get_type_hints

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QCheckBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QLabel,
    QLineEdit,
    QMenu,
    QSpinBox,
    QToolButton,
    QWidget,
)
from superqt.utils import signals_blocked

from tiltwright.gui.shell.document_state import DocumentState
from tiltwright.gui.shell.jobs import notify
from tiltwright.gui.widgets.basic import Choice, fill, row
from tiltwright.gui.widgets.dialogs import series_folder
from tiltwright.gui.widgets.lengths import LENGTH_TIP, is_length, length_from, number_from
from tiltwright.model.errors import InputError
from tiltwright.model.exposure import SCHEMES
from tiltwright.model.settings import Control, Settings, required_type

Chosen = TypeVar("Chosen", bound=Settings)

AUTOMATIC, REQUIRED = "automatic", "required"
REQUIRED_STYLE = "QLineEdit { border: 1px solid #ff7070; }"
SUGGESTIONS = {"order": SCHEMES}
"""What a field of text may be filled with, by its name."""
NO_LIMIT, DECIMALS = 1e6, 3


class SettingsForm(QWidget, Generic[Chosen]):
    """`value` is always valid: an edit that is refused is put back, with a notification."""

    changed = Signal()
    """The user changed `value`."""

    def __init__(
        self,
        state: DocumentState,
        settings: Chosen,
        skip: Collection[str] = (),
        only: Collection[str] = (),
        first: Collection[str] | None = None,
    ) -> None:
        """With `only`, just those fields show, and none is folded away. With `first`, all others are folded away."""
        super().__init__()
        self._state, self.value = state, settings
        self.editors: dict[str, Any] = {}
        """The Qt widget of each field."""
        self._rows: dict[str, tuple[QFormLayout, int]] = {}
        basic, advanced = QWidget(), QWidget()
        layouts, hints = (form_layout(basic), form_layout(advanced)), get_type_hints(type(settings))
        for each in fields(settings):
            control: Control = each.metadata["control"]
            if not (control.hidden or each.name in skip or (only and each.name not in only)):
                is_folded = control.advanced and not only if first is None else each.name not in first
                self._add(layouts[is_folded], each.name, hints[each.name], control)
        self.fold = Fold("Advanced", "Settings that seldom need changing.", advanced)
        fill(self, basic, self.fold, stretch=False)
        for layout, shown in zip(layouts, (basic, self.fold), strict=True):
            shown.setVisible(layout.rowCount() > 0)
        self._write()

    def set_value(self, settings: Chosen) -> None:
        """Show `settings`, without emitting `changed`."""
        if settings != self.value:  # otherwise it would wipe what the user is typing
            self.value = settings
            self._write()

    def show_field(self, name: str, shown: bool) -> None:
        layout, place = self._rows[name]
        layout.setRowVisible(place, shown)

    def require(self, names: Collection[str]) -> None:
        """Mark these fields as ones that must be filled in, and no others."""
        for name, editor in self.editors.items():
            if isinstance(editor, _Typed) and editor.optional:
                editor.setPlaceholderText(REQUIRED if name in names else AUTOMATIC)
                editor.setStyleSheet(REQUIRED_STYLE * (name in names))
                if name in names and editor in self.fold.findChildren(_Typed):
                    self.fold.heading.setChecked(True)

    def _add(self, layout: QFormLayout, name: str, hint: Any, control: Control) -> None:
        editor = self.editors[name] = _editor(self._state, hint, control)
        editor.edited.connect(lambda *_: self._edited(name))
        self._rows[name] = layout, layout.rowCount()
        tip = f"{control.help} {LENGTH_TIP * is_length(control.unit)}".strip()
        editor.setToolTip(f"<p>{tip}</p>")
        if isinstance(editor, QCheckBox):
            layout.addRow(editor)
            return
        label = f"{control.label} ({control.unit})" if control.unit not in ("", "x") else control.label
        browse = name.endswith("_file") and browse_button(partial(self._browse, name, control.label))
        browse = menu_button(editor, SUGGESTIONS[name]) if name in SUGGESTIONS else browse
        add_field(layout, label, row(editor, browse) if browse else editor, tip)

    def _browse(self, name: str, label: str) -> None:
        if file := QFileDialog.getOpenFileName(self, label, str(series_folder(self._state)))[0]:
            self.editors[name].setText(file)
            self._edited(name)

    def _write(self) -> None:
        for name, editor in self.editors.items():
            with signals_blocked(editor):
                editor.write(getattr(self.value, name))

    def _edited(self, name: str) -> None:
        editor = self.editors[name]
        try:
            edited = replace(self.value, **{name: editor.read()})
        except InputError as error:
            self._write()
            notify(error)
            return
        with signals_blocked(editor):
            editor.write(getattr(edited, name))  # a length, in the field's own unit
        if edited != self.value:
            self.value = edited
            self.changed.emit()


class Fold(QWidget):
    """A heading that shows or hides `content`."""

    def __init__(self, title: str, tip: str, content: QWidget) -> None:
        super().__init__()
        self._title, self._content = title, content
        self.heading = QToolButton()
        self.heading.setToolTip(tip)
        self.heading.setCheckable(True)
        self.heading.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.heading.setStyleSheet("background: transparent; border: none;")
        self.heading.toggled.connect(self._open)
        fill(self, self.heading, content, stretch=False)
        self._open(False)

    def _open(self, opened: bool) -> None:
        self.heading.setText(f"{'▾' if opened else '▸'} {self._title}")
        self._content.setVisible(opened)


def browse_button(action: Any) -> QToolButton:
    button = QToolButton()
    button.setText("…")
    button.setToolTip("Choose the file.")
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    button.clicked.connect(lambda: action())
    return button


def menu_button(line: QLineEdit, texts: Collection[str]) -> QToolButton:
    """It offers `texts`, and enters the chosen one into `line`."""

    def enter(text: str) -> None:
        line.setText(text)
        line.setModified(True)
        line.editingFinished.emit()

    button = QToolButton()
    button.setText("▾")
    button.setToolTip("Choose one.")
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    menu = QMenu(button)
    for text in texts:
        menu.addAction(text, partial(enter, text))
    button.clicked.connect(lambda: menu.popup(line.mapToGlobal(line.rect().bottomLeft())))
    return button


def form_layout(holder: QWidget) -> QFormLayout:
    layout = QFormLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(4)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


def add_field(layout: QFormLayout, label: str, widget: QWidget, tip: str) -> None:
    """A labelled row, with the tooltip on both halves."""
    caption = QLabel(label)
    for each in (caption, widget):
        each.setToolTip(f"<p>{tip}</p>")
    layout.addRow(caption, widget)


def _editor(state: DocumentState, hint: Any, control: Control) -> Any:
    """A widget with `read`, `write` and the signal `edited`."""
    kind, optional = required_type(hint)
    editor: Any
    if get_origin(kind) is Literal or (kind is bool and optional):
        named: dict[str, Any] = {"on": True, "off": False} if kind is bool else {each: each for each in get_args(kind)}
        return _Options({AUTOMATIC: None, **named} if optional else named)
    if kind is bool:
        editor = QCheckBox(control.label)
        editor.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        editor.read, editor.write, editor.edited = editor.isChecked, editor.setChecked, editor.toggled
    elif kind in (int, float) and not optional and not is_length(control.unit):
        editor = QSpinBox() if kind is int else QDoubleSpinBox()
        if kind is float:
            editor.setDecimals(DECIMALS)
            editor.setStepType(QDoubleSpinBox.StepType.AdaptiveDecimalStepType)
        low, high = -NO_LIMIT if control.low is None else control.low, control.high or NO_LIMIT
        editor.setRange(kind(low), kind(high))
        editor.setKeyboardTracking(False)
        editor.read, editor.write, editor.edited = editor.value, editor.setValue, editor.valueChanged
    else:
        editor = _Typed(state, kind, optional, control)
    return editor


class _Options(Choice):
    def __init__(self, values: dict[str, Any]) -> None:
        super().__init__("", values)
        self._values, self.edited = list(values.values()), self.currentIndexChanged

    def read(self) -> Any:
        return self._values[self.currentIndex()]

    def write(self, value: Any) -> None:
        self.setCurrentIndex(self._values.index(value))


class _Typed(QLineEdit):
    """Text, a number or several. Left empty, an optional one is automatic, which no spin box can say."""

    def __init__(self, state: DocumentState, kind: Any, optional: bool, control: Control) -> None:
        super().__init__()
        self._state, self._kind, self.optional, self._control = state, kind, optional, control
        self.edited = self.editingFinished
        self.setPlaceholderText(AUTOMATIC if optional else "")

    def read(self) -> Any:
        text = self.text().strip()
        if self.optional and text in ("", AUTOMATIC):
            return None
        if get_origin(self._kind) is tuple:
            return tuple(self._number(part) for part in text.replace(",", " ").split())
        return text if self._kind is str else self._number(text)

    def write(self, value: Any) -> None:
        parts = () if value is None else value if isinstance(value, tuple) else (value,)
        self.setText(" ".join(f"{part:g}" if isinstance(part, float) else str(part) for part in parts))

    def _number(self, text: str) -> float:
        label, unit, series = self._control.label, self._control.unit, self._state.series
        if not is_length(unit):
            number = number_from(text, label)
        else:
            number = length_from(text, label, unit, None if series is None else series.pixel_size)
            number = float(round(number)) if self._kind is int and text[-1].isalpha() else number
        return int(number) if number.is_integer() else number
