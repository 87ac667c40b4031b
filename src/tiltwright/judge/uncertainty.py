"""How far off the reference may be, by witnesses that fail in different ways."""

from dataclasses import dataclass

import numpy as np

from tiltwright.align.auto.outcome import Outcome, overconfidence_in_noise
from tiltwright.align.markers.neighbours import shared_residual
from tiltwright.align.markers.refine import MarkerFit
from tiltwright.judge.verdict import REFERENCE_SIDE
from tiltwright.judge.witness import Witness, witness_of
from tiltwright.model.arrays import Array, rms
from tiltwright.model.progress import Progress
from tiltwright.quality.markers import alignment_error, view_errors, view_spreads

CLEAR_SCATTER = 1.4
"""Pixels. A noisier marker may be a chance peak, which agrees with any alignment: it can help, but cannot vouch."""
LEAST_TRUST = 0.02
LOST_BY = 0.05
"""Of the side: a guess at how far off a view is that shows none of the markers."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """In raw pixels."""

    views: Array
    """For each raw view."""
    alignment: float
    """Over the views in use."""
    bending: float
    """How far the specimen deforms, beyond what any alignment of whole views can follow."""
    witness: Witness


def uncertainty_of(outcome: Outcome, side: float, progress: Progress) -> Uncertainty:
    """The images' model says how far off it may be, and the markers narrow that down as far as they can."""
    markers, model, alignment = outcome.markers, outcome.model, outcome.result.alignment
    trust = _clear_share(markers, CLEAR_SCATTER * max(side / REFERENCE_SIDE, 1))
    if model.axis_uncertainty:  # the markers of a few solid bodies are those bodies again, and no second witness
        trust = LEAST_TRUST
    # The noisier the views, the more often their refinement is further off than it says, and the less of the way from
    # a far start it can go.
    is_refined_slab = model.name == "consistency" and outcome.refinement.pretilt is not None
    noisy = outcome.refinement.score * is_refined_slab
    way = alignment_error(outcome.start.alignment, alignment, model.probes)
    uncertainty, fitted = (
        max((1 + noisy**2) * model.uncertainty, 0.5 * way * outcome.refinement.score**4),
        markers.fit.alignment,
    )
    witness = witness_of(outcome.start.measure, alignment, model.probes, progress)
    # The refinement of a noisy slab leaves the axis near wherever the search put it.
    axis_uncertainty = model.axis_uncertainty + witness.axis_uncertainty * noisy**2
    others = markers.fit.alternatives(uncertainty, axis_uncertainty, trust)
    spread = view_spreads(others, fitted, model.probes)
    views = np.interp(alignment.tilts, fitted.tilts, np.hypot(spread, markers.still_to_go))
    if local := outcome.kept_motion:
        # Much of the rigid fit's doubt may have been the motion itself, which is now explained.
        own = np.interp(alignment.tilts, alignment.tilts[local.fit.views], local.uncertainties)
        views = np.minimum(np.hypot(views, own), own * overconfidence_in_noise(outcome.refinement))
    # The result is the markers' fit, unless the input was kept in its place.
    apart = view_errors(outcome.rigid.alignment, markers.alignment, model.probes) * outcome.start.is_input
    views = np.fmax(views, apart / 2)
    views = np.maximum(views, witness.pull)
    views[markers.lost] = LOST_BY * side
    return Uncertainty(
        views, rms(views[alignment.included]), shared_residual((local or markers).marker_sets, side), witness
    )


def _clear_share(markers: MarkerFit, scatter: float) -> float:
    """The share of the markers' weight that lies with those that can be seen in single views."""
    weights = np.concatenate([[0.0], *(marker_set.weights.mean(axis=(1, 2)) for marker_set in markers.marker_sets)])
    return float(max(weights[weights > scatter**-2].sum() / (weights.sum() + 1e-30), LEAST_TRUST))
