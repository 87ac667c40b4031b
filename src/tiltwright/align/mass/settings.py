"""The user's say in the centre-of-mass method."""

from dataclasses import dataclass
from typing import Literal

from tiltwright.model.settings import Settings, setting


@dataclass(frozen=True)
class MassSettings(Settings):
    centre: Literal["slices", "global"] = setting(
        "slices",
        "Centre of mass",
        "Slices: put the centre of every steady slice on an orbit (Sanders). "
        "Global: hold one centre per view still (Scott), which fails when mass enters the view.",
    )
    steadiness: float = setting(
        0.5,
        "Steadiness",
        "Use slices whose mass is at least this steady over the views, as a share of the steadiest slices.",
        low=0.0,
        high=1.0,
    )
    least_mass: float = setting(
        0.2,
        "Least mass",
        "Use slices that hold at least this share of the mass of the heaviest.",
        low=0.0,
        high=1.0,
        advanced=True,
    )
    window: bool = setting(
        True, "Equalise mass", "Fade the sides of each view until all views hold the same mass.", advanced=True
    )
    refine_axis: bool = setting(
        True, "Refine the axis", "Turn the tilt axis if the slices clearly show that it is off.", advanced=True
    )
