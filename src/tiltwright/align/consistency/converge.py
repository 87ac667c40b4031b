"""Newton's iteration on one level."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tiltwright.align.consistency.derivatives import Linearisation
from tiltwright.align.consistency.level import Level
from tiltwright.align.consistency.misfit import Misfit, measure_misfit, reseat
from tiltwright.align.consistency.newton import NewtonSystem
from tiltwright.align.consistency.priors import Priors
from tiltwright.align.consistency.state import State
from tiltwright.model.arrays import Array, rms
from tiltwright.model.parameters import Step
from tiltwright.quality.markers import view_errors

LONGEST_STEP = 2.5
"""Binned pixels. A view's prediction is linear in its shift only up to about this."""
RELEARN_ABOVE = 0.12
"""Binned pixels. After a longer step, the field's spectrum and the curvature are measured again."""
SETTLED_BELOW = 0.006
"""Binned pixels. A shorter step ends the level."""

WORSE = 1.004
"""A rise in the held-out score by this factor takes most of a step back."""
RETREAT = 0.2
"""The share of a step that is kept if the score rose."""
FIRST_DAMPING = 1e-3
"""The share of the false curvature that is kept after one step back. Each further one quadruples it."""
WITHIN_UNCERTAINTY = 0.15  # of the uncertainty: a shorter step could not be told from noise


@dataclass(frozen=True, eq=False)
class Solution:
    state: State
    priors: Priors
    misfit: Misfit
    uncertainty: Array
    """The estimated error per view, in raw pixels."""
    fine_share: float
    """How much of what is known about the shifts comes from the level's finest detail."""
    strips: list[Step]
    """How far each strip of the specimen pulls the solution."""


def converge(
    level: Level, state: State, priors: Priors, rough: bool, report: Callable[[State, float], None]
) -> Solution:
    """Step until the views stop moving. A `rough` start gets more steps, and its stray views are brought in."""
    grid, points = level.grid, level.grid.markers(level.profile)
    parameters = priors.parameters(grid, rough)
    rounds, renewals = (12, 4) if rough else (4, 1)
    moved, renewed, last_score, retreats = np.inf, 0, np.inf, 0
    before, step = state, dict[str, Array]()
    for done in range(1, rounds + 1):
        renew = renewed == 0 or (moved > RELEARN_ABOVE * grid.binning and renewed < renewals)
        if renew:
            level.learn(state, rounds=2 if renewed else 3)
            renewed += 1
        near, misfit = _look(level, state, parameters)
        overshot = misfit.score > WORSE * last_score
        if overshot:
            # A nearly flat direction threw the step too far. Go most of the way back, and trust the curvature less.
            state, retreats = before.stepped(_scaled(step, RETREAT)), retreats + 1
            near, misfit = _look(level, state, parameters)
        elif rough and renew and misfit.suspects.any():
            state = reseat(near, misfit.suspects & ~priors.held)
            near, misfit = _look(level, state, parameters)
        slopes = near.slopes()
        gradient, last_score = slopes.sum(axis=0), misfit.score
        if renew:
            system = NewtonSystem(near, gradient, priors)
            priors = system.learn_scatter(gradient, state)
        if retreats and (renew or overshot):
            system.damp(FIRST_DAMPING * 4 ** (retreats - 1))
        report(state, misfit.score)

        step = system.step(gradient, state)
        distances = _distances(state, step, points)
        if distances.max() > LONGEST_STEP * grid.binning:
            step = _scaled(step, LONGEST_STEP * grid.binning / distances.max())
            system.forget()
        # The worst view counts too: one that is still on its way would hardly show in the mean.
        moved = max(rms(distances), distances.max() / 4)
        before, state = state, state.stepped(step)
        if moved < SETTLED_BELOW * grid.binning and (done > 1 or not rough):
            break
        is_short = done > 1 and moved < WITHIN_UNCERTAINTY * grid.binning
        if is_short and moved < WITHIN_UNCERTAINTY * rms(_uncertainty(_strips(system, slopes), before, points)):
            break
    else:  # out of rounds, so nothing has checked the last step
        if measure_misfit(level, level.fit(state)).score > last_score:
            state = before
    if rough:
        misfit = measure_misfit(level, near.field, check_order=True)
    system.damp(0)
    strips = _strips(system, slopes)
    return Solution(state, priors, misfit, _uncertainty(strips, before, points), near.fine_share(), strips)


def _look(level: Level, state: State, parameters: tuple[str, ...]) -> tuple[Linearisation, Misfit]:
    near = Linearisation(level, state, parameters)
    return near, measure_misfit(level, near.field)


def _scaled(step: Step, factor: float) -> Step:
    return {name: change * factor for name, change in step.items()}


def _distances(state: State, step: Step, points: Array) -> Array:
    """How far a step moves the specimen in each view, beyond moving the volume as a whole."""
    # Linear in the step, and a small one cannot fold the geometry over.
    scale = 1e-3 / max(max(float(abs(change).max()) for change in step.values()), 1e-3)
    small = state.stepped(_scaled(step, scale))
    return view_errors(small.alignment, state.alignment, points) / scale


def _strips(system: NewtonSystem, slopes: Array) -> list[Step]:
    return system.responses(slopes - slopes.mean(axis=0))


def _uncertainty(strips: list[Step], state: State, points: Array) -> Array:
    """Estimate each view's error from how much the strips disagree, which holds where the Gaussian model does not."""
    responses = [_distances(state, each, points) for each in strips]
    return np.sqrt(np.sum(np.square(responses), axis=0) * len(strips) / max(len(strips) - 1, 1))
