"""How far off the reference may be, from witnesses that are measured on the series and fail in different ways."""

from dataclasses import dataclass

import numpy as np

from tiltwright.align.auto.outcome import Outcome
from tiltwright.align.markers.neighbours import shared_residual
from tiltwright.judge.calibration import Witnesses, estimated_error
from tiltwright.judge.verdict import POOR_ERROR, REFERENCE_SIDE
from tiltwright.judge.witness import DistantViews, distant_views
from tiltwright.model.arrays import Array, rms
from tiltwright.model.progress import Progress
from tiltwright.quality.markers import alignment_error, view_spreads

LEAST_TRUST = 0.02
"""The share of the markers' weight that counts even if none is clear."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Lengths are in RMS raw pixels."""

    alignment: float
    """The estimated error of the views in use."""
    views: Array
    """The same for each raw view."""
    witnesses: Witnesses
    distant: DistantViews


def uncertainty_of(outcome: Outcome, side: float, progress: Progress) -> Uncertainty:
    markers, model, alignment, local = outcome.markers, outcome.model, outcome.result.alignment, outcome.kept_motion
    scale, fit = max(side / REFERENCE_SIDE, 1), markers.fit
    # The markers of a few solid bodies are those bodies again, and no second witness.
    trust = LEAST_TRUST if model.axis_uncertainty else max(markers.clear_share(side), LEAST_TRUST)

    def allowed(pixels: float, degrees: float, weight: float) -> Array:
        return view_spreads(fit.alternatives(weight, pixels, degrees), fit.alignment, model.probes)

    spread = np.interp(alignment.tilts, fit.alignment.tilts, allowed(model.uncertainty, model.axis_uncertainty, trust))
    if local:  # much of the rigid fit's spread may have been the motion itself, which is now explained
        spread = np.interp(alignment.tilts, alignment.tilts[local.fit.views], local.uncertainties)
    # Clear markers would have undone a fault that only the images show. This is the share of one that they would leave.
    fault = POOR_ERROR * scale, POOR_ERROR
    unchecked = min(rms(allowed(*fault, trust)) / rms(allowed(*fault, 0.0)), 1.0)
    distant = distant_views(outcome.start, alignment, model.probes, progress)
    turned = alignment.with_axis(alignment.axis + model.axis_uncertainty)
    # The outlines of solid bodies wander together by themselves.
    drift = 0.0 if local or model.is_solid else markers.shared_drift
    witnesses = Witnesses(
        spread=rms(spread[alignment.included]),
        unsettled=markers.still_to_go,
        bending=max(shared_residual((local or markers).marker_sets, side), drift),
        axis=alignment_error(turned, alignment, model.probes),
        travelled=alignment_error(outcome.start.alignment.excluding(alignment.excluded), alignment.rigid, model.probes),
        motion=rms(local.uncertainties) if local else 0.0,
        overruled=alignment_error(outcome.rigid.alignment, markers.alignment, model.probes),
        sure_pull=distant.pull * distant.gain,
        pull=unchecked * distant.pull,
        halves=unchecked * distant.halves,
        rival=unchecked * distant.rival,
        noise=unchecked * outcome.refinement.score**2 * outcome.start.measure.detail.binning,
    )
    error = estimated_error(witnesses)
    if outcome.start.is_given:  # one that was kept against its own refinement has only itself to vouch for it
        error = max(error, witnesses.overruled / 2)
    return Uncertainty(error, error * spread / witnesses.spread, witnesses, distant)
