"""The user's say in the outer-contour method."""

from dataclasses import dataclass

from tiltwright.model.errors import InputError
from tiltwright.model.settings import Settings, setting
from tiltwright.prepare.settings import Contrast


@dataclass(frozen=True)
class ContourSettings(Settings):
    """Grey levels run from 0, empty space, to 1, the densest part of the specimen."""

    threshold: float | None = setting(
        None,
        "Threshold",
        "The enhanced grey level of the outline. Automatic: the one that gives every view the same contour height.",
        low=0.0,
        high=1.0,
    )
    polarity: Contrast | None = setting(
        None, "Specimen is", "Whether the specimen is brighter or darker than its surroundings in the raw views."
    )
    remove_support: bool | None = setting(
        None,
        "Remove support",
        "Paint a capillary or film in from around the specimen and subtract it. "
        "Automatic: if something runs right across the view.",
    )
    smoothing: float = setting(
        1.5,
        "Smoothing",
        "Gaussian blur before thresholding, in pixels of a view binned to about 512 across.",
        low=0.0,
        high=20.0,
        advanced=True,
    )
    black: float = setting(
        0.0, "Black level", "Linear enhancement: this level becomes 0.", low=0.0, high=1.0, advanced=True
    )
    white: float = setting(
        1.0, "White level", "Linear enhancement: this level becomes 1.", low=0.0, high=1.0, advanced=True
    )
    gamma: float = setting(1.0, "Gamma", "Below 1 brings out faint edges.", low=0.1, high=5.0, advanced=True)
    fill_holes: bool = setting(True, "Fill holes", "Count enclosed gaps as specimen.", advanced=True)
    largest: bool = setting(True, "Largest part only", "Ignore debris that is apart from the specimen.", advanced=True)
    refine: bool = setting(
        True,
        "Refine together",
        "After placing the views one by one, fit all their shifts at once to a fraction of a pixel.",
        advanced=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.white <= self.black:
            raise InputError(f"The white level ({self.white:g}) must be above the black level ({self.black:g}).")
