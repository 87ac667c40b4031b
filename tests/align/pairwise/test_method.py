import numpy as np
import pytest
from support.truth import case_of

from tiltwright.align.pairwise.method import PairwiseSettings, align_pairwise
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries

KINDS = ["compact", "slab"]


def run(case, start, **settings):
    return align_pairwise(case.prepared, start, PairwiseSettings(**settings), Progress())


@pytest.mark.parametrize(("kind", "limit"), [("compact", 0.6), ("slab", 0.3)])
def test_aligns_raw_data(kind, limit):
    case = case_of(kind)
    assert case.error(run(case, case.prepared.unaligned()).alignment) < limit


@pytest.mark.parametrize(("kind", "limit"), [("compact", 0.5), ("slab", 0.25)])
def test_removes_jitter(kind, limit):
    case = case_of(kind)
    assert case.error(run(case, case.shaken()).alignment) < limit


@pytest.mark.parametrize("kind", KINDS)
def test_does_not_drift_from_the_truth(kind):
    case = case_of(kind)
    assert case.error(run(case, case.truth).alignment) < 0.05


def test_foreshortening_is_not_magnification_even_in_a_plain_chain():
    case = case_of("slab")
    found = run(case, case.shaken(), limit_drift=False).alignment
    assert np.std(found.magnifications / case.truth.magnifications) < 0.002


def test_brings_back_one_view_that_is_far_off():
    case = case_of("slab")
    moves = np.zeros((len(case.truth), 2))
    moves[7] = 15, -11
    assert case.error(run(case, case.truth.shifted(moves)).alignment) < 0.1


def test_filled_borders_are_not_registered():
    case = case_of("slab")
    data = np.array(case.prepared.series.data)
    for view, width in zip(data, np.random.default_rng(0).integers(6, 16, len(data)), strict=True):
        view[:, :width] = 0.3 * view.mean()
    prepared = PreparedSeries(case.prepared.series.replace(data=data))
    assert case.error(align_pairwise(prepared, case.shaken(), PairwiseSettings(), Progress()).alignment) < 0.3


def test_curves_skip_excluded_views_and_fixed_parameters_stay():
    case = case_of("slab")
    start = case.shaken().excluding([3])
    result = run(case, start, rotation=False, magnification=False)
    np.testing.assert_array_equal(result.alignment.cameras, start.cameras)
    np.testing.assert_array_equal(result.alignment.shifts[3], start.shifts[3])
    mse, ssim = (curve.values for curve in result.curves.values())
    assert set(np.flatnonzero(np.isnan(mse))) == {3, start.included[0]}
    assert 0 < np.nanmedian(mse) < 0.5 < np.nanmedian(ssim) < 1


def test_too_much_binning_is_refused():
    case = case_of("compact")
    with pytest.raises(InputError, match="smaller binning"):
        run(case, case.truth, binning=16)
