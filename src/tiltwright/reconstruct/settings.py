"""How to reconstruct, and which part of the specimen."""

from dataclasses import dataclass, fields, replace
from typing import Literal

from tiltwright.io.volume_types import DataType
from tiltwright.model.dose import DoseSettings
from tiltwright.model.errors import InputError
from tiltwright.model.region import Region
from tiltwright.model.settings import Settings, setting
from tiltwright.reconstruct.projector import Model

Algorithm = Literal["wbp", "sirt", "sart", "tv"]
Filter = Literal["ramp", "shepp-logan", "cosine", "hamming", "hann"]
HalfSet = Literal["all", "even", "odd", "even-frames", "odd-frames"]

_ITERATIONS = {"wbp": 1, "sirt": 50, "sart": 6, "tv": 30}


@dataclass(frozen=True)
class ReconstructionSettings(Settings):
    """The algorithm. None leaves a choice to Tiltwright."""

    method: Algorithm = setting(
        "wbp",
        "Method",
        "wbp: weighted back-projection, the fastest. sirt and sart: iterative, with more contrast. "
        "tv: total variation, for specimens of a few even phases.",
    )
    iterations: int | None = setting(
        None, "Iterations", "Of sirt (50 unless given), sart (6) or tv (30).", low=1, high=100_000
    )
    filter: Filter = setting("shepp-logan", "Filter", "Of wbp, from the sharpest to the smoothest.", advanced=True)
    cutoff: float = setting(
        1.0, "Cutoff", "The highest frequency that wbp keeps; 1 is Nyquist.", low=0.05, high=1, advanced=True
    )
    smoothing: float = setting(
        1.0, "Smoothing", "The weight of tv, relative to one that suits the noise.", low=0.001, high=1000, advanced=True
    )
    positivity: bool | None = setting(
        None, "Positivity", "Forbid negative density in sirt, sart and tv. Automatic: unless a slab.", advanced=True
    )
    subset: int = setting(
        4,
        "Views per subset",
        "Of sart. 1 is the classic form; a few at once are faster.",
        low=1,
        high=64,
        advanced=True,
    )
    projector: Model = setting(
        "distance", "Projector", "Voxel-driven, ray-driven, distance-driven or cubic B-spline.", advanced=True
    )
    fourier: bool | None = setting(
        None, "Fourier", "Do wbp in Fourier space. Automatic: where that is faster, as for a large scan.", advanced=True
    )

    @property
    def passes(self) -> int:
        """The iterations that will be run."""
        return self.iterations or _ITERATIONS[self.method]


@dataclass(frozen=True)
class Placement(Settings):
    """The box to reconstruct, in unbinned pixels. It belongs to one specimen, so a project keeps it."""

    thickness: int | None = setting(
        None, "Thickness", "Automatic: a slab with a margin, or else the width of a view.", unit="px", low=1, high=65536
    )
    height: float = setting(0.0, "Z shift", "Of the volume's middle above the tilt axis.", unit="px", advanced=True)
    pretilt: float = setting(
        0.0, "Tilt offset", "Added to every tilt, so that a slab lies flat.", unit="°", low=-90, high=90, advanced=True
    )
    pitch: float = setting(
        0.0, "X-axis tilt", "The slab's rise along the tilt axis.", unit="°", low=-30, high=30, advanced=True
    )
    crop: Region | None = setting(
        None, "Crop", "Left, right, top and bottom, in centred pixels of the aligned views.", unit="px", hidden=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.crop is not None and not (self.crop[0] < self.crop[1] and self.crop[2] < self.crop[3]):
            raise InputError(f"Crop must be four numbers, left < right and top < bottom, not {self.crop}.")

    @property
    def is_positioned(self) -> bool:
        """Whether the box is raised or tilted."""
        return bool(self.height or self.pretilt or self.pitch)


@dataclass(frozen=True)
class VolumeSettings(DoseSettings, Placement, ReconstructionSettings):
    """The algorithm and the box together."""

    binning: int = setting(1, "Binning", "Raw pixels to a voxel, each way.", unit="x", low=1, high=64)
    denoise: bool = setting(
        False, "Denoise", "Filter the volume to suit its own signal and noise. Leave it off to measure or to average."
    )
    denoise_strength: float = setting(
        1.0, "Strength", "Of denoising. 1 suits the noise, and more is smoother.", low=0, high=10, advanced=True
    )
    data_type: DataType = setting(
        "float32",
        "Data type",
        "Of the file. The 16-bit types are scaled, and the file records the scale.",
        advanced=True,
    )
    dose_weighting: bool | None = setting(
        None,
        "Dose weighting",
        "Damp the detail that the beam had destroyed before each view. Automatic: where the doses are known.",
        advanced=True,
    )
    ctf_correction: bool | None = setting(
        None,
        "CTF correction",
        "Flip the phases that the CTF reversed. Automatic: where the defocus is known.",
        advanced=True,
    )
    views: HalfSet = setting(
        "all",
        "Half set",
        "A half volume, to train a denoiser: from every other view, or of each view's frames.",
        advanced=True,
    )
    erase_beads: bool = setting(
        False,
        "Erase gold beads",
        "Fill in the beads before reconstructing, so that they cast no streaks.",
        advanced=True,
    )
    flatten: bool = setting(
        False,
        "Position each slab",
        "Find a slab's height, tilts and thickness at every reconstruction, in place of the numbers that you give.",
        advanced=True,
    )

    @property
    def skips_views(self) -> bool:
        return self.views in ("even", "odd")

    @property
    def strength(self) -> float:
        """The strength of the denoising that is done; 0 for none."""
        return self.denoise_strength if self.denoise else 0.0

    @property
    def placement(self) -> Placement:
        return Placement(**{each.name: getattr(self, each.name) for each in fields(Placement)})

    def placed(self, placement: Placement) -> "VolumeSettings":
        return replace(self, **placement.to_dict())
