"""Lengths as people type and read them."""

import re

from tiltwright.io.tables import parse_number
from tiltwright.model.errors import InputError

ANGSTROMS = {"å": 1.0, "a": 1.0, "pm": 0.01, "nm": 10.0, "μm": 1e4, "um": 1e4, "mm": 1e7, "cm": 1e8, "m": 1e10}
"""The length of each unit, by the unit's name, case-folded."""
LENGTH_TIP = "You can type a unit, as in 300 nm or 1.5 µm."


def is_length(unit: str) -> bool:
    return unit == "px" or unit.casefold() in ANGSTROMS


def number_from(text: str, label: str) -> float:
    """A number as people type it, with a decimal comma or a Unicode minus."""
    if (number := parse_number(text)) is None:
        raise InputError(f"{label} must be a number, not {text!r}.")
    return number


def length_from(text: str, label: str, unit: str, pixel_size: float | None = None) -> float:
    """Read a length in `unit`, whichever unit the text names. `pixel_size` is in ångströms."""
    parts = re.fullmatch(r"(.*[\d.,])\s*([^\W\d]+)", text.strip())
    if parts is None or parts[2].casefold() == unit.casefold():
        return number_from(parts[1] if parts else text, label)
    sizes: dict[str, float | None] = {**ANGSTROMS, "px": pixel_size}
    if parts[2].casefold() not in sizes:
        raise InputError(f"{label} takes px, Å, nm, µm or mm, not {parts[2]!r}.")
    typed, wanted = sizes[parts[2].casefold()], sizes[unit.casefold()]
    if not (typed and wanted):
        raise InputError(f"The pixel size is unknown. Give it in the Open stage, or type {label} in {unit}.")
    return float(f"{number_from(parts[1], label) * typed / wanted:.10g}")


def length_text(pixels: float, pixel_size: float | None, digits: int = 3) -> str:
    """Write a length in the unit that suits it, or in pixels if their size is unknown."""
    if not pixel_size:
        return f"{float(f'{pixels:.{digits}g}'):g} px"
    angstroms = pixels * pixel_size
    size, unit = (1e7, "mm") if angstroms >= 1e7 else (1e4, "µm") if angstroms >= 1e4 else (10, "nm")
    return f"{float(f'{angstroms / size:.{digits}g}'):g} {unit}"
