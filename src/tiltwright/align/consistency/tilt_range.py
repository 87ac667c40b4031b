"""Whether the angles span the range that the images show."""

import numpy as np

from tiltwright.align.consistency.level import Level
from tiltwright.align.consistency.misfit import measure_misfit
from tiltwright.align.consistency.state import State
from tiltwright.align.consistency.supports import Support

TRIAL_SHARE = 0.17
TRIAL_VIEWS = 40
CLEARLY_BETTER = 0.985


def better_range(support: Support, level: Level, state: State) -> float:
    """The share by which a wider (or narrower) range of tilts predicts a compact specimen's views better; or 0.

    A cylinder's profile can adapt to a wrong range, which hides it from the gradient; so each range gets its own.
    """
    state = state.of_views(np.arange(0, len(state.views), -(-len(state.views) // TRIAL_VIEWS)))

    def score(share: float) -> float:
        trial = state.replace(alignment=state.alignment.replace(tilts=state.alignment.tilts * np.exp(share)))
        model = support.level(level.frame, trial, level.profile)
        model.learn(trial, 4)
        return measure_misfit(model, *model.fit(trial)).score

    scores = {share: score(share) for share in (TRIAL_SHARE, -TRIAL_SHARE)}
    best = min(scores, key=scores.__getitem__)
    return best if scores[best] < CLEARLY_BETTER * score(0.0) else 0.0
