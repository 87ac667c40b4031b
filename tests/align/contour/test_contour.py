import numpy as np
import pytest
from support.compact import SIZE, error, knobbly, knobbly_series, result_of
from support.notes import doubts

from tiltwright.align.contour.method import align_by_contour, segment_series
from tiltwright.align.contour.settings import ContourSettings
from tiltwright.model.arrays import centred
from tiltwright.model.errors import InputError, UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import needle, section

ANGLES = np.arange(-72, 73, 4)
DEFAULTS = ContourSettings()


def true_masks(taken):
    return np.array([taken.phantom.project(taken.truth, view, (SIZE, SIZE)) > 1 for view in range(len(taken.truth))])


@pytest.mark.parametrize(("axis", "bright_field"), [(40.0, True), (-87.0, False)])
def test_aligns_raw_views_at_any_axis_in_either_contrast(axis, bright_field):
    taken = knobbly_series(axis, bright_field=bright_field)
    assert error(result_of(align_by_contour, DEFAULTS, taken.series).alignment, taken.truth) < 0.3


@pytest.mark.parametrize(("first", "last"), [(-28, 28), (0, 236)])
def test_any_range_of_tilts(first, last):
    taken = knobbly_series(first=first, last=last)
    assert error(result_of(align_by_contour, DEFAULTS, taken.series.replace(axis=0.0)).alignment, taken.truth) < 0.3


def test_the_papers_steps_alone_reach_a_pixel_and_the_refinement_does_better():
    taken = knobbly_series()
    series = taken.series.replace(axis=0.0)
    placed, refined = (
        result_of(align_by_contour, ContourSettings(refine=on), series).alignment for on in (False, True)
    )
    assert error(refined, taken.truth) < error(placed, taken.truth) < 0.7


def test_an_axis_far_off_centre_is_brought_to_the_middle_with_the_specimen():
    taken = knobbly_series(first=0, last=176, shift=3.0)
    series = taken.series.replace(data=np.roll(taken.series.data, 14, axis=2), axis=0.0)
    found, truth = result_of(align_by_contour, DEFAULTS, series).alignment, taken.truth.shifted([-14, 0])
    assert error(found, truth) < 0.3
    assert abs(found.shifts - truth.shifts).max() < 5


def test_file_order_and_excluded_views_do_not_matter():
    taken, order = knobbly_series(), np.random.default_rng(0).permutation(len(ANGLES))
    data = taken.series.data[order].copy()
    data[5] = np.roll(data[5], 40, axis=1)
    prepared = PreparedSeries(taken.series.replace(data=data, angles=ANGLES[order], axis=0.0))
    found = align_by_contour(prepared, prepared.unaligned().excluding([5]), DEFAULTS, Progress()).alignment
    assert error(found, taken.truth.from_xf(taken.truth.xf[order], ANGLES[order])) < 0.3


def test_masks_stand_in_for_the_threshold():
    taken = knobbly_series()
    # The images are of another jitter, so only the masks can give this truth.
    other = acquire(knobbly(), ANGLES, (SIZE, SIZE), Stage(shift=8.0), seed=7)
    result = result_of(align_by_contour, DEFAULTS, taken.series.replace(axis=0.0), masks=true_masks(other))
    assert error(result.alignment, other.truth) < 0.3


def test_views_without_labels_fall_back_to_the_threshold():
    taken = knobbly_series()
    masks = true_masks(taken)
    masks[3:] = False
    found = segment_series(PreparedSeries(taken.series), taken.truth, DEFAULTS, Progress(), masks)
    assert len(found.outlines) == len(ANGLES)
    assert "labels in 3 views" in found.note


@pytest.mark.parametrize(
    ("shape", "message"),
    [((5, SIZE, SIZE), "a plane for each"), ((37, 50, 70), "50 x 70"), ((37, SIZE, SIZE), "empty")],
)
def test_unusable_masks_are_refused(shape, message):
    with pytest.raises(InputError, match=message):
        result_of(align_by_contour, DEFAULTS, knobbly_series().series.replace(axis=0.0), masks=np.zeros(shape, int))


def test_a_capillary_is_removed():
    taken = knobbly_series(65.0, shift=4.0)
    raw = np.stack(np.meshgrid(centred(SIZE), centred(SIZE)), axis=-1)[:, :, None]
    x = np.moveaxis(taken.truth.to_aligned(raw)[..., 0], -1, 0) - 4 * np.cos(np.radians(ANGLES))[:, None, None]
    walls = sum(
        np.sqrt(np.maximum(33**2 - (x + u) ** 2, 0)) - np.sqrt(np.maximum(29**2 - (x + u) ** 2, 0))
        for u in (-0.3, 0, 0.3)
    )
    series = taken.series.replace(data=(taken.series.data + 12 * walls).astype(np.float32))
    result = result_of(align_by_contour, DEFAULTS, series)
    assert error(result.alignment, taken.truth) < 0.5
    with pytest.raises(UnsuitableMethodError):
        result_of(align_by_contour, ContourSettings(remove_support=False), series.replace(axis=65.0))


def test_a_few_views_in_which_the_specimen_touches_the_edge_are_placed_and_named():
    taken = knobbly_series()
    move = int(SIZE / 2 - 15 - taken.truth.shifts[10, 0])
    data, moves = taken.series.data.copy(), np.zeros((len(ANGLES), 2))
    data[10] = np.pad(data[10], ((0, 0), (move, 0)), mode="edge")[:, :SIZE]
    moves[10, 0] = -move
    result = result_of(align_by_contour, DEFAULTS, taken.series.replace(data=data, axis=0.0))
    assert any("-32°" in note for note in doubts(result))
    assert error(result.alignment, taken.truth.shifted(moves)) < 0.4


def test_a_specimen_that_leaves_the_view_is_sent_to_the_mass_method():
    taken = acquire(needle(SIZE), ANGLES, (SIZE, SIZE), Stage(shift=3.0))
    with pytest.raises(UnsuitableMethodError, match=r"leaves the field of view.*mass method"):
        result_of(align_by_contour, DEFAULTS, taken.series.replace(axis=0.0))


def test_a_slab_is_sent_to_correlation():
    taken = acquire(section(SIZE), np.arange(-60, 61, 6), (SIZE, SIZE), Stage(shift=3.0), bright_field=True)
    with pytest.raises(UnsuitableMethodError, match="correlation"):
        result_of(align_by_contour, DEFAULTS, taken.series.replace(axis=0.0))


def test_shifts_found_on_binned_oblong_views_are_in_raw_pixels():
    taken = acquire(knobbly(), ANGLES, (81, 110), Stage(axis=80.0, shift=6.0))
    prepared = PreparedSeries(taken.series.replace(axis=80.0), PreparationSettings(binning=2))
    assert error(align_by_contour(prepared, prepared.unaligned(), DEFAULTS, Progress()).alignment, taken.truth) < 0.5


def test_noise_is_refused():
    noise = np.random.default_rng(0).normal(100, 5, (len(ANGLES), SIZE, SIZE))
    with pytest.raises(UnsuitableMethodError):
        result_of(align_by_contour, DEFAULTS, knobbly_series().series.replace(data=noise, axis=0.0))
