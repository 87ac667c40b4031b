"""--method and --set, read against the table of methods."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from itertools import accumulate
from typing import Any, Literal, get_args, get_origin, get_type_hints

from tiltwright.io.tables import parse_number
from tiltwright.model.errors import InputError
from tiltwright.model.settings import MAX_NESTING, Settings, required_type
from tiltwright.prepare.settings import PreparationSettings

PREPARATION = "prepare"
_SWITCHES = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


def chosen_methods(text: str) -> list[str]:
    """The names in "correlation,matching". "none" is no method."""
    from tiltwright.align.methods import method_named

    names = [name.strip().lower() for name in text.split(",")]
    return [] if names == ["none"] else [method_named(name).name for name in names]


def chosen_settings(
    assignments: Sequence[str], names: Sequence[str], preparation: PreparationSettings | None = None
) -> tuple[PreparationSettings, dict[str, Settings]]:
    """The preparation and each method's settings, with every GROUP.NAME=VALUE applied."""
    from tiltwright.align.methods import method_named

    groups: dict[str, Settings] = {name: method_named(name).settings() for name in names}
    groups = assigned(groups | {PREPARATION: preparation or PreparationSettings()}, assignments)
    chosen = groups.pop(PREPARATION)
    assert isinstance(chosen, PreparationSettings)
    return chosen, groups


def assigned(defaults: Mapping[str, Settings], assignments: Sequence[str]) -> dict[str, Settings]:
    groups = dict(defaults)
    for assignment in assignments:
        target, equals, text = assignment.partition("=")
        group, dot, name = target.strip().replace("-", "_").partition(".")
        if not (equals and dot):
            raise InputError(f"--set {assignment} is not GROUP.NAME=VALUE. 'tiltwright methods' lists the settings.")
        if group not in groups:
            raise InputError(f"--set {assignment}: {group!r} is not being run. Choose from: {', '.join(groups)}.")
        kind = type(groups[group])
        try:
            value = _parsed(text.strip(), get_type_hints(kind).get(name, str))
            groups[group] = kind.from_dict(groups[group].to_dict() | {name: value})
        except InputError as error:
            raise InputError(f"--set {assignment[:200]}: {error}") from error
    return groups


def setting_lines(group: str, settings: type[Settings]) -> list[tuple[str, str]]:
    """Each setting as "GROUP.NAME=DEFAULT", with what it does and may be."""
    hints, lines = get_type_hints(settings), []
    for field in fields(settings):
        control, kind = field.metadata["control"], required_type(hints[field.name])[0]
        options = ", ".join(get_args(kind)) if get_origin(kind) is Literal else control.unit
        default = "auto" if field.default is None else json.dumps(field.default).strip('"')
        lines.append((f"{group}.{field.name}={default}", control.help + (f" [{options}]" if options else "")))
    return lines


def _parsed(text: str, hint: Any) -> Any:
    """The value that `text` stands for. What cannot be read stays text, for `Settings` to refuse by name."""
    kind, optional = required_type(hint)
    if get_origin(kind) is Literal and text in get_args(kind):
        return text
    if optional and text.lower() in ("auto", "none"):
        return None
    if kind is bool:
        return _SWITCHES.get(text.lower(), text)
    if get_origin(kind) is tuple:
        return _parsed_numbers(text, get_args(kind))
    number = parse_number(text) if kind in (int, float) else None
    if number is None:
        return text
    return int(number) if kind is int and number.is_integer() else number


def _parsed_numbers(text: str, items: tuple[Any, ...]) -> Any:
    try:
        depth = max(accumulate({"[": 1, "{": 1, "]": -1, "}": -1}.get(letter, 0) for letter in text), default=0)
        values = json.loads(text if text.startswith("[") else f"[{text}]") if depth < MAX_NESTING else None
    except ValueError:
        values = None
    if get_origin(items[0]) is tuple and values is not None:
        return values
    count = None if Ellipsis in items else len(items)
    if values is None or not all(type(each) in (int, float) for each in values) or count not in (None, len(values)):
        raise InputError(f"Give {count or 'its'} numbers with commas between them.")
    return values
