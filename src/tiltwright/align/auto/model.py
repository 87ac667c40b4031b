"""What the images as a whole propose, before any marker is measured."""

from dataclasses import dataclass, replace

import numpy as np

from tiltwright.align.auto.search import Start
from tiltwright.align.consistency.refine import Refinement, spread_views
from tiltwright.align.estimate.proposal import COMMON, ROUGH, SLOW, SMOOTH, Basis, Proposal
from tiltwright.align.estimate.scatter import TRIAL
from tiltwright.align.guards import guard
from tiltwright.align.search.focus import disagreement
from tiltwright.align.specimen_box import SpecimenBox
from tiltwright.align.total_variation import refine_by_total_variation
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, rms
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.parameters import PARAMETERS, placed_like, step_between, stepped
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.quality.markers import alignment_error, box_of_points

USUAL_REACH = 0.3
"""A typical feature lies this share of the view's side from the centre."""
ACROSS_THE_AXIS = "x", "tilt"
TOGETHER = {ACROSS_THE_AXIS: 0.0, ("y",): 0.02, ("rotation", "magnification"): 0.02}
"""The parameters that go wrong together, and the share of the correlation with distant views that they may lose for no
fault. Only across the axis does the refinement often drift, so elsewhere it takes a clear loss to blame it."""
LOSS_IF_WRONG, LOSS_LEVELS_AT = 0.25, 0.3
"""The correlation of a crisp specimen with its distant views falls by the first share for each square binned pixel of
error, up to about the second number of them."""
FITTED_GAIN = 0.1
"""The start was fitted to the distant views, so they lay this share of the blame even on a refinement that is right."""
DRIFTS_IN_NOISE = (0.5, 0.7)
"""Between these held-out scores, noise takes over the views. A difference across the axis is then the refinement's
drift, unless distant views say otherwise."""
START_BLAME = 1.5
"""What the distant views cannot settle counts this many times as much against the start, which is the rougher."""
THICKEST_SLAB = 0.6
"""The faces of a specimen that is thicker than this share of the view's width are seldom in view."""
SOLIDS_REACH = 0.3
"""Binned pixels. The fit of solid bodies is often this far off, so it is not tried against a surer proposal."""
NOISY_SCORE = 0.45
"""Views with a higher held-out score are mostly noise, in which no volume of even bodies can be seen."""


@dataclass(frozen=True, eq=False)
class Model:
    proposal: Proposal
    box: SpecimenBox
    probes: Array
    """Points (X, Y, Z) spread through the specimen."""
    uncertainty: float
    """The proposal's, in raw pixels at the `probes`."""
    begun: Proposal
    """The start by itself."""
    note: str
    axis_uncertainty: float = 0.0
    """Degrees, where `uncertainty` does not cover the axis."""
    is_solid: bool = False

    @property
    def alignment(self) -> Alignment:
        return self.proposal.alignment


def combined_model(prepared: PreparedSeries, start: Start, refinement: Refinement) -> Model:
    """Weigh the refinement, which knows the jitter best, against the start, which may know the drift better."""
    basis = Basis(spread_views(refinement.alignment), USUAL_REACH * prepared.side)
    box, probes = _box_for_markers(prepared, refinement), refinement.markers
    refined = _of_refinement(refinement, basis)
    begun = placed_like(start.alignment.replace(excluded=refined.alignment.excluded), refined.alignment)
    apart = basis.errors_like([basis.between(refined.alignment, begun)])
    blame, halves = _ask_distant_views(start, refinement, begun)
    usual = Proposal(begun, basis, _start_errors(basis, halves))
    doubted = refined.doubted(blame**2 * apart)
    proposal = doubted.combined(usual.doubted(START_BLAME * (1 - blame) ** 2 * apart))
    uncertainty = proposal.uncertainty(probes)
    if start.is_given:  # it is held as firmly as its distance from the refinement allows, but is no surer for that
        errors = 1e-4 * usual.errors + (1 - blame) ** 2 * np.maximum(apart - refined.errors, 0)
        proposal = doubted.combined(replace(usual, errors=errors))
    moved = alignment_error(proposal.alignment, refined.alignment, probes)
    note = f"Weighing that against its start, with the help of distant views, moved the views by {moved:.2f} px."
    return Model(proposal, box, probes, uncertainty, usual, note)


