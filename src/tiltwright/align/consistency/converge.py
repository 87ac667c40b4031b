"""Newton's iteration on one level."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tiltwright.align.consistency.derivatives import Linearisation
from tiltwright.align.consistency.level import Level
from tiltwright.align.consistency.misfit import Misfit, measure_misfit, reseat
from tiltwright.align.consistency.newton import NewtonSystem, Priors
from tiltwright.align.consistency.state import State, Step
from tiltwright.model.arrays import Array
from tiltwright.quality.markers import view_errors

# In binned pixels.
LONGEST_STEP = 2.5
RELEARN_ABOVE = 0.12
SETTLED_BELOW = 0.006


@dataclass(frozen=True, eq=False)
class Solution:
    state: State
    priors: Priors
    misfit: Misfit
    uncertainty: Array
    """Per view, in raw pixels."""
    last_step: float
    """RMS, in raw pixels."""
    fine_share: float
    """How much of what is known about the shifts comes from the level's finest detail."""
    range_error: tuple[float, float] | None
    """By what share the images would widen the range of tilts, and its standard error."""


def converge(
    level: Level, state: State, priors: Priors, rough: bool, report: Callable[[State, float], None]
) -> Solution:
    """Step until the views stop moving. A `rough` start gets more steps, and its stray views are brought in."""
    frame, points = level.frame, level.frame.markers(level.profile)
    parameters = priors.parameters(frame, rough)
    rounds, renewals = (12, 5) if rough else (4, 2)
    moved, renewed = np.inf, 0
    for done in range(1, rounds + 1):
        renew = renewed < 1 + rough or (moved > RELEARN_ABOVE * frame.binning and renewed < renewals)
        if renew:
            level.learn(state, 3)
            renewed += 1
        near = Linearisation(level, state, parameters)
        misfit = measure_misfit(level, near.field, near.weighted)
        if rough and renew and misfit.suspects.any():
            state = reseat(near, misfit.suspects & ~priors.held)
            near = Linearisation(level, state, parameters)
        slopes = near.slopes()
        gradient = slopes.sum(axis=0)
        if renew:
            system = NewtonSystem(near, gradient, priors)
            priors = system.learn_scatter(gradient, state)
        report(state, misfit.score)

        step = system.step(gradient, state)
        distances = _distances(state, step, points)
        if distances.max() > LONGEST_STEP * frame.binning:
            step = {name: change * LONGEST_STEP * frame.binning / distances.max() for name, change in step.items()}
            system.forget()
        uncertainty = _uncertainty(system, slopes, state, points)
        # The worst view counts too: one that is still on its way would hardly show in the mean.
        moved = max(_rms(distances), distances.max() / 4)
        before, state = state, state.stepped(step)
        if moved < max(SETTLED_BELOW * frame.binning, 0.15 * min(_rms(uncertainty), frame.binning)) and done > rough:
            break
    range_error = system.range_error(slopes, before) if rough else None
    return Solution(state, priors, misfit, uncertainty, _rms(distances), near.fine_share(), range_error)


def _distances(state: State, step: Step, points: Array) -> Array:
    """How far a step moves the specimen in each view, beyond moving the volume as a whole."""
    # Linear in the step, and a small one cannot fold the geometry over.
    scale = 1e-3 / max(max(float(abs(change).max()) for change in step.values()), 1e-3)
    small = state.stepped({name: change * scale for name, change in step.items()})
    return view_errors(small.alignment, state.alignment, points) / scale


def _uncertainty(system: NewtonSystem, slopes: Array, state: State, points: Array) -> Array:
    """From how much strips of the specimen disagree, so it holds where the Gaussian model does not."""
    responses = [_distances(state, system.response(each), points) for each in slopes - slopes.mean(axis=0)]
    return np.sqrt(np.sum(np.square(responses), axis=0) * len(slopes) / max(len(slopes) - 1, 1))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
