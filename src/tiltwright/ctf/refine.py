"""Gauss-Newton refinement of the defoci, the astigmatism and the slope against all the spectra at once."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from tiltwright.ctf.focus import Focus, Measured, robust_centre
from tiltwright.ctf.search import LEAST_SPREAD
from tiltwright.ctf.transfer import defocus_phase
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress

_ROUNDS = 8
_LEAST_PHASE_SPREAD = np.radians(10)
_ANGLE_SPREAD = 20.0
"""Degrees. It only keeps the slab's tilts in place where the spectra say nothing about them."""
_ENVELOPE_BLUR = 0.012
"""Cycles an Å."""


def refine(measured: Measured, focus: Focus, fits_phase: bool, progress: Progress) -> Focus:
    for done in range(_ROUNDS):
        progress.report(done / _ROUNDS, "Fitting the rings")
        focus = _step(measured, focus, ring_heights(measured, focus), fits_phase)
    return focus


def ring_heights(measured: Measured, focus: Focus) -> Array:
    """(views, rings): how far the rings stand out. All views share one envelope, and each has a scale of its own."""
    spectra, grid = measured.spectra, measured.spectra.grid
    matches, norms = np.zeros((2, len(spectra.values), len(grid.rings)))
    for view, (values, weights) in enumerate(zip(spectra.values, spectra.weights, strict=True)):
        model = grid.without_background(-np.cos(measured.ring_phases(focus, view)))
        matches[view], norms[view] = (
            weights @ np.sum(each * grid.counts, axis=1) for each in (values * model, model**2)
        )
    blur = _ENVELOPE_BLUR * grid.tile * grid.pixel_size
    match, norm = ndimage.gaussian_filter1d([matches.sum(axis=0), norms.sum(axis=0)], blur, mode="constant")
    envelope = np.maximum(match / np.maximum(norm, 1e-30), 0)
    return np.outer(np.maximum(matches @ envelope, 0) / np.maximum(norms @ envelope**2, 1e-30), envelope)


def _step(measured: Measured, focus: Focus, heights: Array, fits_phase: bool) -> Focus:
    """The three kinds of parameter change the rings in nearly independent ways, so each takes a step of its own."""
    spectra, grid = measured.spectra, measured.spectra.grid
    rates = 2 * defocus_phase(measured.optics, grid.squared)
    by_defocus, by_phase = np.zeros((2, *spectra.values.shape[:3])), np.zeros((3, len(heights)))
    for view, height in enumerate(heights.astype(np.float32)):
        phases = measured.ring_phases(focus, view)
        residual = spectra.values[view] + grid.without_background(height * np.cos(phases))
        weights, turned = spectra.weights[view, :, None, None] * grid.counts, height * np.sin(phases)
        slope = grid.without_background(turned * rates)
        by_defocus[:, view] = np.sum(weights * slope * residual, axis=2), np.sum(weights * slope**2, axis=2)
        if fits_phase:
            turned = grid.without_background(2 * turned)
            by_phase[:, view] = [np.sum(weights * turned * each) for each in (residual, turned, slope)]

    gradient, curvature = by_defocus.sum(axis=(1, 2))
    astigmatism = focus.astigmatism + _solved(grid.azimuths, gradient, curvature, 1e4)
    gradient, curvature = by_defocus.sum(axis=3)
    plane, offsets = focus.plane, measured.offsets(focus.plane)
    nudged = replace(plane, pretilt=plane.pretilt + 0.1), replace(plane, pitch=plane.pitch + 0.1)
    changes = np.array([(measured.offsets(each) - offsets).ravel() / 0.1 for each in nudged])
    pretilt, pitch = _solved(changes, gradient.ravel(), curvature.ravel(), _ANGLE_SPREAD).clip(-3, 3).tolist()
    plane = replace(plane, pretilt=plane.pretilt + pretilt, pitch=plane.pitch + pitch)
    return Focus(*_each_view(focus, gradient.sum(axis=1), curvature.sum(axis=1), by_phase), plane, astigmatism)


def _solved(changes: Array, gradient: Array, curvature: Array, spread: float) -> Array:
    """The damped step of two parameters, a unit of which `changes` (2, places) the defocus at each place."""
    return np.linalg.solve((changes * curvature) @ changes.T + np.eye(2) / spread**2, changes @ gradient)


def _each_view(focus: Focus, gradient: Array, curvature: Array, by_phase: Array) -> tuple[Array, Array]:
    """The views' next defoci and phase shifts. Those with weak rings are drawn towards the others'."""
    centre, spread = robust_centre(focus.defoci, LEAST_SPREAD)
    usual, phase_spread = robust_centre(focus.phases, _LEAST_PHASE_SPREAD)
    phase_gradient, phase_curvature, mixed = by_phase
    matrices = np.array([[curvature + spread**-2, mixed], [mixed, phase_curvature + phase_spread**-2]])
    pulls = [gradient + (centre - focus.defoci) / spread**2, phase_gradient + (usual - focus.phases) / phase_spread**2]
    steps = np.linalg.solve(matrices.transpose(2, 0, 1), np.transpose(pulls)[..., None])[..., 0]
    return focus.defoci + steps[:, 0], focus.phases + steps[:, 1]
