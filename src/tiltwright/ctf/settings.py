"""How to find the CTF."""

from dataclasses import dataclass

from tiltwright.model.errors import InputError
from tiltwright.model.settings import Settings, setting


@dataclass(frozen=True)
class CtfSettings(Settings):
    """None takes a figure from the series' files, or else the usual one."""

    voltage: float | None = setting(None, "Voltage", "Automatic: the files', or 300.", unit="kV", low=20, high=3000)
    cs: float | None = setting(None, "Cs", "The spherical aberration. Automatic: 2.7.", unit="mm", low=0, high=20)
    amplitude_contrast: float | None = setting(None, "Amplitude contrast", "Automatic: 0.07.", low=0, high=0.9)
    phase_shift: bool = setting(False, "Phase plate", "Also fit the phase shift of each view.")
    min_defocus: float = setting(
        5000.0, "Lowest defocus", "Of the search; underfocus is positive.", unit="Å", low=500, high=3e5, advanced=True
    )
    max_defocus: float = setting(
        90000.0, "Highest defocus", "Of the search.", unit="Å", low=500, high=3e5, advanced=True
    )
    defocus_file: str | None = setting(
        None,
        "Defocus file",
        "Take the defoci from CTFFIND, AreTomo or ctfplotter instead. {name} stands for the series' name.",
        advanced=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_defocus >= self.max_defocus:
            raise InputError(
                f"The lowest defocus, {self.min_defocus:g} Å, must be below the highest, {self.max_defocus:g} Å."
            )
