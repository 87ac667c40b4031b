"""Choosing one of several stacks in a file, by a path such as scan.nxs::/entry2."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from tiltwright.model.errors import InputError

MEMBER = "::"
_MOST_NAMED = 8


def split_member(path: Path) -> tuple[Path, str | None]:
    """The file, and the name of the stack in it if the path gives one."""
    file, found, name = str(path).partition(MEMBER)
    return (Path(file), name.replace("\\", "/")) if found and not os.path.lexists(path) else (path, None)


def with_member(file: Path, name: str | None) -> Path:
    return file if name is None else Path(f"{file}{MEMBER}{name}")


def member_stem(path: Path) -> str:
    """A name for the series, which tells it from the other stacks of its file."""
    file, name = split_member(path)
    return "_".join([file.stem, *re.findall(r"[^/]+", name or "")])


def named_stack(path: Path, wanted: str, names: Sequence[str]) -> str:
    """The one of `names` that is `wanted`, or else the only one that lies in it or holds it."""
    asked, parts = f"{wanted.strip('/')}/", {name: f"{name.strip('/')}/" for name in names}
    near = [name for name, part in parts.items() if part.startswith(asked) or asked.startswith(part)]
    if len(found := [name for name in near if parts[name] == asked] or near) == 1:
        return found[0]
    raise InputError(f"{path.name} has no one stack called {wanted}. Choose from: {_listed(names) or 'none'}.")


def several_stacks(path: Path, names: Sequence[str]) -> InputError:
    how = f"Choose one, as in {path.name}{MEMBER}{names[0]}."
    return InputError(f"{path.name} holds several stacks ({_listed(names)}). {how}")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
