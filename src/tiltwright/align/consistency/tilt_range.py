"""Whether the angles span the range that the images show."""

import numpy as np

from tiltwright.align.axis import stretch_agreement
from tiltwright.align.consistency.level import Level
from tiltwright.align.consistency.misfit import measure_misfit
from tiltwright.align.consistency.state import State
from tiltwright.align.consistency.supports import Slab, Support
from tiltwright.align.features import middle_tilt
from tiltwright.model.alignment import Alignment
from tiltwright.model.parallel import map_threads

STRETCH_SHARES = (0.12, 0.3)
"""The shares by which a slab's range of tilts is widened on trial."""
THIN = 0.18
"""Half a slab's thickness over the view's width."""
TRIAL_SHARE = 0.17
"""The same for a compact specimen."""
TRIAL_VIEWS = 40
"""Each trial learns its own profile, and so uses at most this many views."""
CLEARLY_BETTER = 0.985
"""Another range is reported only if it brings the score under this share."""


def better_range(support: Support, level: Level, state: State, recorded: Alignment) -> float:
    """The share by which a wider (or narrower) range of tilts than the `recorded` one suits the views; or 0."""
    if isinstance(support, Slab):
        return _by_stretch(support, level, state, recorded)
    return _by_prediction(support, level, state)


def _by_stretch(support: Slab, level: Level, state: State, recorded: Alignment) -> float:
    """A slab's foreshortening shows its tilts. The refinement's own would not do: it bends to fit wrong ones."""
    middle = middle_tilt(recorded.tilts[state.views])
    pretilt = float(np.mean(state.alignment.tilts - recorded.tilts[state.views])) + middle
    agreement = stretch_agreement(support.prepared, recorded, -middle)

    def score(share: float) -> float:
        tilts = (recorded.tilts - middle) * np.exp(share)
        return max(agreement(state.alignment.axis, tilts + offset) for offset in (pretilt, -10, 0, 10))

    # A specimen as deep as it is wide hardly foreshortens, whatever its tilts.
    thin = level.profile.holding(0.97) < THIN * min(support.prepared.series.view_shape)
    shares = [0.0, *STRETCH_SHARES, *(-share for share in STRETCH_SHARES if thin)]
    scores = np.array(map_threads(score, shares, support.progress))
    return shares[scores.argmax()] if CLEARLY_BETTER**2 * scores.max() > scores[0] else 0.0


def _by_prediction(support: Support, level: Level, state: State) -> float:
    """A cylinder's profile can adapt to a wrong range, so each range gets its own."""
    state = state.of_views(np.arange(0, len(state.views), -(-len(state.views) // TRIAL_VIEWS)))

    def score(share: float) -> float:
        trial = state.replace(alignment=state.alignment.replace(tilts=state.alignment.tilts * np.exp(share)))
        model = support.level(level.grid, trial, level.profile)
        model.learn(trial, 4)
        return measure_misfit(model, model.fit(trial)).score

    scores = {share: score(share) for share in (TRIAL_SHARE, -TRIAL_SHARE)}
    best = min(scores, key=scores.__getitem__)
    return best if scores[best] < CLEARLY_BETTER * score(0.0) else 0.0
