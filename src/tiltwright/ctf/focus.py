"""The defocus of every cell of every view, as the few numbers that are fitted."""

from dataclasses import dataclass

import numpy as np

from tiltwright.ctf.spectra import Spectra
from tiltwright.ctf.transfer import chi
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.ctf import Optics

_STEEPEST = 80.0


@dataclass(frozen=True)
class Plane:
    """How the slab lies in the beam. The angles are in degrees, as in a volume's placement."""

    hand: int = -1
    """+1 if the defocus grows with the depth, Z cos t - X sin t, and -1 if it falls."""
    pretilt: float = 0.0
    pitch: float = 0.0

    def tilts(self, alignment: Alignment) -> Array:
        """Return the tilt of the slab against the beam in each view, in radians."""
        return np.radians(np.clip(alignment.tilts + self.pretilt, -_STEEPEST, _STEEPEST))

    def gradients(self, alignment: Alignment, pixel_size: float) -> Array:
        """(views, 2): the rise of the defocus, in Å for each raw pixel along x and along y."""
        tilts = self.tilts(alignment)
        aligned = np.column_stack([-np.tan(tilts), np.tan(np.radians(self.pitch)) / np.cos(tilts)])
        to_aligned = alignment.xf[:, :4].reshape(-1, 2, 2)
        return self.hand * pixel_size * np.einsum("vi,vij->vj", aligned, to_aligned)


@dataclass(frozen=True, eq=False)
class Measured:
    """The spectra, and what is known about them beforehand."""

    spectra: Spectra
    alignment: Alignment
    """The geometry of the views that were measured, in their order."""
    optics: Optics

    def offsets(self, plane: Plane) -> Array:
        """(views, cells): how much more defocus each cell has than the middle of its view, in Å."""
        return plane.gradients(self.alignment, self.spectra.grid.pixel_size) @ self.spectra.places.T

    def ring_phases(self, focus: "Focus", view: int) -> Array:
        """(cells, sectors, rings): twice chi, so that the rings of the power spectrum go as minus its cosine."""
        grid = self.spectra.grid
        defoci = focus.defoci[view] + self.offsets(focus.plane)[view, :, None] + focus.astigmatism @ grid.azimuths
        return 2 * chi(self.optics, grid.squared, defoci[..., None].astype(np.float32), float(focus.phases[view]))


@dataclass(frozen=True, eq=False)
class Focus:
    defoci: Array
    """(views,): at the middle of each, in Å."""
    phases: Array
    """(views,): of a phase plate, in radians."""
    plane: Plane
    astigmatism: Array
    """(2,), in Å and for all views: times the cosine and sine of twice an angle, the extra defocus that way."""


def robust_centre(values: Array, least_spread: float) -> tuple[float, float]:
    """The median, and a standard deviation that outliers do not raise."""
    centre = float(np.median(values))
    return centre, max(1.4826 * float(np.median(abs(values - centre))), least_spread)
