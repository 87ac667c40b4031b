"""Expanding * and ? in arguments, which Windows' shells leave to the program."""

import glob
import os
from collections.abc import Sequence

_LITERAL_OPTIONS = ("--out", "--set", "--flats", "--darks")


def expanded(arguments: Sequence[str]) -> list[str]:
    """Each pattern becomes the paths that match it, in order. One that matches nothing stays, to be named later."""
    return [
        each
        for option, argument in zip(["", *arguments], arguments, strict=False)
        for each in ([argument] if option in _LITERAL_OPTIONS else _matches(argument) or [argument])
    ]


def _matches(argument: str) -> list[str]:
    if argument.startswith("-") or not set(argument) & set("*?") or os.path.lexists(argument):
        return []
    # Square brackets are common in the names of views, so they stand for themselves.
    pattern = os.path.expanduser(argument).replace("[", "[[]")  # noqa: PTH111
    paths = sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207  Path.glob takes no absolute pattern.
    return [f".{os.sep}{path}" if path.startswith("-") else path for path in paths]