def surer_model(
    prepared: PreparedSeries, start: Start, refinement: Refinement, model: Model, progress: Progress
) -> Model:
    """Return the fit of solid bodies if it is surer than `model`. Mixed with that, it would only inherit its faults."""
    coarse = start.alignment.replace(excluded=model.alignment.excluded)
    is_sure = model.uncertainty < SOLIDS_REACH * prepared.binning
    if is_sure or guard("too noisy for solids", refinement.score > NOISY_SCORE):
        return model
    try:
        fit = refine_by_total_variation(prepared, coarse, start.foreshortens, progress)
    except UnsuitableMethodError:
        return model
    box, basis = fit.box, model.proposal.basis
    probes = box.in_specimen(box_of_points((box.width / 2, box.length / 2, box.depth / 2)))
    # Where bodies are not solid enough for the model, its answer changes with the binning.
    uncertainty = max(rms(fit.uncertainty), alignment_error(fit.alignment, fit.coarse, probes))
    proposal = Proposal(fit.alignment, basis, _even_errors(basis, uncertainty))
    note = "The specimen is solid bodies in empty space. A fit of their volume was surer, so that was used."
    solids = Model(proposal, box, probes, uncertainty, model.begun, note, fit.axis_uncertainty, is_solid=True)
    return min(model, solids, key=lambda each: each.uncertainty)


def _of_refinement(refinement: Refinement, basis: Basis) -> Proposal:
    errors = basis.errors_like([basis.amounts(each) for each in refinement.last.strips])
    return Proposal(refinement.alignment, basis, errors + _even_errors(basis, rms(refinement.uncertainty)))


def _even_errors(basis: Basis, pixels: float) -> Array:
    """Return a little error in every parameter, for what strips cannot show."""
    return np.tile((0.1 * pixels) ** 2 * basis.spectra.sum(axis=0), (len(PARAMETERS), 1))


def _start_errors(basis: Basis, halves: float) -> Array:
    """Return the usual errors of a start whose halves disagree by so many pixels. It takes the stage to be ideal."""
    parts = np.zeros((len(PARAMETERS), len(basis.spectra)))
    parts[:2] = (0.23 * halves) ** 2
    parts[2:, ROUGH], parts[2:, [SMOOTH, SLOW]] = (TRIAL * basis.reach) ** 2, (TRIAL * basis.reach / 3) ** 2
    parts[[0, 2], COMMON] = (2 * halves) ** 2  # the axis's place and angle
    return parts @ basis.spectra


def _ask_distant_views(start: Start, refinement: Refinement, begun: Alignment) -> tuple[Array, float]:
    """Return the refinement's share of the blame for each parameter's difference, and the start's `disagreement`."""
    refined, probes = refinement.alignment, refinement.markers
    step, binning = step_between(refined, begun), start.measure.detail.binning
    trials = [stepped(refined, {name: step[name] for name in names}) for names in TOGETHER]
    of_start, before, *after = start.measure.compare(begun, refined, *trials)
    blame = np.zeros((len(PARAMETERS), 1))
    for names, trial, prediction in zip(TOGETHER, trials, after, strict=True):
        loss = 1 - before.correlations.mean() / max(prediction.correlations.mean(), 1e-3) - TOGETHER[names]
        square = (alignment_error(trial, refined, probes) / binning) ** 2 + 1e-9
        blame[np.isin(PARAMETERS, names)] = loss * (1 / square + 1 / LOSS_LEVELS_AT) / LOSS_IF_WRONG - FITTED_GAIN
    blame[np.isin(PARAMETERS, ACROSS_THE_AXIS)] += np.interp(refinement.score, DRIFTS_IN_NOISE, (0, 1))
    return blame.clip(0, 1), min(disagreement(of_start), 3 * binning) + 1e-3


def _box_for_markers(prepared: PreparedSeries, refinement: Refinement) -> SpecimenBox:
    rows, columns = refinement.alignment.aligned_shape(prepared.series.view_shape)
    thickness, pretilt = refinement.thickness, refinement.pretilt
    if thickness is not None and pretilt is not None and thickness < THICKEST_SLAB * columns:
        # Steep views see further to the sides, and frost or gold lies outside the faces.
        return SpecimenBox(1.2 * columns, rows, 1.3 * thickness + 0.1 * prepared.side, pretilt)
    return SpecimenBox(columns, rows, columns)
