"""What the bundle adjustment may change in each view, and how firmly each value is held."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.settings import Settings, setting

Freedom = Literal["free", "grouped", "fixed"]

QUANTITIES = ("x", "y", "rotation", "magnification", "tilt", "stretch", "skew")
TYPICAL_SPREAD = {"rotation": 0.3, "magnification": 0.004, "tilt": 0.3, "stretch": 0.004, "skew": 0.004}
"""How far views usually stray. Only a first guess: the fit measures it."""
MOST_GROUPS = 200
"""Longer series are always grouped, which keeps the normal equations small."""

_CHOICES = "Free: a value for each view. Grouped: it changes smoothly with tilt. Fixed: it stays as it is."


@dataclass(frozen=True)
class FitSettings(Settings):
    rotation: Freedom = setting("free", "Rotation", _CHOICES, advanced=True)
    magnification: Freedom = setting("free", "Magnification", _CHOICES, advanced=True)
    tilt: Freedom = setting("free", "Tilt", _CHOICES, advanced=True)
    distortion: Freedom = setting(
        "fixed", "Stretch and skew", f"For a specimen that shrinks in the beam. {_CHOICES}", advanced=True
    )
    shift: Freedom = setting("free", "Shift", _CHOICES, advanced=True)
    group: int = setting(5, "Group size", "Neighbouring views to a group.", unit="views", low=2, advanced=True)

    def freedom(self, quantity: str) -> Freedom:
        shared = {"x": "shift", "y": "shift", "stretch": "distortion", "skew": "distortion"}
        return getattr(self, shared.get(quantity, quantity))

    def shifts_only(self) -> "FitSettings":
        return FitSettings("fixed", "fixed", "fixed", "fixed", self.shift, self.group)


class Unknowns:
    """The table of QUANTITIES by view, as `base + basis @ values`. Views outside `views` are left as they are."""

    def __init__(self, start: Alignment, views: Array, recorded: Array, settings: FitSettings) -> None:
        self._excluded = start.excluded
        current = _table(start)
        self._base = current.copy()
        resting = _resting_values(start, views, recorded)
        blocks, values, self.names = [], [], []
        for row, quantity in enumerate(QUANTITIES):
            basis = _basis(views, len(start), settings, quantity)
            if basis.shape[1] and quantity in resting:
                self._base[row, views] = resting[quantity]
            values.append((current[row] - self._base[row]) @ basis / basis.sum(axis=0))
            self.names += [quantity] * basis.shape[1]
            if quantity == "rotation" and basis.shape[1]:
                basis = sparse.hstack([basis, sparse.csr_array(np.ones((len(start), 1)))])
                values.append(np.zeros(1))
                self.names += ["axis"]
            blocks.append(basis)
        self.basis = sparse.csr_array(sparse.block_diag(blocks))
        self.values = np.concatenate(values)
        self.spreads = {name: spread for name, spread in TYPICAL_SPREAD.items() if name in self.names}

    def alignment(self, step: Array | float = 0.0) -> Alignment:
        table = self._base + (self.basis @ (self.values + step)).reshape(self._base.shape)
        x, y, rotations, magnifications, tilts, stretches, skews = table
        return Alignment(np.column_stack([x, y]), rotations, magnifications, tilts, self._excluded, stretches, skews)

    def precisions(self) -> Array:
        """Return the inverse variances of the Gaussian prior that holds each value to zero; none for the shifts and the
        axis.
        """
        return np.array([self.spreads.get(name, np.inf) ** -2 for name in self.names])

    def learn_spreads(self, determined: Array) -> None:
        """Set each prior to the spread that the data show (MacKay's evidence rule).

        `determined` is the share of each value that the data fix, and not the prior.
        """
        for name in self.spreads:
            own = np.array(self.names) == name
            spread = np.sqrt(np.sum(self.values[own] ** 2) / max(determined[own].sum(), 1e-9))
            self.spreads[name] = float(np.clip(spread, TYPICAL_SPREAD[name] / 30, TYPICAL_SPREAD[name] * 10))


def _table(alignment: Alignment) -> Array:
    per_view = (alignment.rotations, alignment.magnifications, alignment.tilts, alignment.stretches, alignment.skews)
    return np.vstack([alignment.shifts.T, *per_view])


def _resting_values(start: Alignment, views: Array, recorded: Array) -> dict[str, Array | float]:
    """Return the centres of the priors. They are not those of the last fit, or repeated fits would wander."""
    offset = np.mean(start.tilts[views] - recorded[views])
    return {
        "rotation": start.axis + 360 * np.round((start.rotations[views] - start.axis) / 360),
        "magnification": float(start.magnifications[views].mean()),
        "tilt": recorded[views] + offset,
        "stretch": 0.0,
        "skew": 0.0,
    }


def _basis(views: Array, count: int, settings: FitSettings, quantity: str) -> sparse.csr_array:
    """(count, unknowns): linear interpolation between knots spread over `views`, which are in order of tilt."""
    freedom = settings.freedom(quantity)
    if freedom == "fixed":
        return sparse.csr_array((count, 0))
    knots = len(views) if freedom == "free" else -(-len(views) // settings.group)
    if quantity in TYPICAL_SPREAD:
        knots = min(knots, MOST_GROUPS)
    places = np.linspace(0, knots - 1, len(views))
    basis = np.zeros((count, knots))
    basis[views] = np.maximum(1 - abs(places[:, None] - np.arange(knots)), 0).round(12)
    return sparse.csr_array(basis)
