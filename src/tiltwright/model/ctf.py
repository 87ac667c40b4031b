"""The contrast transfer function (CTF) of each view: its defocus, and the optics that it was measured with."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, Mask


@dataclass(frozen=True)
class Optics:
    """The defaults are those of the most common microscope for frozen specimens."""

    voltage: float = 300.0
    """kV."""
    cs: float = 2.7
    """The spherical aberration, in mm."""
    amplitude_contrast: float = 0.07


@dataclass(frozen=True, eq=False)
class RingFit:
    """What Tiltwright's own fit knows besides the defoci. Rows are views in file order, NaN for an excluded one."""

    gradients: Array
    """(views, 2): the rise of the defocus, in Å for each raw pixel along x and along y."""
    limits: Array
    """The finest spacing, in Å, to which the rings follow the fit. NaN where the view alone shows none."""
    scores: Array
    """The correlation of each view's spectrum with its fit."""
    doubtful: Mask
    """Views whose rings are too weak to trust, or whose defocus lies far from that of the others."""
    frequencies: Array
    """(samples,), in cycles an Å."""
    spectra: Array
    """(views, samples): the measured rings without their background, scaled to swing between about -1 and 1."""
    is_slope_clear: bool
    """Whether the rings tell the slope of the defocus from the opposite one."""


@dataclass(frozen=True, eq=False)
class Ctf:
    """One entry for each view in file order, NaN where it is not known. It holds for any alignment of the series."""

    u: Array
    """The defocus at the middle of the raw view, in Å with underfocus positive, in the direction `angles`."""
    v: Array
    """The defocus at right angles to that."""
    angles: Array
    """Degrees from the raw view's x towards its y."""
    phases: Array
    """The shift of a phase plate, in degrees."""
    optics: Optics
    source: str = "Tiltwright's fit"
    """The source of the defoci: our fit, or the name of the file that they were read from."""
    notes: tuple[str, ...] = ()
    fit: RingFit | None = None
    """None for defoci from another program's file."""

    @classmethod
    def from_record(cls, record: Mapping[str, Any], views: int) -> "Ctf":
        """Build it from the fields by name, with lists for arrays and None for NaN.

        Raises ValueError if they are damaged.
        """
        try:
            u, v, angles, phases = (_array(record, name, views) for name in ("u", "v", "angles", "phases"))
            optics = Optics(**{name: float(value) for name, value in record["optics"].items()})
            fit = None if record["fit"] is None else _fit_from_record(record["fit"], views)
            return cls(u, v, angles, phases, optics, str(record["source"]), tuple(map(str, record["notes"])), fit)
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"the CTF's record is incomplete ({error})") from error

    @property
    def defoci(self) -> Array:
        """The mean of `u` and `v`."""
        return (self.u + self.v) / 2

    def origin_offsets(self, alignment: Alignment) -> Array:
        """What to add to each view's defoci to have them where the middle of the volume falls, in Å."""
        if self.fit is None:
            return np.zeros(len(self.u))
        return np.nan_to_num(np.sum(self.fit.gradients * alignment.shifts, axis=1))

    def slopes(self, alignment: Alignment) -> Array | None:
        """The rise of each view's defocus across the tilt axis, in Å a pixel. None unless the rings showed it."""
        if self.fit is None or not self.fit.is_slope_clear:
            return None
        return np.sum(self.fit.gradients * alignment.step_to_raw(np.array([1.0, 0.0])), axis=1)

    def hand(self, alignment: Alignment) -> int | None:
        """RELION's defocus hand: +1 if the defocus grows with the depth, Z cos t - X sin t, and -1 if it falls."""
        slopes = self.slopes(alignment)
        if slopes is None:
            return None
        known = np.isfinite(slopes)
        tilts = alignment.tilts[known]
        return -1 if np.dot(slopes[known], tilts - tilts.mean()) > 0 else 1


def _fit_from_record(record: Mapping[str, Any], views: int) -> RingFit:
    samples = len(record["frequencies"])
    return RingFit(
        _array(record, "gradients", views, 2),
        _array(record, "limits", views),
        _array(record, "scores", views),
        _array(record, "doubtful", views) > 0,
        _array(record, "frequencies", samples),
        _array(record, "spectra", views, samples),
        bool(record["is_slope_clear"]),
    )


def _array(record: Mapping[str, Any], name: str, *shape: int) -> Array:
    values = np.array(record[name], float)
    if values.shape != shape or np.isinf(values).any():
        raise ValueError(f"the CTF's {name} should be numbers of shape {shape}")
    return values
