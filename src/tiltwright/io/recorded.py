"""What a file records about its series, checked before it is believed."""

from pathlib import Path
from typing import Any

import numpy as np

from tiltwright.io.angles import could_be_degrees, looks_like_radians
from tiltwright.io.lazy import LazyStack
from tiltwright.io.text import decode, views_text
from tiltwright.model.messages import MessageKind, joined, kind_of
from tiltwright.model.series import TiltSeries, is_axis_angle

_ANGSTROMS = {"pm": 0.01, "a": 1, "å": 1, "angstrom": 1, "nm": 10, "um": 1e4, "μm": 1e4, "mm": 1e7, "m": 1e10}
_ANGSTROMS |= {"nanometer": 10, "micron": 1e4, "micrometer": 1e4, "millimeter": 1e7, "meter": 1e10}
_ANGSTROMS |= {"picometer": 0.01, "ångström": 1, "cm": 1e8, "centimeter": 1e8}
_SAME_PIXEL_SIZE = 0.01
_KEV = {"ev": 1e-3, "kev": 1.0, "kiloelectron volt": 1.0, "kiloelectronvolt": 1.0}


def recorded_series(data: LazyStack, **known: Any) -> TiltSeries:
    path = data.path
    return TiltSeries(data, name=path.name if path.is_dir() else path.stem, path=path, files=(path,), **known)


def with_notice(series: TiltSeries, *parts: str, kind: MessageKind = "doubt") -> TiltSeries:
    return series.replace(notices=(*series.notices, joined(*parts, kind=kind)))


def ignoring(series: TiltSeries, *parts: str) -> TiltSeries:
    """Return the series with a notice that something in its files is not used."""
    return with_notice(series, *parts, kind="ignored")


def with_value(series: TiltSeries, name: str, value: Any, source: str) -> TiltSeries:
    """Set one of the values that have `sources`, and say where it came from."""
    series = series.replace(**{name: value})
    if name == "angles" and not np.array_equal(np.asarray(series.angles), value):
        source = joined(source, ", less whole turns", kind=kind_of(source))
    return series.replace(sources={**series.sources, name: source})


def with_angles(series: TiltSeries, values: Any, source: str, unit: str = "deg") -> TiltSeries:
    """Take recorded angles if they can be right, and otherwise say why not. An unknown unit may be radians."""
    if values is None:
        return series
    if (count := np.size(values)) != len(series):  # before they are read, as an array in a file may be of any size
        return ignoring(series, f"Ignored {source}: {count} angles for {len(series)} views.")
    angles = np.asarray(values, float).ravel()
    if not could_be_degrees(angles):
        return ignoring(series, f"Ignored {source}: not all of its values are angles.")
    if len(angles) > 1 and np.ptp(angles) < 1e-3:
        return ignoring(series, f"Ignored {source}: every angle is {angles[0]:g}.") if angles.any() else series
    known = angle_unit(unit)
    if known is None and looks_like_radians(angles):
        span = f"{angles.min():g} to {angles.max():g}"
        return ignoring(series, f"Ignored {source}: it has no unit and runs from {span}, so it may be radians.")
    if known == "rad":
        angles, source = np.degrees(angles), f"{source}, converted from radians"
    return with_value(series, "angles", angles, source)


def with_pixel_size(series: TiltSeries, size: Any, unit: str, source: str) -> TiltSeries:
    """Take a recorded pixel size if it is a positive length."""
    factor = _angstroms_in(unit)
    if size is None or factor is None or not 0 < float(size) < np.inf:
        return series
    return with_value(series, "pixel_size", float(f"{float(size) * factor:.7g}"), source)


def with_imod_axis(series: TiltSeries, axis: float | None, source: str) -> TiltSeries:
    """Take an axis angle that refers to the rows as IMOD reads them."""
    if axis is None or not is_axis_angle(axis):
        return series
    if series.imod_reverses_rows:
        axis, source = -axis, f"{source}, converted to the stored row order"
    return with_value(series, "axis", round(float(axis), 4) + 0.0, source)


def with_files(series: TiltSeries, *files: Path) -> TiltSeries:
    return series.replace(files=tuple(dict.fromkeys((*series.files, *files))))


def with_sizes_compared(series: TiltSeries, sizes: Any, source: str) -> TiltSeries:
    """Return the series with a notice if `sizes`, the pixel size that `source` states for each view in any one unit,
    differ.
    """
    sizes = np.array(sizes if sizes is not None else [], float)
    is_known = np.isfinite(sizes) & (sizes > 0)
    if len(sizes) != len(series) or not is_known.any():
        return series
    ratios = sizes / np.quantile(sizes[is_known], 0.5, method="lower")
    if not len(odd := np.flatnonzero(is_known & (abs(ratios - 1) > _SAME_PIXEL_SIZE))):
        return series
    furthest = ratios[odd[abs(ratios[odd] - 1).argmax()]]
    return with_notice(
        series,
        f"The views have different pixel sizes by {source}: those of views {views_text(odd)} are up to "
        f"{100 * abs(furthest - 1):.0f} % {'larger' if furthest > 1 else 'smaller'}. Aligning undoes only small "
        "changes of magnification, so resample those views or exclude them.",
    )


def with_energy(series: TiltSeries, value: float, unit: str) -> TiltSeries:
    """Take a recorded photon energy if it is positive and has a unit."""
    factor = _KEV.get(_plain_unit(unit))
    return series.replace(energy=value * factor) if factor and 0 < value < np.inf else series


def with_distance(series: TiltSeries, value: float, unit: str) -> TiltSeries:
    """Take a recorded distance to the detector if it is a positive length."""
    factor = _angstroms_in(unit)
    return series.replace(distance=value * factor / _ANGSTROMS["mm"]) if factor and 0 < value < np.inf else series


def angle_unit(unit: str) -> str | None:
    """ "deg", "rad", or None for any other unit."""
    unit = _plain_unit(unit)
    return "deg" if unit.startswith(("deg", "°", "º")) else "rad" if unit.startswith("rad") else None


def as_text(value: Any) -> str:
    """A string from a file's metadata, however it was stored."""
    if isinstance(value, np.ndarray):
        return ":".join(as_text(each) for each in value.ravel())
    return "" if value is None else decode(value) if isinstance(value, bytes) else str(value)


def _angstroms_in(unit: str) -> float | None:
    return _ANGSTROMS.get(_plain_unit(unit).replace("metre", "meter").removesuffix("s"))


def _plain_unit(unit: str) -> str:
    return unit.casefold().strip("[] ").replace("_", "")
