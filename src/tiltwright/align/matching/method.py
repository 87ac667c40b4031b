"""The `matching` method."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiltwright.align.centring import without_slow_drift
from tiltwright.align.matching.box import ReprojectionBox, find_box
from tiltwright.align.pairwise.views import pyramid
from tiltwright.align.reprojection.axis import AXIS_TRIAL, TRIAL_ROUNDS, settle_axis
from tiltwright.align.reprojection.geometry import Geometry
from tiltwright.align.reprojection.images import Images
from tiltwright.align.reprojection.level import Level, Reconstruction
from tiltwright.align.start import coarse_start
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import InputError
from tiltwright.model.parallel import serial_blas
from tiltwright.model.parameters import placed_like
from tiltwright.model.progress import Progress
from tiltwright.model.result import Curve, Result
from tiltwright.model.settings import Settings, setting
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error

FINEST_SIDE = 256
"""The binned side of the last level, unless a binning is given."""
MOST_VOXELS = 150e6
"""A larger volume or stack is refused, since several copies are held."""
PIXELS_A_SAMPLE = 4 * np.pi
"""Neighbouring pixels that share one independent value of noise after the band-pass."""
MOST_TURNS = 4
"""One trial turns the axis only so far, and correlation can leave a round particle's several times as far off."""
CLEAR_GAIN = 0.8
"""A misfit below this share of the first is better alignment, and not only a better volume."""


@dataclass(frozen=True)
class MatchingSettings(Settings):
    reconstruction: Reconstruction = setting(
        "wbp", "Reconstruction", "wbp is the fastest. tv, the slowest, suits specimens of a few even phases."
    )
    rotation: bool = setting(True, "Rotation", "Find each view's rotation.")
    magnification: bool = setting(True, "Magnification", "Find each view's magnification.")
    rounds: int = setting(30, "Rounds", "The most at each binning.", low=1, high=1000, advanced=True)
    tolerance: float = setting(
        0.01,
        "Tolerance",
        "A binning is done when two rounds running move the views by less than this, in binned pixels (RMS).",
        unit="px",
        low=0,
        advanced=True,
    )
    binning: int | None = setting(
        None, "Binning", "The finest binning at which to match.", unit="x", low=1, high=64, advanced=True
    )
    thickness: int | None = setting(
        None, "Thickness", "Of a slab. Automatic: found from the volume.", unit="px", low=1, high=65536, advanced=True
    )


def align_by_matching(
    prepared: PreparedSeries, start: Alignment, settings: MatchingSettings, progress: Progress
) -> Result:
    """Reconstruct, register each view to its reprojection, and repeat (Tran et al. 2014, section 2)."""
    binnings = pyramid(prepared, settings.binning or prepared.binning_for(FINEST_SIDE))
    start = coarse_start(prepared, start, progress.part(0, 0.1))
    box = find_box(prepared, start, settings.thickness, progress)
    shares = np.cumsum([0, *3.0 ** np.arange(len(binnings))])
    ends, rounds = 0.1 + 0.9 * shares / shares[-1], list[_Round]()
    # The volume soaks up most of a slow drift, but the centre of mass shows it.
    best, found = start, without_slow_drift(prepared, start)
    with serial_blas:
        for place, binning in enumerate(binnings):
            if box.is_guess and place:
                box = find_box(prepared, found, settings.thickness, progress)
            matcher = _Matcher(prepared, start, box, binning, settings, progress.part(*ends[place : place + 2]))
            # Noise makes a slab drift at a coarse binning, so the next one judges what that found.
            if place and box.tight.is_open:
                best = found = found if matcher.fits_better(found, best) else best
            rounds += matcher.rounds(found)
            found = rounds[-1].alignment
            if place == len(binnings) - 2 and settings.rotation and not box.tight.is_open:
                found = matcher.with_settled_axis(found)
        best = found if matcher.fits_better(found, best) else best

    progress.report(1, "Matched", best)
    curves = {
        "Change": Curve(np.array([each.change for each in rounds]), "px", "iteration"),
        "Misfit": Curve(np.array([each.misfit for each in rounds]), "", "iteration"),
        "Correlation with the reprojection": Curve(matcher.correlations),
    }
    notes = (
        f"Matched to {settings.reconstruction.upper()} reprojections for {len(rounds)} rounds, "
        f"down to binning {binnings[-1]}.",
        *["Found no faces of the slab, and assumed a thick one."] * (box.is_guess and not settings.thickness),
        *[f"The views were still moving after {settings.rounds} rounds; allow more."] * (not matcher.is_settled),
        *["The result fitted no better than the start, so the start was kept."] * (best is start),
    )
    return Result(best, notes, curves)


