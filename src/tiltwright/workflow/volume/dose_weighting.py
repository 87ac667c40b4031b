"""Whether, and by which doses, the views of a volume are weighted."""

from tiltwright.io.handover.dose import find_doses, recorded_voltage
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.messages import WITH_PIXEL_SIZE, joined
from tiltwright.model.series import TiltSeries
from tiltwright.reconstruct.aligned import Retouch
from tiltwright.reconstruct.dose_weights import dose_weighted
from tiltwright.reconstruct.settings import VolumeSettings

_MOST_CRYO_DOSE = 500.0
"""e/Å². Frozen specimens get far less. Resin and materials get far more, and the curve for ice would erase them."""
_USUAL_VOLTAGE = 300.0


def dose_weighting(series: TiltSeries, settings: VolumeSettings) -> tuple[Retouch | None, tuple[str, ...]]:
    """What to do to each view, if anything, and notes on it. Only what the user asked for can be refused."""
    if settings.dose_weighting is False:
        return None, ()
    is_asked = bool(settings.dose_weighting or settings.dose or settings.dose_file)
    try:
        return _weighting(series, settings, is_asked)
    except InputError as error:
        if is_asked:
            raise
        return None, (joined("The views are not weighted by dose. ", error.message),)


def _weighting(series: TiltSeries, settings: VolumeSettings, is_asked: bool) -> tuple[Retouch | None, tuple[str, ...]]:
    doses, pixel_size = find_doses(series, settings), series.pixel_size
    if doses is None and not is_asked:
        gone = [file for file in series.files if file.suffix.lower() == ".mdoc" and not file.exists()]
        return None, tuple(f"{file.name} is no longer there, so the views are not weighted by dose." for file in gone)
    if doses is None:
        raise InputError(f"No file gives the doses of {series.name}. Set volume.dose or volume.dose_file.")
    if pixel_size is None:
        raise InputError(f"Dose weighting needs the pixel size of {series.name}. Give it ", WITH_PIXEL_SIZE, ".")
    most, voltage = doses.before.max(), recorded_voltage(series) or _USUAL_VOLTAGE
    if most > _MOST_CRYO_DOSE and not is_asked:
        raise InputError(
            f"{series.name} received {most:.0f} e/Å², too much for a frozen specimen. "
            "Set volume.dose_weighting=on to weight it all the same."
        )

    def weigh(view: Array, index: int, binning: int) -> Array:
        return dose_weighted(view, doses.before[index], pixel_size * binning, voltage)

    note = f"The views are weighted by dose, up to {most:.3g} e/Å² at {voltage:g} kV ({doses.source})."
    return weigh, (note, *doses.doubts)
