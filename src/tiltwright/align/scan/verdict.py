"""The verdict on a scan whose axis comes from opposite views."""

from dataclasses import dataclass

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.result import Assessment, Verdict
from tiltwright.model.turns import covers_full_turn
from tiltwright.quality.markers import box_of_points, view_errors
from tiltwright.quality.verdict import GOOD_ERROR, POOR_ERROR, REFERENCE_SIDE, list_tilts

LEAST_OPPOSITE, LEAST_NEIGHBOUR = 0.5, 0.25
"""The correlations that opposite views, and neighbours, must reach for the fit to be believed."""
MOST_MISFIT, ALWAYS_ALIKE = 3.0, 0.97
"""Opposite views may be this many times as unlike as neighbours. A pillar's outline alone matches at any angle."""
STRAY_LIKENESS = 0.5
"""Of the usual likeness to a neighbour. A view with less shows something else."""
AXIS_ERROR = 0.1
"""Pixels allowed for what no figure of the fit shows."""


@dataclass(frozen=True, eq=False)
class ScanFit:
    """Lengths are in raw pixels."""

    alignment: Alignment
    likeness: float
    """Of opposite views."""
    view_likeness: Array
    """Of each raw view to the better of its neighbours; NaN for an excluded one."""
    jitter: float
    error: float
    """The jitter and drift that `alignment` leaves, and the doubt about its centre."""
    is_steady: bool
    is_shifted: bool
    """Whether each view has a shift of its own."""

    @property
    def is_sound(self) -> bool:
        neighbours = float(np.nanmedian(self.view_likeness))
        expected = min(1 - MOST_MISFIT * (1 - neighbours), ALWAYS_ALIKE)
        return neighbours > LEAST_NEIGHBOUR and self.likeness > max(LEAST_OPPOSITE, expected)

    @property
    def strays(self) -> Array:
        return np.flatnonzero(self.view_likeness < STRAY_LIKENESS * np.nanmedian(self.view_likeness))


def assessment_of(alignment: Alignment, fit: ScanFit, view_shape: tuple[int, int], scores: Array) -> Assessment:
    """The error of `alignment` is its distance from the fit, together with what the fit leaves."""
    rows, columns = alignment.aligned_shape(view_shape)
    distances = view_errors(alignment, fit.alignment, box_of_points((columns / 3, rows / 2, columns / 3)))
    errors = np.sqrt(distances**2 + fit.error**2 + AXIS_ERROR**2).round(4)
    error, unit = float(np.sqrt(np.nanmean(errors**2))), max(columns / REFERENCE_SIDE, 1.0)
    verdict: Verdict = "poor" if error > POOR_ERROR * unit else "doubtful" if error > GOOD_ERROR * unit else "good"
    reasons = [f"The estimated error is {error:.2f} px.", _about_the_stage(fit)]
    if not covers_full_turn(alignment.tilts):
        reasons.append("A half turn cannot show a slow drift across the axis.")
    if len(fit.strays):
        reasons.insert(0, f"The views at {list_tilts(alignment.tilts[fit.strays])} are unlike their neighbours.")
        verdict = "poor" if verdict == "poor" else "doubtful"
    if not fit.is_sound:
        verdict = "poor"
        reasons = [
            "Views half a turn apart are not mirror images, or neighbours are not alike. "
            "Check the angles and the axis, or choose the centre by eye.",
            *[_about_the_stage(fit)] * bool(fit.jitter),
        ]
    return Assessment(verdict, tuple(reasons), float(np.sqrt(np.nanmean(scores**2))), error, scores, errors)


def _about_the_stage(fit: ScanFit) -> str:
    if fit.is_steady:
        return "The stage is steady, so only the centre and the lean of the axis need solving."
    if fit.is_shifted:
        return f"The stage shakes by {fit.jitter:.2f} px, which neighbouring and opposite views have measured."
    how = f"shakes by {fit.jitter:.2f} px" if fit.jitter else "jumps or drifts"
    return f"The stage {how}, which this fit leaves."
