import numpy as np
import pytest
from scipy import fft
from support.volumes import sloping_section, true_source

from tiltwright.quality.resolution import (
    Resolution,
    crowther,
    elongation,
    estimate_resolution,
    fourier_shell_correlation,
)
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle


def test_fsc_is_one_half_where_signal_equals_noise():
    shape = (40, 64, 48)
    signal, *noises = np.random.default_rng(0).normal(size=(3, *shape))
    radius = np.sqrt(sum(grid**2 for grid in np.ix_(*map(fft.fftfreq, shape))))
    signal = fft.ifftn(fft.fftn(signal) * np.exp(2 * (1 - (radius / 0.25) ** 2))).real
    found = Resolution(*fourier_shell_correlation(*(signal + noise for noise in noises)), 1, 1, 1)
    assert found.at(0.5) == pytest.approx(4, rel=0.04)
    assert found.at(0.143) < found.at(0.5)


def test_a_curve_that_never_falls_says_so():
    perfect = Resolution(np.array([0.25, 0.5]), np.ones(2), 50, 3, 1.5, pixel_size=20.0)
    assert dict(perfect.figures())["FSC 0.5"] == "finer than 4 nm (2.0 px)"


def test_elongation_and_crowther_limit():
    assert elongation(np.arange(-50, 51, 2)) == pytest.approx(1.89, abs=0.01)
    assert elongation(np.arange(-60, 61, 2)) == elongation(np.arange(30, 151, 2)) == pytest.approx(1.55, abs=0.01)
    assert elongation(np.arange(180)) == elongation(np.arange(360)) == 1
    assert crowther(100, np.arange(180)) == crowther(100, np.arange(360)) == pytest.approx(np.pi * 100 / 180)


def test_misalignment_costs_resolution():
    source = true_source(
        acquire(particle(64, radius=0.35), np.arange(-75, 76, 2.5), (64, 64), Stage(shift=2.5), counts=300)
    )
    good, bad = (estimate_resolution(source.prepared, each) for each in (source.alignment, source.prepared.unaligned()))
    assert bad.at(0.5) > 1.3 * good.at(0.5)
    assert good.size == pytest.approx(0.6 * 64, rel=0.2)


def test_a_slab_is_measured_by_its_thickness():
    source, _ = sloping_section()
    assert estimate_resolution(source.prepared, source.alignment).crowther == pytest.approx(np.pi * 26 / 41, rel=0.15)
