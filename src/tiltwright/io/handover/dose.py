"""The order of exposure and the dose before each view, from an .mdoc, a list or the user."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from tiltwright.io.angles import read_angles
from tiltwright.io.handover.pairing import places_among
from tiltwright.io.mdoc import Mdoc, read_mdoc
from tiltwright.io.recorded import with_files, with_value
from tiltwright.io.tables import read_table
from tiltwright.model.arrays import Array
from tiltwright.model.dose import Doses, DoseSettings
from tiltwright.model.errors import InputError
from tiltwright.model.exposure import WITH_ORDER, is_scheme, is_sorted, order_of_scheme, ranks
from tiltwright.model.messages import Message, joined, kind_of
from tiltwright.model.series import TiltSeries

ORDER = "exposure_order"

_GIVEN = ", given by the user"
_UNKNOWN_ORDER = joined(
    "Nothing records when each view was taken, so the doses add up in the order of the file. That is wrong if it was "
    "sorted by angle afterwards. Give the order of exposure, such as dose-symmetric, ",
    WITH_ORDER,
    ", or as the setting “order”.",
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_TIME = re.compile(rf"(\d\d?)-({'|'.join(_MONTHS)})-(\d\d|\d\d\d\d)\s+(\d\d?):(\d\d?):(\d\d?)", re.IGNORECASE)


def find_doses(series: TiltSeries, settings: DoseSettings) -> Doses | None:
    """None where nothing gives them. Pass a project's `exposed_series`, which knows what aligning has inferred."""
    file = None if settings.dose_file is None else file_for(series, settings.dose_file)
    if file is not None and file.suffix.lower() != ".mdoc":
        if settings.dose is not None:
            raise InputError(f"{file.name} already gives the dose before each view. Give it or a dose, not both.")
        return Doses(_listed_doses(file, series), file.name)
    if settings.order is not None:
        series = with_given_order(series, settings.order)
    mdoc = read_mdoc(file) if file else mdoc_of(series)
    if mdoc is not None and not series.is_given(ORDER) and (recorded := _recorded_doses(mdoc, settings.dose)):
        return replace(recorded, before=recorded.before[sections_of_views(mdoc, series)])
    if settings.dose is not None:
        return _added_up(np.full(len(series), settings.dose), "the dose given", series)
    if mdoc is not None and (own := _own_doses(mdoc)) is not None:
        return _added_up(own[sections_of_views(mdoc, series)], f"the doses in {mdoc.path.name}", series)
    if file is not None:
        raise InputError(f"{file.name} records no dose. Give the dose of one view as well.")
    return None if series.doses is None else Doses(series.doses, "the doses kept with the series")


def with_exposures(series: TiltSeries) -> TiltSeries:
    """Return the series with the order of exposure and the doses, as far as its .mdoc is sure of them."""
    mdoc = mdoc_of(series)
    if mdoc is None or series.angles is None or (times := _times(mdoc)) is None:
        return series
    if (sections := _sections(mdoc, series.angles)) is None:
        return series
    doses = _recorded_doses(mdoc, None)
    series = with_value(series, ORDER, ranks(ranks(times)[sections]), mdoc.path.name)
    return series.replace(doses=None if doses is None else doses.before[sections])


def with_given_order(series: TiltSeries, order: str) -> TiltSeries:
    """`order` is a tilt scheme, or a file that lists the angles in the order in which they were taken."""
    angles, file = series.unaligned().tilts, file_for(series, order)
    if is_scheme(order) or not os.path.exists(file):  # noqa: PTH110  Path.exists raises on an overlong name.
        places = order_of_scheme(order, angles)
    else:
        places, order = _listed_order(file, series), str(file.absolute())
        series = with_files(series, file.absolute())
    series = with_value(series, ORDER, places, Message(order + _GIVEN, kind="given"))
    return series if series.doses is None else series.replace(doses=np.sort(series.doses)[ranks(places)])


def given_order(series: TiltSeries) -> str | None:
    """What the user gave to `with_given_order`, if anything."""
    return series.sources[ORDER].removesuffix(_GIVEN) if series.is_given(ORDER) else None


def file_for(series: TiltSeries, pattern: str) -> Path:
    """A path from a setting, in which {name} lets one setting serve many series."""
    return Path(os.path.expanduser(pattern.replace("{name}", series.name)))  # noqa: PTH111  It leaves an unknown ~user.


def mdoc_of(series: TiltSeries) -> Mdoc | None:
    """The .mdoc that was read with the series, if it is still there. Opening has already reported a bad one."""
    for file in reversed(series.files):  # one that the user gave comes last
        if file.suffix.lower() == ".mdoc":
            try:
                return read_mdoc(file)
            except InputError:
                continue
    return None


def recorded_voltage(series: TiltSeries) -> float | None:
    mdoc = mdoc_of(series)
    return (mdoc.number("Voltage") or None) if mdoc else None


