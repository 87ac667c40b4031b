"""The folder that `WarpTools ts_import_alignments` reads."""

from dataclasses import dataclass

import numpy as np

from tiltwright.io.atomic import safe_name
from tiltwright.io.handover.dose import file_for
from tiltwright.io.handover.pairing import nearest_of, places_among
from tiltwright.io.handover.warp import WarpFile, centre_offsets, xml_with_ctf
from tiltwright.io.imod import tlt_text, xf_text
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.errors import InputError
from tiltwright.model.messages import Message
from tiltwright.model.series import TiltSeries
from tiltwright.model.settings import setting
from tiltwright.workflow.export.ctf import complete_ctf
from tiltwright.workflow.export.job import Job
from tiltwright.workflow.export.pretilt import PretiltSettings
from tiltwright.workflow.export.rigid import rigid_alignment

_SAME_ANGLE = 0.2
"""Warp leaves out every view that is within so many degrees of a listed angle."""
_RESET = "reset"


@dataclass(frozen=True)
class WarpSettings(PretiltSettings):
    from_ts_stack: bool | None = setting(
        None,
        "Made by ts_stack",
        "Whether the stack already has Warp's order and signs. Automatic: if it lies in Warp's folder tiltstack.",
    )
    dont_invert: bool = setting(
        False, "Angles not inverted", "Whether ts_import was given --dont_invert, so that it kept the .mdoc's signs."
    )
    xml: str | None = setting(
        None,
        "Warp's XML",
        "Its NAME.xml, for the views and angles that it holds now. {name} stands for the series' name. "
        "Automatic: the one beside the folder tiltstack.",
    )


def write_warp_folder(job: Job) -> list[str]:
    series, settings, name = job.project.series, job.settings, safe_name(job.project.series.name)
    assert isinstance(settings, WarpSettings)
    ours, warnings = rigid_alignment(job.project, "Warp")
    from_ts_stack = _lies_in_tiltstack(series) if settings.from_ts_stack is None else settings.from_ts_stack
    sign = 1 if from_ts_stack or settings.dont_invert else -1
    # Warp projects X cos t - Z sin t, so its specimen is ours only where the tilts are negated for it.
    alignment = ours if sign < 0 else ours.with_negated_tilts()
    xf = alignment.replace(shifts=alignment.shifts + centre_offsets(alignment)).xf

    file, recorded = _warps_file(series, settings), sign * series.unaligned().tilts
    order = np.arange(len(series)) if from_ts_stack else np.argsort(sign * recorded, kind="stable")
    views, held = (order, recorded[order]) if file is None else (_views_in(file, order, recorded, series), file.angles)
    is_cut = (views < 0) | alignment.excluded[views]
    _require_distinct(series, views, held, is_cut)
    job.write(f"{name}/{name}.xf", xf_text(xf[views[~is_cut]]))
    job.write(f"{name}/{name}.tlt", tlt_text(-alignment.tilts[views[~is_cut]]))
    # Also when it is empty, or the list of an earlier export would still count.
    job.write(f"{name}/{name}_cutviews0.rawtlt", tlt_text(held[is_cut]))
    folders = [job.out]
    if file is None and is_cut.any():
        # Warp finds the views to cut by the angles that it holds, which any import changes. This one restores them.
        job.write(f"{_RESET}/{name}/{name}.xf", xf_text(xf[views]))
        job.write(f"{_RESET}/{name}/{name}.tlt", tlt_text(held))
        folders.insert(0, job.out / _RESET)

    warnings.append(_assumption(from_ts_stack, sign))
    if (ctf := job.project.ctf) is not None:
        hand, (ctf, borrowed) = ctf.hand(alignment), complete_ctf(ctf, alignment, at_origin=True)
        lenders = np.where(views < 0, nearest_of(held, recorded), views)
        job.write(f"{name}.xml", xml_with_ctf(file, ctf, lenders, series.pixel_size or 1.0, hand))
        warnings += [*borrowed, f"For the CTF, first copy the .xml from {job.out} into Warp's processing folder."]
    pixel_size = f"{series.pixel_size:g}" if series.pixel_size else "PIXEL_SIZE"
    commands = (
        f"WarpTools ts_import_alignments --settings SETTINGS --alignments {folder} --alignment_angpix {pixel_size}"
        for folder in folders
    )
    return [*warnings, f"Import with: {' ; '.join(commands)}"]


def _warps_file(series: TiltSeries, settings: WarpSettings) -> WarpFile | None:
    if settings.xml is not None:
        return WarpFile.read(file_for(series, settings.xml))
    file = series.path.parents[2] / f"{series.name}.xml" if series.path and _lies_in_tiltstack(series) else None
    return WarpFile.read(file) if file and file.is_file() else None


def _views_in(file: WarpFile, order: Array, recorded: Array, series: TiltSeries) -> Array:
    """Return which of our views each of Warp's is, or -1. `order` is that of our views in Warp."""
    views = np.full(len(file.angles), -1)
    for places in (np.arange(len(views)), np.flatnonzero(~file.unused)):
        if len(places) == len(order):
            views[places] = order
            return views
    if (ours := places_among(file.angles, recorded)) is not None:  # ts_import has dropped some
        return ours
    if (theirs := places_among(recorded, file.angles)) is None:
        raise InputError(
            f"The {len(views)} views of {file.path.name} do not match the {len(series)} of {series.name}. "
            "Give the XML of this series, or align the stack that ts_stack makes now."
        )
    views[theirs] = np.arange(len(series))
    return views


def _lies_in_tiltstack(series: TiltSeries) -> bool:
    return series.path is not None and series.path.parent.parent.name == "tiltstack"


def _require_distinct(series: TiltSeries, views: Array, held: Array, is_cut: Mask) -> None:
    twins = np.argwhere(is_cut[:, None] & ~is_cut & (abs(held[:, None] - held) < _SAME_ANGLE))
    if len(twins):
        left_out, used = views[twins[0]] + 1
        which = f"view {left_out} of {series.name}" if left_out else f"a view that {series.name} lacks"
        raise InputError(
            f"Warp excludes views by their angle, but {which} is excluded and view {used}, at the same angle, is not. "
            "Exclude both or neither."
        )


def _assumption(from_ts_stack: bool, sign: int) -> str:
    if sign < 0:
        what = "The views are sorted by angle and their tilts negated, as ts_import does."
        return Message(
            f"{what} If ts_stack made this stack, set warp.from_ts_stack=on; if ts_import had --dont_invert, set "
            "warp.dont_invert=on.",
            window=what,
        )
    kept = "order and signs of ts_stack" if from_ts_stack else "signs of the .mdoc"
    return f"The views keep the {kept}, so Warp's volume is the mirror image of Tiltwright's."
