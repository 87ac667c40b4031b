"""The user's say in how views are prepared."""

from dataclasses import dataclass
from typing import Literal

from tiltwright.model.region import Region
from tiltwright.model.settings import Settings, setting

Kind = Literal["compact", "slab"]
Contrast = Literal["bright", "dark"]


@dataclass(frozen=True)
class PreparationSettings(Settings):
    """None leaves a choice to Tiltwright."""

    kind: Kind | None = setting(
        None, "Specimen", "Compact: a particle or needle with empty space beside it. Slab: wider than the view."
    )
    contrast: Contrast | None = setting(
        None, "Contrast", "Whether the specimen is brighter (HAADF) or darker (bright field, X-ray) than empty space."
    )
    logarithm: bool | None = setting(
        None, "Logarithm", "Turn transmitted intensity into projected density (Beer-Lambert).", advanced=True
    )
    hot_pixels: bool = setting(True, "Remove hot pixels", "Replace isolated extreme pixels.", advanced=True)
    background: bool = setting(
        True, "Background per view", "Subtract each view's own level instead of one for the series.", advanced=True
    )
    gain: bool | None = setting(
        None, "Gain per view", "Scale the views so that each shows the same mass or contrast.", advanced=True
    )
    binning: int | None = setting(
        None, "Binning", "The finest binning at which to align.", unit="x", low=1, high=64, advanced=True
    )
    region: Region | None = setting(
        None,
        "Region",
        "Refine on this part of the specimen only: left, right, top, bottom in centred pixels of the untilted view.",
        unit="px",
        hidden=True,
    )
