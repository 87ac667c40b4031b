"""The dose before each view, from an .mdoc, a list or the user."""

import re
from pathlib import Path

import numpy as np

from tiltwright.io.handover.pairing import places_among
from tiltwright.io.mdoc import Mdoc, read_mdoc
from tiltwright.io.tables import read_table
from tiltwright.model.arrays import Array
from tiltwright.model.dose import Doses, DoseSettings
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE_TIME = re.compile(rf"(\d+)-({'|'.join(_MONTHS)})-(\d+)\s+(\d+):(\d+):(\d+)", re.IGNORECASE)


def find_doses(series: TiltSeries, settings: DoseSettings) -> Doses | None:
    """None where nothing gives them."""
    file = None if settings.dose_file is None else file_for(series, settings.dose_file)
    if file is not None and file.suffix.lower() != ".mdoc":
        if settings.dose is not None:
            raise InputError(f"{file.name} already gives the dose before each view. Give it or a dose, not both.")
        return Doses(_listed_doses(file, series), file.name)
    mdoc = read_mdoc(file) if file else mdoc_of(series)
    if mdoc is not None and (doses := _mdoc_doses(mdoc, settings.dose)) is not None:
        return Doses(doses.before[sections_of_views(mdoc, series)], doses.source, doses.doubts)
    if file is not None:
        raise InputError(f"{file.name} records no dose. Give the dose of one view as well.")
    if settings.dose is None:
        return None if series.doses is None else Doses(series.doses, "the doses kept with the series")
    if series.exposure_order is not None:
        return Doses(settings.dose * series.exposure_order, "the dose given, in the order kept with the series")
    return Doses(settings.dose * np.arange(len(series)), "the dose given", (_order_doubt("the stack"),))


def with_exposures(series: TiltSeries) -> TiltSeries:
    """With the order of exposure and the doses, as far as its .mdoc is sure of them."""
    if (
        (mdoc := mdoc_of(series)) is None
        or series.angles is None
        or (sections := _sections(mdoc, series.angles)) is None
    ):
        return series
    times, doses = _times(mdoc), _mdoc_doses(mdoc, None)
    before = None if doses is None or doses.doubts else doses.before[sections]
    # Sections that do not run through the tilts in turn have not been sorted since they were written.
    steps = np.diff(mdoc.angles)
    unsorted = sections if (steps > 0).any() and (steps < 0).any() else None
    key = times[sections] if times is not None else before if before is not None else unsorted
    order = None if key is None else np.argsort(np.lexsort((sections, key)))
    return series.replace(exposure_order=order, doses=before)


def file_for(series: TiltSeries, pattern: str) -> Path:
    """A path from a setting, in which {name} lets one setting serve many series."""
    return Path(pattern.replace("{name}", series.name)).expanduser()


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
    """By angle, since the stack may have been sorted, or have lost views, since the .mdoc was written."""
    if (sections := _sections(mdoc, series.unaligned().tilts)) is not None:
        return sections
    raise InputError(
        f"The angles in {mdoc.path.name} are not those of {series.name}, so its doses and defoci cannot be given to "
        "the views. Give the right .mdoc, or a list of doses, as dose_file."
    )


def _sections(mdoc: Mdoc, angles: Array) -> Array | None:
    return next((each for sign in (1, -1) if (each := places_among(sign * angles, mdoc.angles)) is not None), None)


def _mdoc_doses(mdoc: Mdoc, each_view: float | None) -> Doses | None:
    """For each section."""
    prior, name = mdoc.numbers("PriorRecordDose"), mdoc.path.name
    if prior is not None and (np.ptp(prior) == 0 or prior.min() < 0):
        prior = None
    if prior is not None and each_view is None:
        return Doses(prior, f"PriorRecordDose in {name}")
    own = mdoc.numbers("ExposureDose") if each_view is None else np.full(len(mdoc.sections), each_view)
    if own is None or own.min() <= 0:  # an uncalibrated microscope writes 0
        return None
    times = _times(mdoc) if prior is None else prior
    order = np.arange(len(own)) if times is None else np.argsort(times, kind="stable")
    before = np.empty(len(own))
    before[order] = np.cumsum(own[order]) - own[order]
    source = f"ExposureDose in {name}" if each_view is None else f"the dose given, in the order of {name}"
    return Doses(before, source, (_order_doubt(name),) if times is None else ())


def _times(mdoc: Mdoc) -> Array | None:
    """Numbers that rise with the time of exposure."""
    times = mdoc.numbers("TimeStamp")
    if times is None:
        dates = [_DATE_TIME.search(section.get("DateTime", "")) for section in mdoc.sections]
        if not all(dates):
            return None
        times = np.array([_seconds(date) for date in dates if date])
    return times if np.ptp(times) > 0 else None


def _seconds(date: re.Match[str]) -> int:
    """Right only in their order. strptime would look for the months of the user's language."""
    day, year, hour, minute, second = (int(date[group]) for group in (1, 3, 4, 5, 6))
    days = (year % 100 * 12 + _MONTHS.index(date[2].lower())) * 31 + day
    return ((days * 24 + hour) * 60 + minute) * 60 + second


def _order_doubt(where: str) -> str:
    return (
        f"Nothing records when each view was taken, so the doses add up in the order of {where}. If that was sorted "
        "after acquisition, they are wrong: list the dose before each view in a dose_file."
    )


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
