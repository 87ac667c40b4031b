"""The `consistency` method."""

import numpy as np

from tiltwright.align.consistency.refine import Refinement, refine
from tiltwright.align.consistency.settings import ConsistencySettings
from tiltwright.align.start import coarse_start
from tiltwright.model.alignment import Alignment
from tiltwright.model.progress import Progress
from tiltwright.model.result import Curve, Result
from tiltwright.model.turns import list_tilts
from tiltwright.prepare.prepared import PreparedSeries


def align_by_consistency(
    prepared: PreparedSeries, start: Alignment, settings: ConsistencySettings, progress: Progress
) -> Result:
    """Move every view at once until each is what the others predict."""
    begun = 0.15 * start.is_unaligned
    start = coarse_start(prepared, start, progress.part(0, begun))
    refinement = refine(prepared, start, settings, progress.part(begun, 1))
    return as_result(refinement)


def as_result(refinement: Refinement) -> Result:
    alignment, priors = refinement.alignment, refinement.last.priors
    notes = [f"Refined down to binning {refinement.binning}; the tilt axis lies at {alignment.axis:z.2f}°."]
    words = {"rotation": "rotations", "magnification": "magnifications", "tilt": "tilts"}
    freed = [
        f"{words[name]} ({f'{scatter:.2%}' if name == 'magnification' else f'{np.degrees(scatter):.2g}°'})"
        for name, scatter in priors.scatter.items()
        if name in priors.learnt and priors.is_free(name)
    ]
    if freed:
        notes.append(f"The data shows scatter from view to view in {', '.join(freed)}, so these were solved.")
    if tied := [words[name] for name in priors.learnt if not priors.is_free(name)]:
        notes.append(f"It shows no scatter in {' or '.join(tied)}, so these were held.")
    if len(refinement.rejected):
        tilts = list_tilts(alignment.tilts[refinement.rejected])
        notes.append(f"Excluded the views at {tilts}, which the others do not predict.")
    return Result(alignment, tuple(notes), {"held-out score": Curve(np.array(refinement.scores), over="iteration")})
