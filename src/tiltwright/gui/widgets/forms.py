"""A form for any `Settings`, built by magicgui from its fields."""

from collections.abc import Collection
from dataclasses import fields, replace
from typing import Any, Generic, Literal, TypeVar, get_args, get_origin, get_type_hints

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, create_widget
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QFormLayout, QLabel, QToolButton, QWidget
from superqt.utils import signals_blocked

from tiltwright.gui.shell.jobs import notify
from tiltwright.gui.widgets.basic import fill, keep_narrow
from tiltwright.io.tables import parse_number
from tiltwright.model.errors import InputError
from tiltwright.model.settings import Control, Settings, required_type

Chosen = TypeVar("Chosen", bound=Settings)
AUTOMATIC = "automatic"
NO_LIMIT, DECIMALS = 1e6, 3


class SettingsForm(QWidget, Generic[Chosen]):
    """`value` is always valid: an edit that is refused is put back, with a notification."""

    changed = Signal()
    """The user changed `value`."""

    def __init__(self, settings: Chosen, skip: Collection[str] = (), only: Collection[str] = ()) -> None:
        """With `only`, just those fields show, and none is folded away."""
        super().__init__()
        self.value = settings
        self._fields: dict[str, Any] = {}
        basic, advanced = self._containers = Container[Any](), Container[Any]()
        hints = get_type_hints(type(settings))
        for each in fields(settings):
            control: Control = each.metadata["control"]
            if control.hidden or each.name in skip or (only and each.name not in only):
                continue
            field = self._fields[each.name] = _field(hints[each.name], control)
            (advanced if control.advanced and not only else basic).append(field)
            _edit_signal(field).connect(lambda *_, name=each.name: self._edited(name))
        self.editors = {name: field.native for name, field in self._fields.items()}
        """The Qt widget of each field."""
        self.fold = Fold("Advanced", "Settings that seldom need changing.", advanced.native)
        fill(self, basic.native, self.fold, stretch=False)
        for container, shown in ((basic, basic.native), (advanced, self.fold)):
            container.margins = (0, 0, 0, 0)
            container.native.layout().setSpacing(2)
            shown.setVisible(len(container) > 0)
        self._write()

    def set_value(self, settings: Chosen) -> None:
        """Show `settings`, without emitting `changed`."""
        if settings != self.value:  # otherwise it would wipe what the user is typing
            self.value = settings
            self._write()

    def showEvent(self, event: Any) -> None:
        """magicgui has measured the labels without napari's style sheet, so they would not line up."""
        for container in self._containers:
            labels = container.native.findChildren(QLabel)
            for label in labels:
                label.setMinimumWidth(max(each.sizeHint().width() for each in labels))

    def _write(self) -> None:
        for name, field in self._fields.items():
            with signals_blocked(field.native), field.changed.blocked():
                field.value = getattr(self.value, name)

    def _edited(self, name: str) -> None:
        try:
            edited = replace(self.value, **{name: self._fields[name].value})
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


def _field(hint: Any, control: Control) -> Any:
    kind, optional = required_type(hint)
    label = f"{control.label} ({control.unit})" if control.unit else control.label
    options: dict[str, Any] = {"tooltip": f"<p>{control.help}</p>"}
    if get_origin(kind) is Literal or (kind is bool and optional):
        choices = [("on", True), ("off", False)] if kind is bool else [(each, each) for each in get_args(kind)]
        field: Any = ComboBox(choices=[(AUTOMATIC, None)] * optional + choices, label=label, **options)
        keep_narrow(field.native)
    elif kind is bool:
        field = CheckBox(text=label, **options)
    elif kind in (int, float) and not optional:
        low = kind(-NO_LIMIT if control.low is None else control.low)
        high = kind(NO_LIMIT if control.high is None else control.high)
        field = create_widget(low, label=label, options={"min": low, "max": high, **options})
        field.native.setKeyboardTracking(False)
        if kind is float:
            field.native.setDecimals(DECIMALS)
    else:
        field = _Typed(kind, optional, label=label, **options)
    return field


def _edit_signal(field: Any) -> Any:
    """magicgui's own comes with every keystroke, and not at all for a choice of None."""
    if isinstance(field, _Typed):
        return field.native.editingFinished
    return field.native.currentIndexChanged if isinstance(field, ComboBox) else field.changed


class _Typed(LineEdit):
    """Text, a number or several. Left empty, an optional one is automatic, which no spin box can say."""

    def __init__(self, kind: Any, optional: bool, **options: Any) -> None:
        self._kind, self._optional = kind, optional
        super().__init__(**options)
        self.native.setPlaceholderText(AUTOMATIC if optional else "")

    @property
    def value(self) -> Any:
        text = self.get_value().strip()
        if self._optional and text in ("", AUTOMATIC):
            return None
        if get_origin(self._kind) is tuple:
            return tuple(self._number(part) for part in text.replace(",", " ").split())
        return text if self._kind is str else self._number(text)

    @value.setter
    def value(self, value: Any) -> None:
        parts = () if value is None else value if isinstance(value, tuple) else (value,)
        self.native.setText(" ".join(f"{part:g}" if isinstance(part, float) else str(part) for part in parts))

    def _number(self, text: str) -> float:
        number = number_from(text, self.label)
        return int(number) if number.is_integer() else number