def sections_of_views(mdoc: Mdoc, series: TiltSeries) -> Array:
    """Pair sections with views by angle, since the stack may have been sorted, or have lost views, since the .mdoc was
    written.
    """
    if (sections := _sections(mdoc, series.unaligned().tilts)) is not None:
        return sections
    raise InputError(
        f"The angles in {mdoc.path.name} are not those of {series.name}, so its doses and defoci cannot be given to "
        "the views. Give the right .mdoc, or a list of doses, as dose_file."
    )


def _sections(mdoc: Mdoc, angles: Array) -> Array | None:
    return next((each for sign in (1, -1) if (each := places_among(sign * angles, mdoc.angles)) is not None), None)


def _listed_order(file: Path, series: TiltSeries) -> Array:
    """The list may hold views that have since been taken out of the stack."""
    places = places_among(series.unaligned().tilts, read_angles(file)[0])
    if places is None:
        raise InputError(
            f"The angles in {file.name} are not those of {series.name}. List every view's angle, in the order in which "
            "they were taken."
        )
    return places


def _added_up(own: Array, source: str, series: TiltSeries) -> Doses:
    """Add up the doses from each view's `own` dose.

    A view that is missing from the order is taken to have had the usual one.
    """
    order, origin = series.exposure_order, series.sources.get(ORDER, "")
    is_known = order is not None or not is_sorted(series.unaligned().tilts)
    doubts: list[str] = [] if is_known else [_UNKNOWN_ORDER]
    if order is None:
        order, origin = np.arange(len(own)), "that of the file"
    elif kind_of(origin) == "doubt":
        doubts.append(joined(f"The order of exposure is {origin}. If you know it, give it ", WITH_ORDER, "."))
    before = _sum_before(own, order) + (order - ranks(order)) * np.median(own)
    return Doses(before, f"{source}; order: {origin or 'kept with the series'}", tuple(doubts), is_known)


def _sum_before(own: Array, times: Array) -> Array:
    in_turn = own[np.argsort(times, kind="stable")]
    return (np.cumsum(in_turn) - in_turn)[ranks(times)]


def _recorded_doses(mdoc: Mdoc, each_view: float | None) -> Doses | None:
    """Return the doses for each section, if the .mdoc shows when it was taken."""
    prior, times, name = _prior_doses(mdoc), _times(mdoc), mdoc.path.name
    if prior is not None and each_view is None:
        return Doses(prior, f"PriorRecordDose in {name}")
    own = _own_doses(mdoc) if each_view is None else np.full(len(mdoc.sections), each_view)
    if own is None or times is None:
        return None
    source = f"ExposureDose in {name}" if each_view is None else f"the dose given, in the order of {name}"
    return Doses(_sum_before(own, times), source)


def _prior_doses(mdoc: Mdoc) -> Array | None:
    prior = mdoc.numbers("PriorRecordDose")
    return None if prior is None or np.ptp(prior) == 0 or prior.min() < 0 else prior


def _own_doses(mdoc: Mdoc) -> Array | None:
    own = mdoc.numbers("ExposureDose")
    return None if own is None or own.min() <= 0 else own  # an uncalibrated microscope writes 0


def _times(mdoc: Mdoc) -> Array | None:
    """Return a number for each section that rises with the time of exposure."""
    times = mdoc.numbers("TimeStamp")
    dates = [_DATE_TIME.search(section.get("DateTime", "")) for section in mdoc.sections]
    if times is None and all(dates):
        times = np.array([_seconds(date) for date in dates if date])
    if times is None or np.ptp(times) == 0:
        times = _prior_doses(mdoc)
    return np.arange(len(mdoc.sections)) if times is None and not is_sorted(mdoc.angles) else times


def _seconds(date: re.Match[str]) -> int:
    """Right only in their order. strptime would look for the months of the user's language."""
    day, year, hour, minute, second = (int(date[group]) for group in (1, 3, 4, 5, 6))
    days = (year % 100 * 12 + _MONTHS.index(date[2].lower())) * 31 + day
    return ((days * 24 + hour) * 60 + minute) * 60 + second


def _listed_doses(file: Path, series: TiltSeries) -> Array:
    table = read_table(file)
    numeric = [place for place, cell in enumerate(table.rows[0]) if isinstance(cell, float)]
    named = [place for place, title in enumerate(table.header) if re.search("dose|exposure", title, re.IGNORECASE)]
    columns = named or ([] if table.header[1:] else numeric)
    if len(columns) != 1 or columns[0] not in numeric:
        raise InputError(f'It is not clear which column of {file.name} holds the doses. Head just one with "dose".')
    doses = np.array([row[columns[0]] for row in table.rows], float)
    if len(doses) != len(series):
        raise InputError(
            f"{file.name} has {len(doses)} doses but {series.name} has {len(series)} views. "
            "List one for every view, excluded ones too."
        )
    if doses.min() < 0 or np.ptp(doses) < doses.min() or np.ptp(doses) == 0:
        raise InputError(
            f"The numbers in {file.name} run from {doses.min():g} to {doses.max():g}, which is no dose that adds up. "
            "List the dose received before each view, not that of the view itself."
        )
    return doses
