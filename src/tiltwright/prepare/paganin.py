"""Phase retrieval from one distance, for a specimen of one material (Paganin 2002)."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries
from tiltwright.prepare.settings import PreparationSettings

KEV_ANGSTROMS = 12.39842
"""A photon's energy times its wavelength."""
ANGSTROMS_A_MM = 1e7


@dataclass(frozen=True, eq=False)
class Paganin:
    energy: float
    """keV."""
    distance: float
    """Millimetres."""
    delta_beta: float
    response: Array
    """The filter's gain for each cosine of a view."""

    @classmethod
    def of(cls, series: TiltSeries, settings: PreparationSettings) -> "Paganin":
        energy, distance = settings.energy or series.energy, settings.distance or series.distance
        if not (energy and distance and series.pixel_size):
            needed = {
                "the energy (prepare.energy, in keV)": energy,
                "the distance to the detector (prepare.distance, in mm)": distance,
                "the pixel size (in angstroms)": series.pixel_size,
            }
            missing = " and ".join(name for name, value in needed.items() if not value)
            raise InputError(f"Phase retrieval needs what {series.name} does not record. Give {missing}.")
        area = np.pi * KEV_ANGSTROMS / energy * distance * ANGSTROMS_A_MM * settings.delta_beta / series.pixel_size**2
        down, across = (np.arange(side) / (2 * side) for side in series.view_shape)
        response = 1 / (1 + area * (down[:, None] ** 2 + across**2))
        return cls(energy, distance, settings.delta_beta, response.astype(np.float32))

    def apply(self, view: Array) -> None:
        """Filter a view in place, on intensities.

        Cosines mirror the view at its edges, so that one side cannot leak into another.
        """
        view[:] = fft.idctn(fft.dctn(view) * self.response)

    def describe(self) -> str:
        return f"Retrieved the phase at {self.energy:g} keV and {self.distance:g} mm, with δ/β = {self.delta_beta:g}."
