"""Tilt angles in the names of files, and the order that they give.

Whether "needle-20" is negative cannot be told from one name, so the names of a series are read together.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tiltwright.io.text import natural_key
from tiltwright.model.arrays import Array
from tiltwright.model.messages import WITH_ANGLES, joined

_NUMBER = re.compile(r"(?<![\d.])(\d+(?:[.,]\d+)?)(\s?deg|°)?")
_P_FOR_POINT = re.compile(r"(\d+)p(?=\d)")
_UNDERSCORE_FOR_POINT = re.compile(r"(\d{3}_[-+]?\d\d?)_(\d\d?)(?=$|_)")
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-"))
_NEGATIVE = {"-", "n", "m", "neg", "minus"}
_POSITIVE = {"", "+", "p", "pos", "plus"}
# Judged by one name alone, a hyphen straight after a letter or digit joins words; elsewhere it is a sign.
_PLAIN_MINUS = re.compile(r"((^|[\W_]|tilt|angle)-|(^|[\W_])(neg|minus)_?)$")
_NEGATIVE_NUMBER = re.compile(r"(?:^|[\W_])(?:-|neg_?|minus_?)\d+|\d+-(?:$|_|deg)")


@dataclass(frozen=True, eq=False)
class _Field:
    """The number at one place in every name."""

    values: Array
    has_unit: bool
    has_decimals: bool
    after_hyphen: bool
    """Whether every value follows a hyphen that was taken to join words."""

    @property
    def is_angle(self) -> bool:
        values = self.values
        has_marks = values.min() < 0 <= values.max() or (self.has_decimals and np.ptp(values) >= 10)
        differs = len(set(values)) > max(0.75 * len(values), 1)
        return bool((self.has_unit or has_marks) and np.abs(values).max() <= 360 and differs)


def angles_in_names(names: Sequence[str]) -> Array | None:
    """The one number that differs between the names and is written like an angle, not like a counter."""
    field = _angle_field(_fields(names))
    return None if field is None else field.values


def in_order_of_names(files: Sequence[Path]) -> list[Path]:
    """Natural order; where the names hold angles, by signed value, so that -10 comes before -2."""
    files = sorted(files, key=lambda file: natural_key(file.name))
    fields = _fields([file.stem for file in files])
    if _angle_field(fields) is None:
        return files
    return [files[index] for index in np.lexsort([field.values for field in reversed(fields)])]


def doubt_about_names(names: Sequence[str]) -> str | None:
    """A notice, if the names may hold signs that were not read as such."""
    fields = _fields(names)
    field = _angle_field(fields)
    if field is not None and field.after_hyphen and field.values.min() > 0:
        cause = f"The hyphen before the angle in {names[0]} is not read as a minus sign."
        return joined(cause, " If it is one, give the angles ", WITH_ANGLES, ".")
    if field is None and _seem_signed(names, fields):
        return (
            "The file names seem to hold signs, but no angles could be read from them, so the order is in doubt: "
            f"{', '.join(names[:3])} ... {names[-1]}. Give the angles in that order."
        )
    return None


def _seem_signed(names: Sequence[str], fields: list[_Field]) -> bool:
    """Whether the names hold signed numbers. Each name is also read alone, since one odd name leaves no fields."""
    negatives = {tuple(_NEGATIVE_NUMBER.findall(name.lower().translate(_DASHES))) for name in names}
    with_plus = sum(bool(re.search(r"\+\d", name)) for name in names)
    changes_sign = any(field.values.min() < 0 <= field.values.max() for field in fields)
    return changes_sign or len(negatives) > 1 or 0 < with_plus < len(names)


def _angle_field(fields: list[_Field]) -> _Field | None:
    candidates = [field for field in fields if field.is_angle]
    candidates = [field for field in candidates if field.has_unit] or candidates
    return candidates[0] if len(candidates) == 1 else None


def _fields(names: Sequence[str]) -> list[_Field]:
    """Nothing, unless all the names hold equally many numbers."""
    names = _with_decimal_points([name.lower().translate(_DASHES) for name in names])
    found = [list(_NUMBER.finditer(name)) for name in names]
    if len({len(matches) for matches in found}) != 1:
        return []
    return [_field(matches) for matches in zip(*found, strict=True)]


def _with_decimal_points(names: list[str]) -> list[str]:
    """12p5 is 12.5, if every name is written so and the whole part varies. So is RELION's 12_5 after a counter."""
    fractions = [match[2] for name in names if (match := _UNDERSCORE_FOR_POINT.search(name))]
    if len(fractions) == len(names) and len(set(fractions)) > 1 and any("_-" in name for name in names):
        return [_UNDERSCORE_FOR_POINT.sub(r"\1.\2", name, 1) for name in names]
    wholes = [tuple(_P_FOR_POINT.findall(name)) for name in names]
    return [_P_FOR_POINT.sub(r"\1.", name) for name in names] if all(wholes) and len(set(wholes)) > 1 else names


def _field(numbers: Sequence[re.Match[str]]) -> _Field:
    sizes = np.array([float(number[1].replace(",", ".")) for number in numbers])
    before = [number.string[: number.start()] for number in numbers]
    negative = _marked_negative(before, sizes) or [bool(_PLAIN_MINUS.search(text)) for text in before]
    return _Field(
        np.where(negative, -sizes, sizes) + 0.0,
        has_unit=all(number[2] for number in numbers),
        has_decimals=any(not number[1].isdecimal() for number in numbers),
        after_hyphen=not any(negative) and all(text.endswith("-") for text in before),
    )


def _marked_negative(before: list[str], sizes: Array) -> list[bool] | None:
    """Return which numbers are negative, if the words before them differ only by a sign, as needle- and needle+ do."""
    words = [re.split(r"\d", text)[-1] for text in before]
    shared = len(os.path.commonprefix(words))  # noqa: RUF071  These are not paths.
    marks = [word[shared:].strip("_ ") for word in words]
    if len(set(marks)) < 2 or not set(marks) <= _NEGATIVE | _POSITIVE:
        return None
    if "" in marks and (np.diff(np.sort(sizes)) == 1).all():
        return None  # a counter, with one name typed differently
    return [mark in _NEGATIVE for mark in marks]
