import gc
import weakref

import numpy as np
import pytest

from tiltwright import TiltSeries
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.prepare.specimen import blank_views
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.phantom import Phantom
from tiltwright.simulate.specimens import needle, particle, section
from tiltwright.workflow.project.steps import new_project, run_method

ANGLES = np.arange(-60, 61, 10)
PHANTOMS = {"particle": particle(128), "needle": needle(128), "section": section(128), "gold": section(128, beads=12)}


def record(name, **options):
    return acquire(PHANTOMS[name], ANGLES, (128, 128), Stage(axis=20, shift=5), **options).series


def density(series, **settings):
    return PreparedSeries(series, PreparationSettings(**settings)).stack(1)


@pytest.mark.parametrize("bright_field", [False, True])
@pytest.mark.parametrize(
    ("name", "kind"), [("particle", "compact"), ("needle", "compact"), ("section", "slab"), ("gold", "slab")]
)
def test_the_specimen_and_its_contrast_are_recognised(name, kind, bright_field):
    found = PreparedSeries(record(name, bright_field=bright_field)).preparation
    assert (found.shape.kind, found.contrast, found.logarithm) == (
        kind,
        "dark" if bright_field else "bright",
        bright_field,
    )


@pytest.mark.parametrize(("spread", "depth", "count", "kind"), [(34, 34, 12, "compact"), (190, 3, 50, "slab")])
def test_separate_particles_are_compact_only_while_they_all_stay_in_view(spread, depth, count, kind):
    places = np.random.default_rng(0).uniform(-1, 1, (count, 3)) * [spread, 40, depth]
    balls = Phantom(np.column_stack([places, np.full(count, 6), np.ones(count)]))
    found = PreparedSeries(acquire(balls, ANGLES, (128, 128), Stage(shift=4)).series).preparation
    assert (found.shape.kind, found.shape.pieces > 1) == (kind, kind == "compact")


def test_transmitted_intensity_becomes_projected_density_despite_an_unsteady_beam():
    truth = record("particle", counts=None).data
    beam = np.random.default_rng(0).uniform(500, 1500, (len(ANGLES), 1, 1))
    assert density(TiltSeries(beam * np.exp(-truth / 50), ANGLES)) == pytest.approx(truth / 50, abs=2e-3)


def test_views_scaled_one_by_one_get_the_same_mass_again():
    series = record("particle", counts=None)
    scaled = series.replace(data=series.data * np.linspace(0.7, 1.4, len(series))[:, None, None] + 30)
    masses = density(scaled).sum(axis=(1, 2))
    assert masses == pytest.approx(masses.mean(), rel=2e-3)
    assert np.ptp(density(scaled, gain=False).sum(axis=(1, 2))) > 0.5 * masses.mean()


def test_counts_stored_as_signed_numbers_read_like_unsigned_ones():
    series = record("section", bright_field=True)
    signed = series.replace(data=(series.data - 32768).astype(np.int16))
    assert density(signed) == pytest.approx(density(series), abs=1e-4)


@pytest.mark.parametrize("value", [1e6, np.nan, np.inf, -3e38])
def test_bad_pixels_are_repaired_with_a_note_and_the_data_is_left_alone(value):
    series = record("section", bright_field=True)
    data = series.data.copy()
    data[:, 0, 0] = data[:, 40, 50:52] = value
    before, prepared = data.copy(), PreparedSeries(series.replace(data=data))
    assert abs(prepared.stack(1) - density(series)).max() < 0.7
    assert any("Replaced" in note for note in prepared.notes)
    assert np.array_equal(data, before, equal_nan=True)


def test_sharp_features_are_not_taken_for_hot_pixels():
    series = record("gold", counts=None)
    assert np.count_nonzero(density(series) != density(series, hot_pixels=False)) <= 1


def test_flats_and_darks_are_applied():
    series, rng = record("particle", bright_field=True), np.random.default_rng(0)
    response, dark = rng.uniform(0.5, 1.5, (128, 128)), rng.uniform(90, 110, (128, 128))
    uneven = series.replace(data=series.data * response + dark, flat=2000 * response + dark, dark=dark)
    assert density(uneven) == pytest.approx(density(series), abs=1e-3)


def test_blocked_and_constant_views_start_excluded():
    series = record("section", bright_field=True)
    series.data[[0, 1]] = np.random.default_rng(0).poisson(10, (2, 128, 128))
    series.data[7] = 1000
    assert np.flatnonzero(PreparedSeries(series).unaligned().excluded).tolist() == [0, 1, 7]


@pytest.mark.parametrize(
    ("views", "run"), [(60, (20, 34)), (60, (0, 25)), (60, (8, 56)), (180, (4, 174)), (360, (100, 125))]
)
def test_a_blocked_run_of_any_length_is_excluded_whole(views, run):
    beam = np.full(views, 1000.0)
    beam[slice(*run)] = 20
    order = np.random.default_rng(0).permutation(views)
    images = np.random.default_rng(0).poisson(beam[order, None, None], (views, 16, 16))
    assert sorted(order[blank_views(images, order * 0.5)]) == list(range(*run))


def test_a_slab_that_dims_with_tilt_and_a_few_bright_views_exclude_nothing():
    angles = np.arange(-66, 67, 2)
    beam = 1e5 * np.exp(-2 / np.cos(np.radians(angles)))
    beam[32:35] *= 10
    assert not blank_views(np.random.default_rng(0).poisson(beam[:, None, None], (67, 16, 16)), angles).any()


def test_the_users_choices_win():
    settings = PreparationSettings(kind="slab", contrast="dark", logarithm=False)
    found = PreparedSeries(record("particle"), settings).preparation
    assert (found.shape.kind, found.contrast, found.logarithm) == ("slab", "dark", False)


def test_a_blank_series_is_refused():
    with pytest.raises(InputError, match="blank"):
        PreparedSeries(TiltSeries(np.zeros((5, 32, 32)), np.arange(5)))


@pytest.mark.parametrize("name", ["particle", "section"])
def test_an_aligned_series_frees_its_views_without_waiting_for_the_collector(name):
    run_method(new_project(first := PreparedSeries(record(name))), first, "auto", None, Progress())  # loads the kernels
    gc.disable()
    try:
        prepared = PreparedSeries(record(name))
        run_method(new_project(prepared), prepared, "auto", None, Progress())
        views = weakref.ref(prepared.stack(1))
        del prepared
        assert views() is None
    finally:
        gc.enable()
