"""RELION 5's tomograms.star, with a STAR file and a stack for each series."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from tiltwright.io.formats import is_read_as
from tiltwright.io.handover.defocus import Defocus, find_defocus
from tiltwright.io.handover.dose import find_doses, recorded_voltage
from tiltwright.io.handover.relion import centre_offsets
from tiltwright.io.handover.star import Columns, read_star, star_text
from tiltwright.model.alignment import Alignment
from tiltwright.model.dose import Doses, DoseSettings
from tiltwright.model.errors import InputError
from tiltwright.model.messages import Message
from tiltwright.model.series import TiltSeries
from tiltwright.model.settings import setting
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.export.raw import NOT_ONE_MRC, copy_stack, link_stack, own_stack, why_copy
from tiltwright.workflow.export.rigid import rigid_alignment
from tiltwright.workflow.export.thickness import volume_thickness

TOMOGRAMS = "tomograms.star"
_USUAL_OPTICS = {"voltage": 300.0, "cs": 2.7, "amplitude_contrast": 0.07}


@dataclass(frozen=True)
class RelionSettings(DoseSettings):
    """None takes a figure from the files beside the series."""

    defocus: float | None = setting(
        None, "Defocus", "Of every view; underfocus is positive.", unit="Å", low=100, high=1e6
    )
    defocus_file: str | None = setting(
        None, "Defocus file", "From CTFFIND, AreTomo or IMOD. {name} stands for the series' name."
    )
    pixel_size: float | None = setting(
        None, "Pixel size", "In place of the project's.", unit="Å", low=0.01, advanced=True
    )
    voltage: float | None = setting(
        None, "Voltage", "300 unless a file gives it.", unit="kV", low=10, high=3000, advanced=True
    )
    cs: float | None = setting(
        None, "Spherical aberration", "2.7 unless a file gives it.", unit="mm", low=0, high=100, advanced=True
    )
    amplitude_contrast: float | None = setting(
        None, "Amplitude contrast", "0.07 unless a file gives it.", low=0, high=1, advanced=True
    )
    hand: Literal["-1", "1"] | None = setting(
        None, "Defocus hand", "Whether defocus rises or falls with depth. RELION's default is -1.", advanced=True
    )


def write_relion_files(job: Job) -> list[str]:
    settings, name = job.settings, job.plain_name
    assert isinstance(settings, RelionSettings)
    series = job.project.series.replace(pixel_size=settings.pixel_size or job.project.series.pixel_size)
    job = replace(job, project=replace(job.project, series=series))
    alignment, warnings = rigid_alignment(job.project, "RELION")
    doses, defocus = _required_figures(series, alignment, settings)
    optics, assumed = _optics(series, settings, defocus)
    rows, columns = alignment.aligned_shape(series.view_shape)
    size = (columns, rows, volume_thickness(job.project, positioned=False))

    star, stack = f"tilt_series/{name}.star", f"tilt_series/{name}.mrcs"
    job.write(star, star_text(name, _views(series, alignment, size, stack, doses, defocus)))
    row = {
        "rlnTomoName": name,
        "rlnTomoTiltSeriesStarFile": star,
        "rlnVoltage": optics["voltage"],
        "rlnSphericalAberration": optics["cs"],
        "rlnAmplitudeContrast": optics["amplitude_contrast"],
        "rlnMicrographOriginalPixelSize": series.pixel_size,
        "rlnTomoHand": int(settings.hand or -1),
        "rlnOpticsGroupName": name,
        "rlnTomoTiltSeriesPixelSize": series.pixel_size,
        **{f"rlnTomoSize{axis}": length for axis, length in zip("XYZ", size, strict=True)},
    }
    job.write(TOMOGRAMS, star_text("global", _with_earlier_series(job, row)))
    return [*warnings, *doses.doubts, *defocus.notes, *assumed, *_write_stack(job, stack)]


def _required_figures(series: TiltSeries, alignment: Alignment, settings: RelionSettings) -> tuple[Doses, Defocus]:
    doses = find_doses(series, settings)
    defocus = find_defocus(series, alignment.excluded, settings.defocus, settings.defocus_file)
    needs = {
        "the pixel size (relion.pixel_size=, in Å)": series.pixel_size,
        "the dose (relion.dose=, in e/Å² a view, or relion.dose_file=)": doses,
        "the defocus (relion.defocus=, in Å, or relion.defocus_file=)": defocus,
    }
    if unknown := [need for need, value in needs.items() if value is None]:
        how = Message(' Give them in `settings`, such as {"dose": 3}.', " Give each with --set.", " Fill them in.")
        raise InputError(f"RELION needs figures that no file gives for {series.name}: {'; '.join(unknown)}.", how)
    assert doses is not None and defocus is not None
    return doses, defocus


def _optics(series: TiltSeries, settings: RelionSettings, defocus: Defocus) -> tuple[dict[str, float], list[str]]:
    """The user's figures, then those that the defocus was fitted with, then the .mdoc's; and what was assumed."""
    known: dict[str, float] = {}
    for source in ({"voltage": recorded_voltage(series)}, defocus.optics, settings.to_dict()):
        known |= {name: value for name, value in source.items() if name in _USUAL_OPTICS and value is not None}
    notices = []
    if assumed := [f"relion.{name}={value:g}" for name, value in _USUAL_OPTICS.items() if name not in known]:
        notices.append(f"No file gives all of the optics, so these are assumed: {', '.join(assumed)}.")
    if settings.hand is None:
        notices.append(
            "The defocus hand depends on the microscope and is not known here. RELION's own default, -1, is written; "
            "set relion.hand if yours is 1."
        )
    return _USUAL_OPTICS | known, notices


def _views(
    series: TiltSeries, alignment: Alignment, size: tuple[int, int, int], stack: str, doses: Doses, defocus: Defocus
) -> Columns:
    """RELION has no flag for an excluded view, so such a view has no row."""
    assert series.pixel_size is not None
    shifts = (alignment.shifts + centre_offsets(alignment, series.view_shape, size)) * series.pixel_size
    every_view = {
        "rlnMicrographName": [f"{view + 1}@{stack}" for view in range(len(series))],
        "rlnTomoNominalStageTiltAngle": series.unaligned().tilts,
        "rlnTomoNominalTiltAxisAngle": np.full(len(series), alignment.axis),
        "rlnMicrographPreExposure": doses.before,
        "rlnDefocusU": defocus.u,
        "rlnDefocusV": defocus.v,
        "rlnDefocusAngle": defocus.angles,
        "rlnPhaseShift": defocus.phases,
        "rlnTomoXTilt": np.zeros(len(series)),
        "rlnTomoYTilt": alignment.tilts,
        "rlnTomoZRot": alignment.rotations,
        "rlnTomoXShiftAngst": shifts[:, 0],
        "rlnTomoYShiftAngst": shifts[:, 1],
    }
    return {label: np.asarray(values)[alignment.included].tolist() for label, values in every_view.items()}


def _with_earlier_series(job: Job, row: dict[str, Any]) -> Columns:
    """The table of series: those that are in the folder already, with this one added or brought up to date."""
    file = next((each / TOMOGRAMS for each in (job.staging, job.out) if (each / TOMOGRAMS).is_file()), None)
    if file is None:
        return {label: [value] for label, value in row.items()}
    blocks = read_star(file)
    if list(blocks) != ["global"] or blocks["global"].keys() != row.keys():
        raise InputError(
            f"{file} comes from another program, and adding to it would lose some of it. Export into another folder."
        )
    table = blocks["global"]
    others = [place for place, name in enumerate(table["rlnTomoName"]) if name != row["rlnTomoName"]]
    return {label: [*(table[label][place] for place in others), value] for label, value in row.items()}


def _write_stack(job: Job, stack: str) -> list[str]:
    original = own_stack(job.project.series)
    is_mrc = original is not None and is_read_as(original, ".mrc")
    reason = why_copy(job.project, job.progress.part(0, 0.4)) if is_mrc else NOT_ONE_MRC
    if original is not None and reason is None:
        link_stack(job, original, stack)
        return []
    copy_stack(job, stack, job.progress.part(0.4, 1))
    return [f"The stack is a copy and not a link, since {reason}."]
