import numpy as np
import pytest
from support.truth import case_of

from tiltwright.align.matching.box import find_box
from tiltwright.align.matching.method import MatchingSettings, align_by_matching
from tiltwright.model.errors import Cancelled
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings


def run(prepared, start, progress=None, **settings):
    return align_by_matching(prepared, start, MatchingSettings(**settings), progress or Progress())


@pytest.mark.parametrize(("kind", "limit"), [("compact", 0.17), ("slab", 0.15)])
def test_aligns_raw_data(kind, limit):
    case = case_of(kind)
    result = run(case.prepared, case.prepared.unaligned(), rounds=12)
    assert case.error(result.alignment) < limit
    assert np.nanmin(result.curves["Correlation with the reprojection"].values) > 0.9


@pytest.mark.parametrize(("kind", "limit"), [("compact", 1e-6), ("slab", 0.03)])
def test_does_not_spoil_a_start_that_it_cannot_improve(kind, limit):
    case = case_of(kind)
    assert case.error(run(case.prepared, case.truth, rounds=3).alignment) < limit


def test_what_is_switched_off_stays_as_it_was():
    case = case_of("compact")
    start = case.truth.shifted(np.random.default_rng(5).normal(0, 1, (len(case.truth), 2)))
    found = run(case.prepared, start, rotation=False, magnification=False, rounds=6).alignment
    np.testing.assert_allclose(found.cameras, start.cameras, atol=1e-9)
    assert case.error(found) < 0.25


def test_a_series_of_hundreds_of_views():
    case = case_of("many views")
    assert case.error(run(case.prepared, case.shaken(), rounds=6).alignment) < 0.25


@pytest.mark.parametrize("reconstruction", ["sirt", "tv"])
def test_other_reconstructions_remove_jitter(reconstruction):
    case = case_of("compact")
    found = run(case.prepared, case.shaken(), reconstruction=reconstruction, binning=2, rounds=8).alignment
    assert case.error(found) < 0.6 < case.error(case.shaken()) / 2


def test_matches_within_the_region_and_leaves_excluded_views_alone():
    case = case_of("slab")
    data = np.array(case.prepared.series.data)
    data[3] = np.random.default_rng(0).permutation(data[3])
    prepared = PreparedSeries(case.prepared.series.replace(data=data), PreparationSettings(region=(-40, 40, -20, 44)))
    start = case.shaken().excluding([3])
    found = run(prepared, start, rounds=8).alignment
    np.testing.assert_array_equal(found.xf[3], start.xf[3])
    assert case.error(found) < 0.4
    box = find_box(prepared, found, 20, Progress()).tight
    assert (box.depth, box.length, box.width) == (20, 64, 80 + 2 * 20)


def test_stopping_leaves_a_better_alignment_than_the_start():
    case, streamed = case_of("compact"), []

    def listen(update):
        streamed.extend([update.alignment] * (update.alignment is not None))
        if len(streamed) == 8:
            progress.cancel()

    progress = Progress(listen)
    with pytest.raises(Cancelled):
        run(case.prepared, case.shaken(), progress)
    assert case.error(streamed[-1]) < case.error(case.shaken()) / 2
