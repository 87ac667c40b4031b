import numpy as np
import pytest
from support.shared import shared_path
from support.truth import case_of

from tiltwright.align.landmarks.gold import least_tilted
from tiltwright.align.landmarks.keypoints import find_keypoints, match_keypoints
from tiltwright.align.landmarks.patches import PatchSettings, align_by_patches
from tiltwright.align.landmarks.sift import SiftSettings, align_by_sift
from tiltwright.io.reading import open_series
from tiltwright.model.errors import InputError, UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.project.steps import new_project, run_method


def patches(case, start, **settings):
    return align_by_patches(case.prepared, start, PatchSettings(**settings), Progress())


def test_patches_align_a_raw_section():
    case = case_of("slab")
    assert case.error(patches(case, case.prepared.unaligned(), count=30).alignment) < 0.12


def test_patches_improve_a_compact_specimen():
    case = case_of("compact")
    assert case.error(patches(case, case.shaken(), count=15).alignment) < 0.5 * case.error(case.shaken())


@pytest.mark.parametrize("refocus", [False, True])
def test_patches_keep_to_the_region(refocus):
    case, triangle = case_of("slab"), ((-50, -50), (40, -50), (-50, 40))
    tracks = patches(case, case.truth, count=8, region=(triangle,), refocus=refocus).tracks
    places = tracks.positions[:, least_tilted(case.truth)]
    assert len(places) >= 4
    assert np.nanmax(places.sum(axis=1)) < -10 + 4


@pytest.mark.parametrize(
    ("region", "message"), [((((500, 0), (600, 0), (600, 90)),), "outside"), (((1, 2), (3, 4)), "list of polygons")]
)
def test_a_useless_region_is_refused(region, message):
    with pytest.raises(InputError, match=message):
        patches(case_of("slab"), case_of("slab").truth, region=region)


def test_patches_larger_than_the_view_are_refused():
    with pytest.raises(UnsuitableMethodError, match="smaller patches"):
        patches(case_of("slab"), case_of("slab").truth, size=400)


def test_matches_obey_the_true_geometry_though_the_shifts_are_unknown():
    case = case_of("slab")
    views = case.truth.included[20:22]
    first, second = (find_keypoints(case.prepared, view, 500) for view in views)
    pairs = match_keypoints(case.prepared, case.prepared.unaligned().with_axis(80), first, second, 0.8)
    before, after = (
        case.truth.to_aligned(each.places[indices, None])[:, each.view]
        for each, indices in zip((first, second), pairs.T, strict=True)
    )
    assert len(pairs) > 50
    assert abs(before - after)[:, 1].max() < 1.5


def test_sift_aligns_a_raw_section():
    case = case_of("slab")
    result = align_by_sift(case.prepared, case.prepared.unaligned(), SiftSettings(), Progress())
    assert case.error(result.alignment) < 0.3
    assert np.isfinite(result.curves["matches"].values).sum() == len(case.truth) - 1


def test_sift_names_the_view_that_matches_nothing():
    case = case_of("slab")
    series = case.prepared.series
    views = series.data.copy()
    views[series.angles == 1] = views[series.angles == 1][:, ::-1]
    start = case.truth.excluding(abs(series.angles) > 8)
    with pytest.raises(UnsuitableMethodError, match="-2° and 1°"):
        align_by_sift(PreparedSeries(series.replace(data=views)), start, SiftSettings(), Progress())
    three = case.truth.excluding(abs(series.angles - 1) > 4)
    assert case.error(align_by_sift(case.prepared, three, SiftSettings(), Progress()).alignment) < 0.3


def test_sift_fits_only_the_shifts_of_a_compact_specimen():
    case = case_of("compact")
    aligned = align_by_sift(case.prepared, case.prepared.unaligned(), SiftSettings(), Progress()).alignment
    np.testing.assert_array_equal(aligned.tilts, case.prepared.series.angles)
    assert case.error(aligned) < 0.35


def test_sift_aligns_the_real_needle():
    prepared = PreparedSeries(open_series(shared_path("data/needle/HAADF.mrc")))
    project = run_method(new_project(prepared), prepared, "sift", None, Progress())
    np.testing.assert_array_equal(project.alignment.tilts, prepared.series.angles)
    assert project.assessment.verdict == "good"
