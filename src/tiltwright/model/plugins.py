"""Functions that other packages contribute through entry points (docs/extending.md)."""

import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal, get_args, get_origin, get_type_hints

from tiltwright.model.errors import Cancelled, InputError, TiltwrightError
from tiltwright.model.settings import Settings, required_type

Kind = Literal["method", "reader", "export"]

_ARGUMENTS = {"method": ("views", "start"), "reader": ("path",), "export": ("project", "folder")}
_TAKEN_BY_COMMANDS = ("none", "prepare", "volume", "ctf", "channels", "results", "settings")
"""These already mean something after --method, in --set, or in the window's list of exports."""


@dataclass(frozen=True)
class Plugin:
    title: str
    """Its kind, name and package, in words that can begin a sentence."""
    function: Callable[..., Any]
    settings: type[Settings]

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.function) or self.title).splitlines()[0].rstrip(".")

    def __call__(self, *arguments: Any, settings: Settings | None = None) -> Any:
        """Call the function. Whatever goes wrong in it becomes an error that names the package."""
        named = {} if self.settings is Settings else {"settings": settings}
        try:
            return self.function(*arguments, **named)
        except (TiltwrightError, Cancelled, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.title} failed: {_cause(error)}. Tell that package's authors.") from error


@dataclass(frozen=True)
class Plugins:
    working: dict[str, Plugin]
    broken: dict[str, str]
    """A notice for each name that cannot be used."""


def plugin_names(kind: Kind) -> list[str]:
    """The names that are installed, whether or not they work. No plugin is imported."""
    return [entry.name for entry in _installed().select(group=f"tiltwright.{kind}s")]


def load_plugins(kind: Kind, taken: Collection[str]) -> Plugins:
    """Import every plugin of one kind. None may have one of the `taken` names, which are Tiltwright's own."""
    plugins = Plugins({}, {})
    for entry in _installed().select(group=f"tiltwright.{kind}s"):
        package = f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.module
        title = f"The {kind} {entry.name} from {package}"
        try:
            if entry.name in (*taken, *_TAKEN_BY_COMMANDS, *plugins.working):
                raise ValueError("that name is already in use")
            plugins.working[entry.name] = _loaded(entry, kind, title)
        except (Exception, SystemExit) as error:
            plugins.broken[entry.name] = f"{title} cannot be used: {_cause(error)}. Update or uninstall that package."
    return plugins


@cache
def _installed() -> Any:
    """Read every package's entry points once. Their type differs between versions of Python."""
    return entry_points()


def _loaded(entry: EntryPoint, kind: Kind, title: str) -> Plugin:
    if not re.fullmatch("[a-z0-9][a-z0-9_]*", entry.name):
        raise ValueError("a name may have only small letters, digits and underscores")
    function = entry.load()
    parameters = inspect.signature(function).parameters
    has_settings = "settings" in parameters and kind != "reader"
    try:
        inspect.signature(function).bind(*_ARGUMENTS[kind], **({"settings": None} if has_settings else {}))
    except TypeError:
        raise ValueError(f"its function must take ({', '.join(_ARGUMENTS[kind])})") from None
    if not has_settings:
        return Plugin(title, function, Settings)
    settings = parameters["settings"].annotation
    # Only this annotation is resolved, since the others may name what is imported for type checkers alone.
    settings = vars(inspect.getmodule(function)).get(settings) if isinstance(settings, str) else settings
    if not (isinstance(settings, type) and issubclass(settings, Settings)):
        raise ValueError("its argument `settings` must be annotated with a subclass of tiltwright.Settings")
    _check_settings(settings)
    return Plugin(title, function, settings)


def _check_settings(settings: type[Settings]) -> None:
    """Refuse now what a form, a flag or the project file could not hold later."""
    hints, declared = get_type_hints(settings), {each.name: each for each in fields(settings)}
    for name, hint in hints.items():
        if name not in declared or "control" not in declared[name].metadata:
            raise ValueError(f"the setting {name} must be made by tiltwright.setting, in a frozen dataclass")
        kind = required_type(hint)[0]
        is_choice = get_origin(kind) is Literal and all(isinstance(each, str) for each in get_args(kind))
        if kind not in (bool, int, float, str) and not is_choice:
            raise ValueError(f"the setting {name} must be a bool, int, float, str or a Literal of strings")
    settings()


def _cause(error: BaseException) -> str:
    text = " ".join(str(error).split())[:200].rstrip(".")
    return text if type(error) is ValueError and text else f"{type(error).__name__}: {text}"
