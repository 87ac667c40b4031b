"""Settings are frozen dataclasses. Their fields describe themselves, so forms and files are built from them."""

import reprlib
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from types import NoneType, UnionType
from typing import Any, Literal, Self, Union, get_args, get_origin, get_type_hints

import numpy as np

from tiltwright.model.errors import InputError

MAX_NESTING = 32
"""Levels of lists in a setting, and of anything in a JSON or XML file."""


@dataclass(frozen=True)
class Control:
    """How a setting is shown and what it may be."""

    label: str
    help: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    advanced: bool = False
    hidden: bool = False
    """Set by drawing in the viewer, not through a form."""


def setting(default: Any, label: str, help: str, **control: Any) -> Any:
    """A field of `Settings`. None, where the type allows it, means "choose for me"."""
    return field(default=default, metadata={"control": Control(label, help, **control)})


@dataclass(frozen=True)
class Settings:
    """Fields are bool, int, float, str, a Literal of strings or a tuple of numbers, each optionally None."""

    def __post_init__(self) -> None:
        hints = get_type_hints(type(self))
        for each in fields(self):
            value = _checked(getattr(self, each.name), hints[each.name], each.metadata["control"])
            object.__setattr__(self, each.name, value)

    def to_dict(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        known = [each.name for each in fields(cls)]
        if unknown := sorted(set(values) - set(known)):
            raise InputError(f"There is no setting called {unknown[0]!r}. Choose from: {', '.join(known) or 'none'}.")
        return cls(**values)


def required_type(hint: Any) -> tuple[Any, bool]:
    """A field's type without its None, and whether it had one."""
    if get_origin(hint) in (Union, UnionType):
        return next(option for option in get_args(hint) if option is not NoneType), True
    return hint, False


def _checked(value: Any, hint: Any, control: Control) -> Any:
    kind, optional = required_type(hint)
    if isinstance(value, np.generic):
        value = value.item()
    if value is None and optional:
        return None
    if get_origin(kind) is Literal:
        if value not in get_args(kind):
            raise InputError(
                f"{control.label} cannot be {reprlib.repr(value)}. Choose from: {', '.join(get_args(kind))}."
            )
        return value
    if get_origin(kind) is tuple:
        if not isinstance(value, list | tuple):
            raise InputError(f"{control.label} must be a list, not {reprlib.repr(value)}.")
        parts = get_args(kind)
        if set(parts) == {float} and not (len(value) == len(parts) and all(isinstance(each, Real) for each in value)):
            raise InputError(f"{control.label} must be {len(parts)} numbers, not {reprlib.repr(value)}.")
        return _nested_tuple(value, control.label)
    accepted = (int, float) if kind is float else (kind,)
    if type(value) not in accepted or (kind in (int, float) and not abs(value) <= sys.float_info.max):
        wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}[kind]
        raise InputError(f"{control.label} must be {wanted}, not {reprlib.repr(value)}.")
    if control.low is not None and value < control.low:
        raise InputError(f"{control.label} must be at least {control.low:g}, not {value:g}.")
    if control.high is not None and value > control.high:
        raise InputError(f"{control.label} must be at most {control.high:g}, not {value:g}.")
    return kind(value)


def _nested_tuple(value: Any, label: str, depth: int = 0) -> Any:
    if depth > MAX_NESTING:
        raise InputError(f"{label} is nested deeper than the limit of {MAX_NESTING} levels.")
    return tuple(_nested_tuple(each, label, depth + 1) for each in value) if isinstance(value, list | tuple) else value
