"""What a method returns, and what is said about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.tracks import Tracks

Verdict = Literal["good", "doubtful", "poor"]


@dataclass(frozen=True, eq=False)
class Curve:
    """A diagnostic to plot: one value for each raw view (NaN for none), or for each iteration."""

    values: Array
    unit: str = ""
    over: Literal["view", "iteration"] = "view"


@dataclass(frozen=True)
class Finding:
    """One thing that the judge found. docs/verdict.md lists the kinds."""

    kind: str
    verdict: Verdict
    figures: Mapping[str, float] = field(default_factory=dict)
    views: tuple[int, ...] = ()
    """The views that are at fault."""
    angles: tuple[float, ...] = ()
    """The angles that would suit the views better, one for each."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """How good an alignment is, judged from the images alone."""

    verdict: Verdict
    reasons: tuple[str, ...]
    score: float
    """Relative RMS error of each view as predicted from the others: 0 is perfect, 1 no prediction.

    It compares alignments of one series, not one series with another.
    """
    error: float
    """Estimated RMS misalignment, in raw pixels."""
    view_scores: Array
    """`score` of each raw view; NaN for an excluded one."""
    view_errors: Array
    """`error` of each raw view; NaN for an excluded one."""
    thickness: float | None = None
    """The thickness of a slab, in raw pixels."""
    pretilt: float | None = None
    """The pre-tilt of a slab, in degrees: added to the tilts, it makes the slab lie flat."""
    findings: tuple[Finding, ...] = ()
    """What each of the `reasons` says, as data."""
    height: float | None = None
    """The height of a slab's middle above the tilt axis, in raw pixels.

    None unless its faces were found in the volume.
    """
    pitch: float | None = None
    """The degrees at which that slab rises along the tilt axis."""
    limit: float | None = None
    """The error up to which a verdict on this series is good, in raw pixels."""
    interval: tuple[float, float] | None = None
    """The range, in raw pixels, that holds the true error nine times in ten."""
    left_out: float | None = None
    """The mean distance, in raw pixels, of the tracks' points from where a fit without them puts them."""


@dataclass(frozen=True, eq=False)
class Result:
    """An alignment and its diagnostics."""

    alignment: Alignment
    notes: tuple[str, ...] = ()
    """What the method chose, found or fell back to, in sentences."""
    curves: Mapping[str, Curve] = field(default_factory=dict)
    tracks: Tracks | None = None