class _Round(NamedTuple):
    alignment: Alignment
    change: float
    misfit: float


class _Matcher:
    """The loop at one binning. Alignments go in and come out whole, with the volume where the start has it."""

    def __init__(
        self,
        prepared: PreparedSeries,
        start: Alignment,
        box: ReprojectionBox,
        binning: int,
        settings: MatchingSettings,
        progress: Progress,
    ) -> None:
        self._views, self._box, self._centre = start.included, box.at(binning), box.centre
        self._settings, self._progress = settings, progress
        area = self._box.width * self._box.length / binning**2
        if area * max(len(self._views), self._box.depth / binning) > MOST_VOXELS:
            raise InputError(
                f"Matching {prepared.series.name} at binning {binning} would need too much memory. "
                "Choose a larger binning or a smaller region."
            )
        are_densities = settings.reconstruction == "tv" and not prepared.specimen.fills_view
        self._images = Images.of(prepared, self._views, binning, are_densities, progress)
        self._held = [name for name in ("rotation", "magnification") if getattr(settings, name)]
        self.correlations, self.is_settled = np.full(len(start), np.nan), False

    def rounds(self, start: Alignment) -> Iterator[_Round]:
        settings, binning, geometry = self._settings, self._images.binning, self._geometry(start)
        level, calm = self._level(geometry), 0
        first_misfit = level.compared()[0]
        for done in range(1, settings.rounds + 1):
            before = geometry.alignment
            misfit, self.correlations[self._views], _ = level.run_rounds(1).compared()
            change = alignment_error(geometry.alignment, before, self._box.probes)
            found = self._whole(geometry, start)
            shown = found if misfit < CLEAR_GAIN * first_misfit else start
            self._progress.report(done / settings.rounds, f"Matching at binning {binning}, round {done}", shown)
            yield _Round(found, change, misfit)
            calm = calm + 1 if change < settings.tolerance * binning else 0
            self.is_settled = calm == 2
            if self.is_settled:
                return

    def with_settled_axis(self, start: Alignment) -> Alignment:
        geometry = self._geometry(start)
        for _ in range(MOST_TURNS):
            before = geometry.alignment.axis
            settle_axis(self._images, geometry, self._box, self._settings.reconstruction, self._progress)
            if abs(geometry.alignment.axis - before) < 0.6 * AXIS_TRIAL:
                break
            self._level(geometry).run_rounds(TRIAL_ROUNDS)  # the shifts must follow the axis
        return self._whole(geometry, start)

    def fits_better(self, found: Alignment, start: Alignment) -> bool:
        """Whether `found` fits better by more than its parameters could gain from noise alone."""
        (before, _, _), (after, _, pixels) = (self._level(self._geometry(each)).compared() for each in (start, found))
        parameters = len(self._views) * (2 + len(self._held))
        by_chance = parameters + 3 * np.sqrt(2 * parameters)  # three standard deviations of chi-squared
        return after * (1 + by_chance * PIXELS_A_SAMPLE / max(pixels, 1)) < before

    def _geometry(self, alignment: Alignment) -> Geometry:
        return Geometry(alignment.of_views(self._views).recentred(self._centre), self._held)

    def _whole(self, geometry: Geometry, start: Alignment) -> Alignment:
        return start.with_views(self._views, placed_like(geometry.alignment, start.of_views(self._views)))

    def _level(self, geometry: Geometry) -> Level:
        """Return a level whose volume has been built under `geometry`."""
        level = Level(self._images, geometry, self._box, self._settings.reconstruction, self._progress)
        return level.run_rounds(2, moving=False)
