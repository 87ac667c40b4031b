"""The user's say in how views are prepared."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from tiltwright.model.region import Region
from tiltwright.model.settings import Settings, setting
from tiltwright.prepare.mask import Patch, check_patches

Kind = Literal["compact", "slab"]
Contrast = Literal["bright", "dark"]
XRAY_SETTINGS = (
    *("flats", "darks", "flat_scale", "beam_drift", "rings", "paganin", "delta_beta", "energy", "distance"),
    *("offset", "interior", "diameter"),
)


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
    mask: tuple[Patch, ...] = setting((), "Mask", "Parts of the specimen that aligning ignores.", hidden=True)
    flats: str = setting(
        "",
        "Flats",
        "A file, folder or pattern, beside the series. Several, with commas, run evenly from before the scan to after.",
    )
    darks: str = setting("", "Darks", "A file, folder or pattern, beside the series.")
    flat_scale: float = setting(
        1.0, "Scale the flats", "The exposure of a view divided by that of a flat.", low=0.001, high=1000
    )
    beam_drift: bool = setting(
        True, "Follow the beam", "Interpolate between flats taken at several times, instead of using their mean."
    )
    rings: Literal["auto", "on", "off"] = setting(
        "auto", "Remove rings", "Even out the detector's pixels. auto: in a half turn or more that shows rings."
    )
    paganin: bool = setting(False, "Retrieve the phase", "Paganin's filter, which turns edge fringes into contrast.")
    delta_beta: float = setting(100.0, "δ/β", "Of the material. More gives a smoother volume.", low=0.1, high=10_000)
    energy: float | None = setting(None, "Energy", "Of the X-rays. Automatic: the file's.", unit="keV", low=0.01)
    distance: float | None = setting(
        None, "Distance", "From the specimen to the detector. Automatic: the file's.", unit="mm", low=1e-6
    )
    offset: bool | None = setting(
        None, "Offset scan", "Join opposite views of a full turn. Automatic: if the axis is far from the middle."
    )
    interior: bool = setting(True, "Interior scan", "Allow for the specimen outside the view, if it overfills it.")
    diameter: float | None = setting(
        None, "Diameter", "Of the whole specimen in an interior scan. Automatic: from the views.", unit="px", low=1
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_patches(self.mask)

    @property
    def undrawn(self) -> Self:
        """The settings without the region and the mask, which change no view as it is shown or reconstructed."""
        return replace(self, region=None, mask=())

    @classmethod
    def as_stored(cls, values: Mapping[str, Any]) -> Self:
        """Read the settings from a project file.

        A correction that it does not name is off, so that its volume stays as it was.
        """
        return cls.from_dict({"beam_drift": False, "rings": "off", "offset": False, "interior": False, **values})
