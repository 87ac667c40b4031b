"""The order in which the views of a series were taken, from the name of its tilt scheme."""

import numpy as np

from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.messages import Message

SCHEMES = ("dose-symmetric", "hagen", "bidirectional", "ascending", "descending", "file")
WITH_ORDER = Message("with open_series' `order`", "with align's --order", "in the Open stage")

_MOST_NUMBERS = {"dose-symmetric": 2, "hagen": 1, "bidirectional": 1}


def is_scheme(text: str) -> bool:
    """Whether it begins with the name of a scheme. What follows may still be wrong."""
    return _words(text)[0] in SCHEMES


def order_of_scheme(text: str, angles: Array) -> Array:
    """Return how many views were taken before each.

    `text` is NAME[:START[:GROUP]][:down]. START is the first tilt in degrees, GROUP is how many views are taken on one
    side before the other, and "down" says that the lower tilts come first.
    """
    name, numbers, sense = _parsed(text)
    if name in ("file", "ascending", "descending"):
        return ranks({"file": np.arange(len(angles)), "ascending": angles, "descending": -angles}[name])
    start, group = (*numbers, *(0.0, 1.0)[len(numbers) :])
    if not angles.min() - 1 <= start <= angles.max() + 1:
        raise InputError(
            f"The scheme starts at {start:g}°, but the tilts run from {angles.min():g}° to {angles.max():g}°. "
            f"Give the first tilt, as in {name}:{np.median(angles):.0f}."
        )
    places = ranks(sense * angles)
    steps = places - places[np.argmin(abs(angles - start))]
    is_second_side, distance = steps < 0, abs(steps)
    if name == "bidirectional":
        return np.argsort(np.lexsort((distance, is_second_side)))
    if name == "hagen":  # the stage takes the next tilt on the side where it is, and then swings over
        return np.argsort(np.lexsort((is_second_side == (distance % 2 == 1), distance)))
    return np.argsort(np.lexsort((distance, is_second_side, np.ceil(distance / group))))


def ranks(values: Array) -> Array:
    """Return how many values come before each. Equal values keep their order."""
    return np.argsort(np.argsort(values, kind="stable"))


def is_sorted(angles: Array) -> bool:
    """Whether the angles run one way. Views that do not are still in the order in which they were taken."""
    steps = np.diff(angles)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _words(text: str) -> list[str]:
    name, *rest = (word.strip() for word in text.lower().replace("\u2212", "-").split(":"))
    return [name.replace("_", "-").replace(" ", "-"), *rest]


def _parsed(text: str) -> tuple[str, list[float], int]:
    """The name, its numbers, and -1 if the lower tilts come first."""
    name, *rest = _words(text)
    sense = -1 if rest[-1:] == ["down"] else 1
    wrong = InputError(
        f"{text[:60]!r} is no tilt scheme. Write it like dose-symmetric, dose-symmetric:-10:2 (from -10°, two views a "
        "side), hagen, bidirectional:21:down, ascending, descending or file."
    )
    try:
        numbers = [float(word.rstrip("°").replace(",", ".")) for word in rest if word not in ("up", "down")]
    except ValueError as error:
        raise wrong from error
    if name not in SCHEMES or len(numbers) > _MOST_NUMBERS.get(name, 0) or (rest and name not in _MOST_NUMBERS):
        raise wrong
    if any(not (group >= 1 and group.is_integer()) for group in numbers[1:]):
        raise wrong
    return name, numbers, sense
