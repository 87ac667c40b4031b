"""A form for any `Settings`, built from its fields."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, fields, replace
from typing import Any, Generic, Literal, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QDoubleSpinBox, QFormLayout, QLabel, QLineEdit, QSpinBox, QToolButton, QWidget

from tiltwright.gui.shell.jobs import notify
from tiltwright.gui.widgets.basic import Choice, fill
from tiltwright.io.tables import parse_number
from tiltwright.model.errors import InputError
from tiltwright.model.settings import Control, Settings, required_type

Chosen = TypeVar("Chosen", bound=Settings)
AUTOMATIC = "automatic"
NO_LIMIT = 1e6


@dataclass(frozen=True)
class _Editor:
    widget: Any
    changed: Any
    read: Callable[[], Any]
    write: Callable[[Any], None]


class SettingsForm(QWidget, Generic[Chosen]):
    """`value` is always valid: an edit that is refused is put back, with a notification."""

    changed = Signal()
    """The user changed `value`."""

    def __init__(self, settings: Chosen, skip: Collection[str] = (), only: Collection[str] = ()) -> None:
        """With `only`, just those fields show, and none is folded away."""
        super().__init__()
        self.value = settings
        self.editors: dict[str, Any] = {}
        """The widget of each field."""
        self._editors: dict[str, _Editor] = {}
        basic, advanced = QWidget(), QWidget()
        layouts = form_layout(basic), form_layout(advanced)
        hints = get_type_hints(type(settings))
        for each in fields(settings):
            control: Control = each.metadata["control"]
            if control.hidden or each.name in skip or (only and each.name not in only):
                continue
            editor = self._editors[each.name] = _editor(hints[each.name], control, getattr(settings, each.name))
            self.editors[each.name] = editor.widget
            editor.changed.connect(lambda *_, name=each.name: self._edited(name))
            label = f"{control.label} ({control.unit})" if control.unit else control.label
            add_field(layouts[control.advanced and not only], label, editor.widget, control.help)
        self.fold = Fold("Advanced", "Settings that seldom need changing.", advanced)
        fill(self, basic, self.fold, stretch=False)
        basic.setVisible(layouts[0].rowCount() > 0)
        self.fold.setVisible(layouts[1].rowCount() > 0)
        self._write()

    def set_value(self, settings: Chosen) -> None:
        """Show `settings`, without emitting `changed`."""
        if settings != self.value:  # otherwise it would wipe what the user is typing
            self.value = settings
            self._write()

    def _write(self) -> None:
        for name, editor in self._editors.items():
            editor.widget.blockSignals(True)
            editor.write(getattr(self.value, name))
            editor.widget.blockSignals(False)

    def _edited(self, name: str) -> None:
        try:
            edited = replace(self.value, **{name: self._editors[name].read()})
        except InputError as error:
            self._write()
            notify(error)
            return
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


def number_from(text: str, label: str) -> float:
    """A number as people type it, with a decimal comma or a Unicode minus."""
    if (number := parse_number(text)) is None:
        raise InputError(f"{label} must be a number, not {text!r}.")
    return number


def _editor(hint: Any, control: Control, default: Any) -> _Editor:
    kind, optional = required_type(hint)
    if get_origin(kind) is Literal or (kind is bool and optional):
        options = {"on": True, "off": False} if kind is bool else {option: option for option in get_args(kind)}
        return _choice({AUTOMATIC: None, **options} if optional else options)
    if kind is bool:
        box = QCheckBox()
        return _Editor(box, box.toggled, box.isChecked, box.setChecked)
    if kind in (int, float) and not optional:
        return _spin_box(kind, control, default)
    return _text(kind, optional, control)


def _choice(options: dict[str, Any]) -> _Editor:
    choice, values = Choice("", options), list(options.values())
    return _Editor(
        choice,
        choice.currentIndexChanged,
        lambda: values[choice.currentIndex()],
        lambda value: choice.setCurrentIndex(values.index(value)),
    )


def _spin_box(kind: type, control: Control, default: float) -> _Editor:
    box: Any = QSpinBox() if kind is int else QDoubleSpinBox()
    if kind is float:
        digits = -int(np.floor(np.log10(abs(default) or control.high or 1)))
        box.setDecimals(max(digits + 2, 1))
        box.setSingleStep(10.0 ** (-digits - (not default)) / (2 if digits >= 0 else 10))
    low, high = -NO_LIMIT if control.low is None else control.low, NO_LIMIT if control.high is None else control.high
    box.setRange(kind(low), kind(high))
    box.setKeyboardTracking(False)
    box.setAlignment(Qt.AlignmentFlag.AlignCenter)
    return _Editor(box, box.valueChanged, box.value, box.setValue)


def _text(kind: Any, optional: bool, control: Control) -> _Editor:
    line = QLineEdit()
    line.setPlaceholderText(AUTOMATIC if optional else "")

    def read() -> Any:
        text = line.text().strip()
        if optional and text in ("", AUTOMATIC):
            return None
        if kind is str:
            return text
        if get_origin(kind) is tuple:
            return tuple(_whole(number_from(part, control.label)) for part in text.replace(",", " ").split())
        return _whole(number_from(text, control.label))

    def write(value: Any) -> None:
        parts = () if value is None else value if isinstance(value, tuple) else (value,)
        line.setText(" ".join(f"{part:g}" if isinstance(part, float) else str(part) for part in parts))

    return _Editor(line, line.editingFinished, read, write)


def _whole(number: float) -> float:
    return int(number) if number.is_integer() else number
