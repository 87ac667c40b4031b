"""The refinement from coarse to fine."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tiltwright.align.consistency.converge import Solution, converge
from tiltwright.align.consistency.grid import Grid, Profile
from tiltwright.align.consistency.level import Level
from tiltwright.align.consistency.priors import Priors
from tiltwright.align.consistency.settings import ConsistencySettings
from tiltwright.align.consistency.sharpness import out_of_focus
from tiltwright.align.consistency.state import State
from tiltwright.align.consistency.supports import Slab, Support, support_for
from tiltwright.align.consistency.tilt_range import better_range
from tiltwright.align.estimate.proposal import PRECISE_ENOUGH
from tiltwright.align.thick.depth import is_thick
from tiltwright.model.alignment import Alignment, fit_orbits, rotation_matrices
from tiltwright.model.arrays import Array, evenly
from tiltwright.model.parallel import serial_blas, together
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

MOST_VIEWS = 200
"""Solved at once. The cost is cubic in this, so further views join in batches."""
ANCHOR_EVERY = 3
"""One solved view in so many holds each further batch in place."""
LEAST_BUDGET, MOST_BUDGET = 5e6, 24e6
"""Coefficients at the finest level."""
WORTHWHILE_SHARE = 0.02
"""If the finest detail holds less of the information than this, a finer level would add only noise."""
NOISY_BELOW = 0.66
"""The correlation of a typical view with its prediction."""


@dataclass(frozen=True, eq=False)
class Refinement:
    alignment: Alignment
    uncertainty: Array
    """The estimated error per raw view, in raw pixels; NaN for excluded ones."""
    rejected: Array
    """The views that it excluded."""
    first: Solution
    """The solution on the coarsest level, where scores and checks are taken."""
    last: Solution
    grid: Grid
    """The grid of the coarsest level, placed for `alignment`."""
    profile: Profile
    binning: int
    pretilt: float | None
    """Degrees; None unless the specimen is a slab."""
    scores: tuple[float, ...]
    """The held-out score after each step on the coarsest level."""
    range_error: float
    """The share by which the images would widen the range of tilts."""
    support: type[Support]

    @property
    def score(self) -> float:
        return self.first.misfit.score

    @property
    def markers(self) -> Array:
        """Points (X, Y, Z) spread through the specimen."""
        points = self.grid.markers(self.profile)
        points[:, [0, 2]] = points[:, [0, 2]] @ rotation_matrices(-(self.pretilt or 0.0)).T
        return points

    def pretilt_for(self, other: Alignment) -> float | None:
        """The pre-tilt for another alignment of the series, whose tilts may be offset or negated."""
        if self.pretilt is None:
            return None
        sense = 1 if np.cov(other.tilts, self.alignment.tilts)[0, 1] >= 0 else -1
        return float(np.mean(sense * (self.alignment.tilts + self.pretilt) - other.tilts))

    @property
    def thickness(self) -> float | None:
        return None if self.pretilt is None else 2 * self.profile.holding(0.97)


def refine(
    prepared: PreparedSeries,
    start: Alignment,
    settings: ConsistencySettings,
    progress: Progress,
    support: type[Support] | None = None,
) -> Refinement:
    """Refine all views, starting from an alignment that is right to within about 2 % of the image."""
    chosen = (support or support_for(prepared, start))(prepared, progress)
    # Our own threads do the spreading; BLAS's would only compete with them.
    with serial_blas:
        return _Run(chosen, start, settings).refinement()


def spread_views(alignment: Alignment) -> Array:
    """Return as many of the views in use as can be solved at once, evenly spread, by ascending tilt."""
    order = alignment.included
    return order if len(order) <= MOST_VIEWS else evenly(order, 3 * MOST_VIEWS // 4)


class _Run:
    def __init__(self, support: Support, start: Alignment, settings: ConsistencySettings) -> None:
        self.support, self.start, self.settings = support, start, settings
        self.prepared, self.progress = support.prepared, support.progress
        self.recorded = _recorded_tilts(self.prepared, start)
        self.fraction, self.noisy = 0.0, False
        self.scores: list[float] = []

    def refinement(self) -> Refinement:
        self.progress.report(0, "Measuring the specimen")
        views = spread_views(self.start)
        views = views[~out_of_focus(self.prepared, views)]  # those are placed last, among views that are held still
        state, profile, coarsest = self.support.begin(self.start, views)
        level, first = self._solve(state, profile, coarsest, self._priors(views), rough=True, until=0.4)
        scores, rejected = tuple(self.scores), self._reject(first)
        if len(rejected) or level.grid.outgrown(state, first.state):
            kept = ~np.isin(views, rejected)
            priors = self._priors(views[kept])
            level, first = self._solve(first.state.of_views(kept), level.profile, coarsest, priors, True, until=0.5)

        self.noisy = bool(np.median(first.misfit.correlations) < NOISY_BELOW)
        (level, last), range_error = together(
            partial(self._go_finer, level, first), partial(self._range_error, level, first.state)
        )
        self.start = self._alignment(last.state)
        uncertainty = np.full(len(self.start), np.nan)
        uncertainty[last.state.views] = last.uncertainty
        rejected = np.concatenate([rejected, self._add_remaining_views(level, last, uncertainty)])

        grid, centred = self.support.grid(last.state, level.profile, coarsest)
        pretilt = self._pretilt(last.state) if isinstance(self.support, Slab) else None
        return Refinement(
            self._recentred(last.state, centred),
            uncertainty,
            rejected,
            first,
            replace(last, state=centred),
            grid,
            level.profile,
            level.grid.binning,
            pretilt,
            scores,
            range_error,
            type(self.support),
        )

    def _go_finer(self, level: Level, solved: Solution) -> tuple[Level, Solution]:
        while self._worth_going_finer(level, solved):
            level, solved = self._solve(solved.state, level.profile, level.grid.binning // 2, solved.priors, False, 0.9)
        return level, solved

    def _range_error(self, level: Level, state: State) -> float:
        if is_thick(self.prepared, self.start.tilts[self.start.included]):
            return 0.0  # the fit is still so far off that it would blame the angles
        return better_range(self.support, level, state, self.start.replace(tilts=self.recorded))

    def _solve(
        self, state: State, profile: Profile, binning: int, priors: Priors, rough: bool, until: float
    ) -> tuple[Level, Solution]:
        grid, state = self.support.grid(state, profile, binning, self.noisy)
        level, best = self.support.level(grid, state, profile), np.inf

        def report(reached: State, score: float) -> None:
            nonlocal best
            self.fraction += (until - self.fraction) / 4
            self.scores.append(score)
            shown, best = self._alignment(reached) if score < 1.002 * best else None, min(best, score)
            self.progress.report(self.fraction, f"Refining at binning {binning}", shown)

        return level, converge(level, state, priors, rough, report)

    def _priors(self, views: Array) -> Priors:
        return Priors.chosen(self.settings, self.start.of_views(views), self.recorded[views])

    def _reject(self, solution: Solution) -> Array:
        suspects = solution.misfit.suspects & ~solution.priors.held
        allowed = self.settings.exclude and np.count_nonzero(~suspects) >= 5
        rejected = solution.state.views[suspects & allowed]
        self.start = self.start.excluding(rejected)
        return rejected

    def _worth_going_finer(self, level: Level, solution: Solution) -> bool:
        grid = level.grid
        budget = np.clip(np.prod(self.prepared.series.data.shape, dtype=float) / 28, LEAST_BUDGET, MOST_BUDGET)
        coefficients = 4 * len(grid.analysis) * len(solution.state.views) * len(grid.along)
        return bool(
            grid.binning % 2 == 0
            and grid.binning > (self.prepared.settings.binning or 1)
            and coefficients <= budget * self.settings.effort
            and np.sqrt(np.mean(solution.uncertainty**2)) > PRECISE_ENOUGH
            and solution.fine_share > WORTHWHILE_SHARE
        )

    def _add_remaining_views(self, level: Level, solved: Solution, uncertainty: Array) -> Array:
        """Solve the views that did not fit in, a batch at a time, among some solved ones that are held still."""
        rest = self.start.included[~np.isin(self.start.included, solved.state.views)]
        anchors, rejected = solved.state.views[::ANCHOR_EVERY], [np.zeros(0, int)]
        batches = -(-len(rest) // (MOST_VIEWS - len(anchors)))
        for batch in range(batches):
            self.progress.report(0.9 + 0.1 * batch / batches, "Refining the remaining views", self.start)
            views = np.concatenate([anchors, rest[batch::batches]])
            views = views[np.argsort(self.start.tilts[views], kind="stable")]
            part, held = self.start.of_views(views), np.isin(views, anchors)
            state = State.of(part.replace(tilts=part.tilts + self._pretilt(solved.state)), views)
            state = state.replace(pitch=solved.state.pitch)
            priors = replace(self._priors(views), scatter=solved.priors.scatter, held=held)
            solution = converge(
                self.support.level(level.grid, state, level.profile), state, priors, False, lambda *_: None
            )
            found = solution.state.alignment
            found = found.replace(tilts=found.tilts - self._pretilt(solved.state))
            self.start = self.start.with_views(views[~held], found.of_views(~held))
            uncertainty[views[~held]] = np.hypot(solution.uncertainty[~held], np.median(solved.uncertainty))
            rejected.append(self._reject(solution))
        uncertainty[self.start.excluded] = np.nan
        return np.concatenate(rejected)

    def _pretilt(self, state: State) -> float:
        return float(np.mean(state.alignment.tilts - self.start.tilts[state.views]))

    def _alignment(self, state: State) -> Alignment:
        solved = state.alignment
        return self.start.corrected_like(state.views, solved.replace(tilts=solved.tilts - self._pretilt(state)))

    def _recentred(self, old: State, new: State) -> Alignment:
        moved = old.alignment.to_aligned(new.alignment.shifts)[:, 0]
        x, z = fit_orbits(moved, self.start.tilts[old.views])
        return self.start.recentred([x, 0, z])


def _recorded_tilts(prepared: PreparedSeries, start: Alignment) -> Array:
    """What the tilts' prior is centred on: the microscope's angles, unless `start` has quite different ones."""
    angles = prepared.series.angles
    return angles if angles is not None and np.std(start.tilts - angles) < 3 else start.tilts
