"""A search of all defoci, slopes and phase shifts, for the fit to start from."""

from dataclasses import replace

import numpy as np

from tiltwright.ctf.focus import Focus, Measured, Plane, robust_centre
from tiltwright.ctf.settings import CtfSettings
from tiltwright.ctf.transfer import chi, defocus_phase
from tiltwright.model.arrays import Array
from tiltwright.model.progress import Progress

LEAST_SPREAD = 1500.0
"""Å. Autofocus leaves at least this much scatter between views."""
_STEP = 100.0
_PRETILTS = np.arange(-36.0, 37, 3)
_PHASES = np.radians(np.arange(0, 180, 10))
_FADING = 9.0
"""The spacing, in Å, at which the search expects the rings to have faded to 1/e."""
_ASTIGMATISMS = np.arange(-4000.0, 4001, 100)


def search(measured: Measured, settings: CtfSettings, progress: Progress) -> tuple[Focus, float]:
    """The best of a grid, and by how much its log-likelihood beats the best with the opposite slope."""
    defoci = np.arange(settings.min_defocus, settings.max_defocus + _STEP, _STEP)
    curves = _Curves(measured, defoci)
    phase, lead, plane = 0.0, 0.0, Plane()
    # The phase shift and the slope each need the other, so they take turns.
    for _ in range(2 if settings.phase_shift else 1):
        if settings.phase_shift:
            sums = curves.of_views(plane)
            phase = float(max(_PHASES, key=lambda each: _likelihoods(sums, each).max(axis=1).sum()))
        best = []
        for hand in (-1, 1):
            progress.check()
            planes = [Plane(hand, pretilt) for pretilt in _PRETILTS.tolist()]
            scores = [_likelihoods(curves.of_views(each), phase).max(axis=1).sum() for each in planes]
            best.append((max(scores), planes[int(np.argmax(scores))]))
        plane, lead = max(best, key=lambda each: each[0])[1], abs(best[0][0] - best[1][0])
    found = _leaning_on_others(_likelihoods(curves.of_views(plane), phase), defoci)
    focus = Focus(found, np.full(len(found), phase), plane, np.zeros(2))
    return replace(focus, astigmatism=_astigmatism(measured, focus)), float(lead)


class _Curves:
    """How well each cell's rings match each defocus. A view's match is the sum over its cells, at their heights."""

    def __init__(self, measured: Measured, defoci: Array) -> None:
        self._measured, self._count, spectra = measured, len(defoci), measured.spectra
        grid = spectra.grid
        self._reach = int(max(abs(measured.offsets(Plane(1, each))).max() for each in _PRETILTS[[0, -1]]) / _STEP) + 2
        wider = defoci[0] + _STEP * np.arange(-self._reach, len(defoci) + self._reach)
        models = -_envelope(measured) * np.exp(2j * chi(measured.optics, grid.frequencies**2, wider[:, None]))
        models -= grid.background_of(models)
        models /= np.sqrt(np.sum(grid.counts.sum(axis=0) * abs(models) ** 2, axis=1, keepdims=True) / 2)
        scales = spectra.weights / np.sqrt(np.maximum(spectra.weights.sum(axis=1, keepdims=True), 1e-30))
        profiles = scales[..., None] * np.einsum("vcsr,sr->vcr", spectra.values, grid.counts)
        curves = profiles.astype(np.float32) @ models.T.astype(np.complex64)
        self._windows = np.lib.stride_tricks.sliding_window_view(curves, len(defoci), axis=2)

    def of_views(self, plane: Plane) -> Array:
        """(views, defoci), in standard deviations of the noise. Its angle is twice the phase shift, negated."""
        starts = np.clip(np.rint(self._measured.offsets(plane) / _STEP), -self._reach, self._reach).astype(int)
        cells = np.arange(starts.shape[1])
        return np.array(
            [own[cells, at + self._reach].sum(axis=0) for own, at in zip(self._windows, starts, strict=True)]
        )


def _envelope(measured: Measured) -> Array:
    frequencies = measured.spectra.grid.frequencies
    return np.exp(-((frequencies * _FADING) ** 2))


def _likelihoods(sums: Array, phase: float) -> Array:
    return np.maximum((sums * np.exp(2j * phase)).real, 0) ** 2 / 2


def _leaning_on_others(likelihoods: Array, defoci: Array) -> Array:
    """Each view's most probable defocus, given that it is likely to be near those of the clearer half of the views."""
    peaks = likelihoods.max(axis=1)
    centre, spread = robust_centre(defoci[likelihoods.argmax(axis=1)][peaks >= np.median(peaks)], LEAST_SPREAD)
    # Student's t, so that clear rings can still overrule the others.
    return defoci[np.argmax(likelihoods - 4.5 * np.log1p(((defoci - centre) / spread) ** 2 / 8), axis=1)]


def _astigmatism(measured: Measured, focus: Focus) -> Array:
    spectra, grid = measured.spectra, measured.spectra.grid
    pooled = np.zeros(grid.squared.shape, complex)
    for view, (values, weights) in enumerate(zip(spectra.values, spectra.weights, strict=True)):
        phases = measured.ring_phases(focus, view)
        pooled -= np.tensordot(weights, values * np.cos(phases), 1) + 1j * np.tensordot(
            weights, values * np.sin(phases), 1
        )
    pooled *= grid.counts * _envelope(measured)
    # Each sector's match for every change of its defocus; an astigmatism picks one change for each.
    changes = np.arange(-2 * _ASTIGMATISMS[-1], 2 * _ASTIGMATISMS[-1], _STEP / 2)
    turns = np.exp(2j * defocus_phase(measured.optics, grid.frequencies**2)[:, None] * changes)
    trials = np.stack(np.meshgrid(_ASTIGMATISMS, _ASTIGMATISMS), axis=-1).reshape(-1, 2)
    scores = [
        np.interp(trials @ azimuth, changes, each)
        for azimuth, each in zip(grid.azimuths.T, (pooled @ turns).real, strict=True)
    ]
    return trials[np.argmax(np.sum(scores, axis=0))]
