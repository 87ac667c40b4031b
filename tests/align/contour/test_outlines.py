import numpy as np
import pytest
from support.compact import knobbly_series

from tiltwright.align.contour.hull import MAX_CORNERS, Hull
from tiltwright.align.contour.outline import slice_edges, trace
from tiltwright.align.contour.place import best_placement, reference_views
from tiltwright.align.contour.segment import Segmenter, consistent_threshold, height_spread
from tiltwright.align.contour.settings import ContourSettings
from tiltwright.model.arrays import centred
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings

X, Y = np.meshgrid(centred(80), centred(80))


def disc(x, y, radius):
    """Zero on the circle and rising inwards."""
    return (radius - np.hypot(X - x, Y - y)).astype(np.float32)


def test_an_outline_is_found_to_a_fraction_of_a_pixel_in_unbinned_coordinates():
    outline = trace(disc(3.3, -2.6, 20), 0.0, binning=2)
    assert np.hypot(*(outline.points - [6.6, -5.2]).T) == pytest.approx(40, abs=0.03)
    assert outline.height(ViewMap()) == pytest.approx(80, abs=0.05)
    assert slice_edges(outline, ViewMap(), np.array([-5.2, 90]))[:, 0] == pytest.approx([-33.4, 46.6], abs=0.05)


def test_hole_filling_and_the_largest_part():
    levels = np.maximum(np.minimum(disc(-10, 0, 20), -disc(-10, 0, 8)), disc(28, 0, 5))
    areas = {
        (fill, largest): trace(levels, 0.0, 1, fill, largest).mask((80, 80), 1).sum() / np.pi
        for fill, largest in [(True, True), (False, True), (True, False)]
    }
    assert areas[True, True] == pytest.approx(400, rel=0.06)
    assert areas[True, True] - areas[False, True] == pytest.approx(64, rel=0.15)
    assert areas[True, False] - areas[True, True] == pytest.approx(25, rel=0.25)


def test_slices_cut_by_the_images_edge_are_unknown():
    outline = trace(disc(30, 0, 15), 0.0, 1)
    edges = slice_edges(outline, ViewMap(), np.array([0.0, 14.0]))
    assert not outline.is_whole
    assert np.isnan(edges[:, 0]).all() and np.isfinite(edges[:, 1]).all()


def test_enhancement_is_linear_then_gamma():
    prepared = PreparedSeries(knobbly_series().series)
    plain, enhanced = (
        Segmenter.fitted(prepared, ContourSettings(smoothing=0, **more), Progress()).levels(0)
        for more in ({}, {"black": 0.1, "white": 0.6, "gamma": 0.5})
    )
    assert enhanced**2 == pytest.approx(np.clip((plain - 0.1) / 0.5, 0, 1), abs=1e-5)
    with pytest.raises(InputError, match="white level"):
        ContourSettings(black=0.5, white=0.4)


def test_polarity_overrides_a_wrong_contrast():
    series = knobbly_series().series
    right, wrong = PreparedSeries(series), PreparedSeries(series, PreparationSettings(contrast="dark", logarithm=False))
    levels = [
        Segmenter.fitted(each, ContourSettings(polarity="bright"), Progress()).levels(0) for each in (right, wrong)
    ]
    assert levels[1] == pytest.approx(levels[0], abs=1e-3)


def test_the_automatic_threshold_keeps_the_height_better_than_a_high_one():
    taken = knobbly_series()
    segmenter = Segmenter.fitted(PreparedSeries(taken.series), ContourSettings(), Progress())

    def spread(threshold):
        return height_spread(
            np.array([segmenter.outline(segmenter.levels(i), threshold).height(ViewMap()) for i in range(37)])
        )

    assert spread(consistent_threshold(segmenter, taken.truth, Progress())) < 0.2 < spread(0.4)


def test_two_orthogonal_views_leave_a_box():
    hull = Hull(centred(4), 100)
    hull.keep_common_volume(np.outer([-3, 5], np.ones(4)), 0)
    hull.keep_common_volume(np.outer([-1, 2], np.ones(4)), 90)
    assert hull.project(45)[:, 0] == pytest.approx(np.array([-4, 7]) / np.sqrt(2))
    assert hull.centre() == pytest.approx([1, 0, 0.5])
    corners = hull.surface()[0][hull.surface()[1]]
    assert abs(np.linalg.det(corners).sum()) / 6 == pytest.approx(8 * 3 * 3)


def test_the_model_stays_small_and_exact_however_many_views_carve_it():
    hull = Hull(centred(2), 1000)
    for tilt in np.random.default_rng(0).permutation(np.arange(0, 180, 0.05)):
        hull.keep_common_volume(np.outer([-200, 200], np.ones(2)), tilt)
    assert len(np.unique(hull.surface(3600)[0], axis=0)) <= 2 * MAX_CORNERS + 2
    assert max(hull.project(tilt)[1, 0] for tilt in np.arange(0, 360, 0.7)) < 200.1


def test_a_view_with_room_to_spare_is_ambiguous_and_gets_the_mean_position():
    outline, heights = trace(disc(3, 0, 15), 0.0, 1), centred(40)
    hull = Hull(heights, 100)
    hull.keep_between(-15, 15)
    for tilt in (0, 90):
        hull.keep_common_volume(slice_edges(trace(disc(0, 0, 15), 0.0, 1), ViewMap(), heights), tilt)
    loose, tight = (best_placement(outline, ViewMap(), hull, tilt) for tilt in (45, 0))
    assert loose.ambiguous and not tight.ambiguous
    assert loose.move == pytest.approx([-3, 0], abs=0.2)
    assert tight.move == pytest.approx([-3, 0], abs=0.2)


@pytest.mark.parametrize(("first", "last", "apart"), [(0, 179, 90), (-70, 70, 90), (-30, 30, 60)])
def test_the_reference_views_are_as_near_orthogonal_as_there_are(first, last, apart):
    tilts = np.arange(first, last + 1.0)
    assert np.ptp(tilts[list(reference_views(list(range(len(tilts))), tilts))]) == apart
