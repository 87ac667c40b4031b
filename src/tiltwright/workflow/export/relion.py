"""RELION 5's tomograms.star, with a STAR file and the images of each series."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from tiltwright.io.folder import files_of_views
from tiltwright.io.handover.defocus import find_defocus, is_nominal
from tiltwright.io.handover.dose import find_doses
from tiltwright.io.handover.relion import centre_offsets, relion_name
from tiltwright.io.handover.star import Columns, read_star, star_text
from tiltwright.io.imod import distinct_name
from tiltwright.io.text import read_text
from tiltwright.model.alignment import Alignment
from tiltwright.model.ctf import Ctf, Optics
from tiltwright.model.dose import Doses, DoseSettings
from tiltwright.model.errors import InputError
from tiltwright.model.messages import Message, joined
from tiltwright.model.series import TiltSeries
from tiltwright.model.settings import Settings, setting
from tiltwright.workflow.export.ctf import complete_ctf
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.export.pretilt import PretiltSettings
from tiltwright.workflow.export.relion_images import write_images
from tiltwright.workflow.export.rigid import rigid_alignment
from tiltwright.workflow.export.thickness import volume_thickness
from tiltwright.workflow.project.history import Project

TOMOGRAMS = "tomograms.star"
_OWNER = "# Tiltwright's series"
_NEEDS = {
    "pixel_size": Message("the pixel size (relion.pixel_size=, in Å)", window="the pixel size"),
    "dose": Message("the dose (relion.dose=, in e/Å² a view, or relion.dose_file=)", window="the dose per tilt"),
    "defocus": Message(
        "the defocus (estimate the CTF first, or give relion.defocus=, in Å, or relion.defocus_file=)",
        window="the defocus (or estimate the CTF first)",
    ),
}
_UNKNOWN_HAND = joined(
    "The defocus hand was not measured, so RELION's default, -1, is written. If your microscope's is 1, set ",
    Message("relion.hand.", window="“Defocus hand”."),
)
_NO_HALVES = "There are no even and odd sums, so switch off “Generate tomograms for denoising” in RELION."


@dataclass(frozen=True)
class RelionSettings(PretiltSettings, DoseSettings):
    """None takes a figure from the files beside the series."""

    defocus: float | None = setting(
        None,
        "Defocus",
        "Of every view, in place of the fitted one. Underfocus is positive.",
        unit="Å",
        low=100,
        high=1e6,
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
        None,
        "Defocus hand",
        "Whether defocus rises or falls with depth. Automatic: as measured, else -1.",
        advanced=True,
    )
    separate_views: bool | None = setting(
        None,
        "A file for each view",
        "RELION's CTF job cannot read a stack. Automatic: unless the series is a stack whose defoci were fitted.",
        advanced=True,
    )


def write_relion_files(job: Job) -> list[str]:
    settings, name = job.settings, _free_name(job)
    assert isinstance(settings, RelionSettings)
    series = job.project.series.replace(pixel_size=settings.pixel_size or job.project.series.pixel_size)
    job = replace(job, project=replace(job.project, series=series))
    alignment, warnings = rigid_alignment(job.project, "RELION")
    doses, ctf = _required_figures(job.project, settings)
    hand = settings.hand or ctf.hand(alignment)
    ctf, borrowed = complete_ctf(ctf, alignment, at_origin=True)
    rows, columns = alignment.aligned_shape(series.view_shape)
    size = (columns, rows, volume_thickness(job.project, positioned=False))

    separate = settings.separate_views
    if separate is None:
        separate = is_nominal(ctf) or len(files_of_views(series.data) or ()) > 1
    images, copied = write_images(job, name, separate, not settings.separate_views and series.halves is None)
    views = star_text(name, _views(series, alignment, size, images, doses, ctf))
    job.write(star := f"tilt_series/{name}.star", f"{_owner_line(series)}\n{views}")
    row = {
        "rlnTomoName": name,
        "rlnTomoTiltSeriesStarFile": star,
        "rlnVoltage": ctf.optics.voltage,
        "rlnSphericalAberration": ctf.optics.cs,
        "rlnAmplitudeContrast": ctf.optics.amplitude_contrast,
        "rlnMicrographOriginalPixelSize": series.pixel_size,
        "rlnTomoHand": int(hand or -1),
        "rlnOpticsGroupName": name,
        "rlnTomoTiltSeriesPixelSize": series.pixel_size,
        **{f"rlnTomoSize{axis}": length for axis, length in zip("XYZ", size, strict=True)},
    }
    _write_table(job.staging / TOMOGRAMS, {label: [value] for label, value in row.items()}, job.staging / TOMOGRAMS)
    _with_earlier_series({label: [] for label in row}, job.out / TOMOGRAMS)  # refuse before the next series is written
    advice = [_UNKNOWN_HAND] * (hand is None) + [_NO_HALVES] * (series.halves is None)
    return [*warnings, *doses.doubts, *ctf.notes, *borrowed, *advice, *copied]


def add_earlier_series(staging: Path, out: Path) -> None:
    """Add the series that are in `out` by now to the staged table."""
    _write_table(staging / TOMOGRAMS, read_star(staging / TOMOGRAMS)["global"], out / TOMOGRAMS)


def missing_figures(project: Project, settings: Settings) -> tuple[str, ...]:
    """The names of the settings that must be given since no file gives their figure, and of an unknown order."""
    assert isinstance(settings, RelionSettings)
    doses, ctf = _figures(project, settings)
    assumed = doses or find_doses(project.exposed_series, replace(settings, dose=1))
    is_known = {
        "pixel_size": bool(settings.pixel_size or project.series.pixel_size),
        "dose": doses is not None,
        "defocus": ctf is not None,
        "order": assumed is not None and assumed.is_order_known,
    }
    return tuple(name for name, known in is_known.items() if not known)


def _figures(project: Project, settings: RelionSettings) -> tuple[Doses | None, Ctf | None]:
    """The user's figures win over the project's CTF, and that wins over the files beside the series."""
    doses, ctf = find_doses(project.exposed_series, settings), project.ctf
    optics = {name: value for name in vars(Optics()) if (value := getattr(settings, name)) is not None}
    if ctf is not None:
        optics = vars(ctf.optics) | optics
        if settings.defocus is None and settings.defocus_file is None:
            return doses, replace(ctf, optics=Optics(**optics), notes=())
    series, excluded = project.series, project.alignment.excluded
    return doses, find_defocus(series, excluded, settings.defocus, settings.defocus_file, optics)


def _required_figures(project: Project, settings: RelionSettings) -> tuple[Doses, Ctf]:
    doses, ctf = _figures(project, settings)
    figures = {"pixel_size": project.series.pixel_size, "dose": doses, "defocus": ctf}
    if unknown := [_NEEDS[name] for name, value in figures.items() if value is None]:
        needs = [part for need in unknown for part in ("; ", need)][1:]
        how = Message('. Give them in `settings`, such as {"dose": 3}.', ". Give each with --set.", ". Fill them in.")
        raise InputError(f"RELION needs figures that no file gives for {project.series.name}: ", *needs, how)
    assert doses is not None and ctf is not None
    return doses, ctf


def _views(
    series: TiltSeries,
    alignment: Alignment,
    size: tuple[int, int, int],
    images: dict[str, list[str]],
    doses: Doses,
    ctf: Ctf,
) -> Columns:
    """RELION has no flag for an excluded view, so such a view has no row."""
    assert series.pixel_size is not None
    shifts = (alignment.shifts + centre_offsets(alignment, series.view_shape, size)) * series.pixel_size
    every_view = {
        **images,
        "rlnTomoNominalStageTiltAngle": series.unaligned().tilts,
        "rlnTomoNominalTiltAxisAngle": np.full(len(series), alignment.axis),
        "rlnMicrographPreExposure": doses.before,
        "rlnDefocusU": ctf.u,
        "rlnDefocusV": ctf.v,
        "rlnDefocusAngle": ctf.angles,
        "rlnPhaseShift": ctf.phases,
        "rlnTomoXTilt": np.zeros(len(series)),
        "rlnTomoYTilt": alignment.tilts,
        "rlnTomoZRot": alignment.rotations,
        "rlnTomoXShiftAngst": shifts[:, 0],
        "rlnTomoYShiftAngst": shifts[:, 1],
    }
    return {label: np.asarray(values)[alignment.included].tolist() for label, values in every_view.items()}


def _owner_line(series: TiltSeries) -> str:
    return f"{_OWNER} {json.dumps(series.name)}"


def _free_name(job: Job) -> str:
    """The series' name in plain letters, with a checksum if another series of the folder is spelt the same."""
    series = job.project.series
    name = relion_name(series.name)
    files = (file for folder in (job.staging, job.out) for file in folder.glob("tilt_series/*.star"))
    owners = [read_text(file).partition("\n")[0] for file in files if file.stem.casefold() == name.casefold()]
    is_taken = any(owner.startswith(_OWNER) and owner != _owner_line(series) for owner in owners)
    return distinct_name(name, series.name) if is_taken else name


def _write_table(file: Path, rows: Columns, earlier: Path) -> None:
    file.write_text(star_text("global", _with_earlier_series(rows, earlier)), encoding="utf-8", newline="\n")


def _with_earlier_series(rows: Columns, file: Path) -> Columns:
    """The table of series in `file`, if there is one, with `rows` added to it or in place of their earlier ones."""
    if not file.is_file():
        return rows
    blocks = read_star(file)
    if list(blocks) != ["global"] or blocks["global"].keys() != rows.keys():
        raise InputError(
            f"{file} comes from another program, and adding to it would lose some of it. Export into another folder."
        )
    both = {label: [*blocks["global"][label], *values] for label, values in rows.items()}
    latest = {name: place for place, name in enumerate(both["rlnTomoName"])}
    return {label: [values[place] for place in latest.values()] for label, values in both.items()}
