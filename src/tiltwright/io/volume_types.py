"""The types in which a volume can be stored, and the scale that takes 16-bit values back to density."""

import re
from typing import Literal

import numpy as np

from tiltwright.model.arrays import Array

DataType = Literal["float32", "float16", "int16"]

_FLOAT16_TOP = 1000.0
"""Far below the largest float16, so that other programs can add voxels up."""


def scale_for(largest: float, data_type: DataType) -> float:
    """The density of one stored unit, in a volume whose values reach `largest` either way."""
    if data_type == "float32" or not 0 < largest < np.inf:
        return 1.0
    if data_type == "float16":  # a power of ten, so that the values can still be read by eye
        return float(10 ** np.ceil(np.log10(largest / _FLOAT16_TOP)))
    return largest / np.iinfo(np.int16).max


def stored(density: Array, scale: float, data_type: DataType) -> Array:
    values = density / np.float32(scale)
    return (np.rint(values) if data_type == "int16" else values).astype(data_type)


def scale_note(scale: float) -> str:
    return f"Tiltwright: density is the stored value times {scale:.8e}"


def noted_scale(text: str) -> float:
    """The scale that a `scale_note` anywhere in `text` gives, or 1."""
    found = re.search(r"Tiltwright: density is the stored value times (\d\.\d+e[-+]\d+)", text)
    return float(found[1]) if found else 1.0
