"""The CTF of a project: finding it, and what is said and plotted about it."""

from dataclasses import replace

import numpy as np

from tiltwright.ctf.estimate import estimate_ctf
from tiltwright.ctf.settings import CtfSettings
from tiltwright.ctf.transfer import chi
from tiltwright.io.handover.defocus import optics_of, read_defocus, with_optics
from tiltwright.io.handover.dose import file_for
from tiltwright.io.imod import views_text
from tiltwright.model.arrays import Array
from tiltwright.model.ctf import Ctf
from tiltwright.model.progress import Progress
from tiltwright.workflow.project.history import Project

_PRETILT_GAP = 6.0
"""Degrees between the rings' pre-tilt and the volume's, beyond which one of them is wrong."""
_NEAR_THE_END = 0.05


def with_ctf(project: Project, settings: CtfSettings, progress: Progress) -> Project:
    """The project with its views' CTF, measured or read from a file. Raises `NoRingsError` if they show none."""
    series, alignment = project.series, project.alignment
    given = {"voltage": settings.voltage, "cs": settings.cs, "amplitude_contrast": settings.amplitude_contrast}
    if settings.defocus_file is not None:
        file = file_for(series, settings.defocus_file)
        return replace(project, ctf=read_defocus(file, series, alignment.excluded, given))
    ctf = estimate_ctf(series, alignment, optics_of(series, **given)[0], settings, progress)
    ctf = with_optics(ctf, series, given)
    if (
        not settings.min_defocus * (1 + _NEAR_THE_END)
        < np.nanmedian(ctf.defoci)
        < settings.max_defocus * (1 - _NEAR_THE_END)
    ):
        ctf = replace(ctf, notes=(*ctf.notes, "The defocus lies at an end of the range that was searched. Widen it."))
    return replace(project, ctf=ctf)


def ctf_facts(project: Project) -> dict[str, str]:
    """A few rows on the project's CTF; none if it has none."""
    ctf = project.ctf
    if ctf is None:
        return {}
    known = np.isfinite(ctf.defoci)
    low, middle, high = np.quantile(ctf.defoci[known], [0, 0.5, 1]) / 1e4
    facts = {"Defocus": f"{middle:.2f} µm, from {low:.2f} to {high:.2f}"}
    astigmatism = np.mean(((ctf.u - ctf.v) * np.exp(2j * np.radians(ctf.angles)))[known])
    facts["Astigmatism"] = f"{abs(astigmatism):.0f} Å at {np.degrees(np.angle(astigmatism)) / 2 % 180:.0f}°"
    if ctf.phases[known].any():
        facts["Phase shift"] = f"{ctf.phases[known].min():z.0f}° to {ctf.phases[known].max():z.0f}°"
    if ctf.fit is None:
        return facts | {"Source": ctf.source}
    facts["Rings fitted"] = f"to {np.nanmedian(ctf.fit.limits):.1f} Å, at best {np.nanmin(ctf.fit.limits):.1f}"
    doubtful = np.flatnonzero(ctf.fit.doubtful)
    facts["Doubtful views"] = f"{len(doubtful)} (no. {views_text(doubtful)})" if len(doubtful) else "none"
    hand, pretilt = ctf.hand(project.alignment), ring_pretilt(project)
    facts["Defocus hand"] = "not shown by the rings" if hand is None else f"{hand:+d}"
    return facts if pretilt is None else facts | {"Pre-tilt": f"{pretilt:z.1f}° by the defocus"}


def ctf_notes(project: Project) -> tuple[str, ...]:
    """What was assumed, and what the slope of the defocus says against the alignment."""
    ctf, pretilt, assessment = project.ctf, ring_pretilt(project), project.assessment
    notes = () if ctf is None else ctf.notes
    if ctf is not None and ctf.hand(project.alignment) == 1:
        notes += (
            "The defocus hand is +1, where RELION usually has -1. Either the volume is the mirror image of the "
            "specimen, or the camera mirrors its images. Exports carry the measured hand.",
        )
    if (
        pretilt is not None
        and assessment
        and assessment.pretilt is not None
        and abs(pretilt - assessment.pretilt) > _PRETILT_GAP
    ):
        notes += (
            f"The defocus gives a pre-tilt of {pretilt:z.1f}°, but the volume gives {assessment.pretilt:z.1f}°. "
            "Check that the tilt angles have no offset.",
        )
    return notes


def ring_pretilt(project: Project) -> float | None:
    """The degrees to add to the tilts, so that the view in which the defocus is even has a tilt of 0."""
    ctf, alignment, pixel_size = project.ctf, project.alignment, project.series.pixel_size
    if ctf is None or pixel_size is None or (slopes := ctf.slopes(alignment)) is None:
        return None
    return float(
        np.nanmedian(np.degrees(np.arctan(-(ctf.hand(alignment) or 0) * slopes / pixel_size)) - alignment.tilts)
    )


def ring_curves(ctf: Ctf, view: int) -> tuple[Array, Array, Array] | None:
    """Frequencies in cycles an Å, and a view's measured and fitted rings. None if it has no spectrum."""
    if ctf.fit is None or not np.isfinite(ctf.defoci[view]):
        return None
    frequencies = ctf.fit.frequencies
    fitted = -np.cos(2 * chi(ctf.optics, frequencies**2, ctf.defoci[view], np.radians(ctf.phases[view])))
    return frequencies, ctf.fit.spectra[view], fitted
