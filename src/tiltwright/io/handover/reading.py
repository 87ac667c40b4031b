"""Reading another program's alignment, whatever its format."""

from pathlib import Path

from tiltwright.io.aretomo import read_aln
from tiltwright.io.handover.etomo import read_etomo_folder, read_xf_and_script
from tiltwright.io.handover.imported import Imported
from tiltwright.io.handover.relion import read_relion
from tiltwright.io.handover.warp import read_warp
from tiltwright.io.xradia import read_stage_shifts
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries


def _read_aretomo(path: Path, series: TiltSeries) -> Imported:
    alignment, notes = read_aln(path, series.data.shape, series.exposure_order)
    return Imported([alignment], notes, [path])


READERS = {
    **dict.fromkeys((".xf", ".xg", ".prexg"), read_xf_and_script),
    ".edf": lambda path, series: read_etomo_folder(path.parent, series),
    ".aln": _read_aretomo,
    ".star": read_relion,
    ".xml": read_warp,
    ".txrm": read_stage_shifts,
}


def read_foreign_alignment(path: Path, series: TiltSeries) -> Imported:
    try:
        return _read(path, series)
    except OSError as error:  # these files name others, and such a name may be anything
        raise InputError(f"Cannot read {path.name} or a file that it names: {error.strerror}. Check it.") from error


def _read(path: Path, series: TiltSeries) -> Imported:
    if (tomograms := path / "tomograms.star").is_file():
        return read_relion(tomograms, series)
    if path.is_dir():
        return read_etomo_folder(path, series)
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.suffix.lower() not in READERS:
        raise InputError(
            f"{path.name} is not an alignment. Give an .xf, an Etomo folder, an .aln, RELION's .star, Warp's .xml "
            "or a project file."
        )
    return READERS[path.suffix.lower()](path, series)
