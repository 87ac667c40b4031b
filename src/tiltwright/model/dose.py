"""The electron dose that a specimen had received when each view was taken."""

from dataclasses import dataclass

from tiltwright.model.arrays import Array
from tiltwright.model.settings import Settings, setting


@dataclass(frozen=True)
class DoseSettings(Settings):
    """The user's figures, which win over those of an .mdoc."""

    dose: float | None = setting(
        None, "Dose per tilt", "In place of the .mdoc's.", unit="e/Å²", low=0.0001, high=1e6, advanced=True
    )
    dose_file: str | None = setting(
        None,
        "Dose file",
        "An .mdoc, or a list of the dose before each view, in e/Å² and file order. {name} stands for the series' name.",
        advanced=True,
    )
    order: str | None = setting(
        None,
        "Order of exposure",
        "In place of the project's: dose-symmetric, hagen, bidirectional:START, ascending, descending or file.",
        advanced=True,
    )


@dataclass(frozen=True, eq=False)
class Doses:
    before: Array
    """e/Å² received before each view, in file order."""
    source: str
    doubts: tuple[str, ...] = ()
    is_order_known: bool = True
