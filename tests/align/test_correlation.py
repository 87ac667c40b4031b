import numpy as np
import pytest
from scipy import fft, ndimage
from support.truth import simulated, true_error

from tiltwright.align.correlation import CorrelationSettings, align_by_correlation
from tiltwright.align.neighbours import correlate_with_neighbour, neighbour_of
from tiltwright.align.peaks import correlation_map, correlation_peak
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries


def correlate(series, **settings):
    prepared = PreparedSeries(series)
    return align_by_correlation(prepared, prepared.unaligned(), CorrelationSettings(**settings), Progress()).alignment


def test_a_peak_is_found_to_a_fraction_of_a_pixel():
    image = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64, 81)), 2, mode="wrap")
    moved = ndimage.shift(image, (-3.3, 7.6), mode="grid-wrap")
    offset, height = correlation_peak(correlation_map(fft.rfft2(image), fft.rfft2(moved), image.shape))
    assert offset == pytest.approx([7.6, -3.3], abs=0.03)
    assert 0.95 < height <= 1


@pytest.mark.parametrize("name", ["particle", "wandering", "needle", "full turn", "section", "lamella"])
def test_shifts_and_an_axis_in_any_direction_are_found(name):
    found = correlate(simulated(name).series)
    assert found.axis == pytest.approx(simulated(name).truth.axis, abs=5 if name == "wandering" else 2.5)
    assert true_error(name, found) < 1.5


@pytest.mark.parametrize("reference", ["neighbour", "central"])
def test_other_references_cope_with_shifts_of_30_percent(reference):
    assert true_error("wandering", correlate(simulated("wandering").series, reference=reference)) < 1.5


def test_cosine_stretching_helps_a_slab():
    series = simulated("lamella").series.replace(axis=84)
    assert true_error("lamella", correlate(series)) < 0.5 * true_error("lamella", correlate(series, stretch=False))


def test_a_stated_axis_is_kept_and_a_search_stays_on_its_branch():
    series = simulated("particle").series.replace(axis=33 - 180 + 5)
    assert correlate(series).axis == pytest.approx(-142)
    assert correlate(series, find_axis=True).axis == pytest.approx(-147, abs=2.5)


def test_the_preview_measures_how_far_a_view_is_off():
    truth, moves = simulated("section").truth, np.zeros((41, 2))
    moves[30] = 6, -4
    pair = correlate_with_neighbour(
        PreparedSeries(simulated("section").series), truth.shifted(moves), 30, CorrelationSettings()
    )
    assert neighbour_of(truth, 30) == 29
    assert pair.shift == pytest.approx([6, -4], abs=0.3)
