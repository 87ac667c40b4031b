"""The user's say in the refinement."""

from dataclasses import dataclass
from typing import Literal

from tiltwright.model.settings import Settings, setting

Freedom = Literal["auto", "free", "fixed"]
_FREEDOM = "Auto lets it differ between views only as far as the data supports."


@dataclass(frozen=True)
class ConsistencySettings(Settings):
    rotation: Freedom = setting("auto", "Rotation", f"Each view's rotation about the beam. {_FREEDOM}")
    magnification: Freedom = setting("auto", "Magnification", f"Each view's scale. {_FREEDOM}")
    tilt: Freedom = setting("auto", "Tilts", f"Each view's departure from its recorded angle. {_FREEDOM}")
    refine_axis: bool = setting(True, "Refine the axis", "Solve for the tilt axis's angle.", advanced=True)
    exclude: bool = setting(True, "Exclude bad views", "Leave out views that the others cannot predict.", advanced=True)
    effort: float = setting(
        1.0,
        "Effort",
        "Scales the number of pixels that the finest level may use; four times as many halves the binning.",
        unit="x",
        low=0.05,
        high=64,
        advanced=True,
    )
