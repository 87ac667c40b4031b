"""From a tilt series to the CTF of each view."""

from dataclasses import replace

import numpy as np

from tiltwright.ctf.focus import Focus, Measured, robust_centre
from tiltwright.ctf.refine import refine
from tiltwright.ctf.rings import Rings, are_round
from tiltwright.ctf.search import LEAST_SPREAD, search
from tiltwright.ctf.settings import CtfSettings
from tiltwright.ctf.spectra import PolarGrid, measure_spectra
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.ctf import Ctf, Optics, RingFit
from tiltwright.model.errors import InputError, UnsuitableMethodError
from tiltwright.model.messages import WITH_PIXEL_SIZE
from tiltwright.model.parallel import serial_blas
from tiltwright.model.progress import Progress
from tiltwright.model.series import TiltSeries

_LEAST_SAMPLES = 24
"""The fewest samples of the spectrum between the coarsest and the finest spacing that are fitted."""
_SIGNIFICANT = 4.5
"""Standard deviations. The best of all the defoci that are tried reaches about 3.5 on noise alone."""
_LEAST_ZEROS = 3
"""The rings must be followed past so many zeros. A specimen's own spectrum can pass for fewer."""
_LEAST_CLEAR = 0.25
"""The share of the views that must show rings on their own."""
_CLEAR_SLOPE = 10.0
"""The lead in log-likelihood over the opposite slope."""
_FAR = 4.0
"""Standard deviations from the other views' defoci."""


class NoRingsError(UnsuitableMethodError):
    """The views show no Thon rings, so their defocus cannot be measured."""


def estimate_ctf(
    series: TiltSeries, alignment: Alignment, optics: Optics, settings: CtfSettings, progress: Progress
) -> Ctf:
    if series.pixel_size is None:
        raise InputError(f"Measuring the defocus needs the pixel size of {series.name}. Give it ", WITH_PIXEL_SIZE, ".")
    grid = PolarGrid.for_views(series.view_shape, series.pixel_size)
    if len(grid.rings) < _LEAST_SAMPLES or not len(alignment.included):
        raise _no_rings(series)
    with serial_blas:
        spectra = measure_spectra(series, alignment, grid, progress.part(0, 0.7))
        measured = Measured(spectra, alignment.of_views(alignment.included), optics)
        ctf = fit_spectra(measured, settings, progress.part(0.7, 1))
    if ctf is None:
        raise _no_rings(series)
    return _in_file_order(ctf, alignment)


def fit_spectra(measured: Measured, settings: CtfSettings, progress: Progress) -> Ctf | None:
    """The CTF of the measured views, in their order. None if too few of them show rings."""
    focus, lead = search(measured, settings, progress)
    focus = refine(measured, focus, settings.phase_shift, progress)
    rings = [Rings.of(measured, focus, view) for view in range(len(focus.defoci))]
    is_clear = np.array([each.significance > _SIGNIFICANT and each.orders[each.limit] > _LEAST_ZEROS for each in rings])
    if is_clear.mean() < _LEAST_CLEAR or not are_round(measured, focus):
        return None
    centre, spread = robust_centre(focus.defoci[is_clear], LEAST_SPREAD)
    frequencies = measured.spectra.grid.frequencies
    fit = RingFit(
        gradients=focus.plane.gradients(measured.alignment, measured.spectra.grid.pixel_size),
        limits=np.where(is_clear, [1 / frequencies[each.limit] for each in rings], np.nan),
        scores=np.array([each.score for each in rings]),
        doubtful=~is_clear | (abs(focus.defoci - centre) > _FAR * spread),
        frequencies=frequencies,
        spectra=np.round([each.levelled for each in rings], 2),
        is_slope_clear=lead > _CLEAR_SLOPE,
    )
    return _as_ctf(focus, measured.optics, fit)


def _as_ctf(focus: Focus, optics: Optics, fit: RingFit) -> Ctf:
    half, angle = np.hypot(*focus.astigmatism), np.degrees(np.arctan2(*focus.astigmatism[::-1])) / 2 % 180
    angles = np.full(len(focus.defoci), angle)
    return Ctf(focus.defoci + half, focus.defoci - half, angles, np.degrees(focus.phases), optics, fit=fit)


def _in_file_order(ctf: Ctf, alignment: Alignment) -> Ctf:
    """Spread a fit from the views in use, by ascending tilt, to all of them."""

    def placed(values: Array) -> Array:
        every = np.full((len(alignment), *values.shape[1:]), np.nan)
        every[alignment.included] = values
        return every

    fit = ctf.fit
    assert fit is not None
    fit = replace(fit, gradients=placed(fit.gradients), limits=placed(fit.limits), scores=placed(fit.scores))
    fit = replace(fit, spectra=placed(fit.spectra), doubtful=placed(fit.doubtful) > 0)
    return replace(ctf, u=placed(ctf.u), v=placed(ctf.v), angles=placed(ctf.angles), phases=placed(ctf.phases), fit=fit)


def _no_rings(series: TiltSeries) -> NoRingsError:
    assert series.pixel_size is not None
    is_coarse = series.pixel_size > 6
    way_out = (
        "Use views with finer pixels" if is_coarse else "Check the pixel size, the voltage and the range of defocus"
    )
    return NoRingsError(
        f"The views of {series.name} show no Thon rings at {series.pixel_size:g} Å a pixel, so the defocus was not "
        f"measured. {way_out}, or give the defoci that another program found."
    )
