from functools import cache

import numpy as np
import pytest
from support.compact import SIZE, error, knobbly, knobbly_series, result_of
from support.notes import doubts

from tiltwright.align.correlation import CorrelationSettings, align_by_correlation
from tiltwright.align.mass.method import align_by_mass
from tiltwright.align.mass.paths import CentrePaths, centre_paths, equalising_windows, moves_onto_orbits
from tiltwright.align.mass.profiles import match_profiles
from tiltwright.align.mass.settings import MassSettings
from tiltwright.model.alignment import orbit_basis
from tiltwright.model.arrays import centred
from tiltwright.model.errors import Cancelled, UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.phantom import Phantom
from tiltwright.simulate.specimens import needle, section

ANGLES = np.arange(-72, 73, 4)


@cache
def with_neighbour():
    """A heavy neighbour at y = 14 is in view only at high tilt."""
    phantom = Phantom(np.vstack([knobbly().balls, [70, 14, -10, 7, 3.0]]))
    return acquire(phantom, ANGLES, (SIZE, SIZE), Stage(axis=3.0, shift=5.0))


@pytest.mark.parametrize("axis", [40.0, -87.0])
def test_aligns_raw_views_at_any_axis(axis):
    taken = knobbly_series(axis)
    found = result_of(align_by_mass, MassSettings(), taken.series).alignment
    assert error(found, taken.truth) < 0.1
    assert found.axis == pytest.approx(axis, abs=0.4)


def test_slices_beat_the_global_centre_and_correlation_when_mass_enters_the_view():
    taken = with_neighbour()
    series = taken.series.replace(axis=3.0)
    assert error(result_of(align_by_mass, MassSettings(), series).alignment, taken.truth) < 0.1
    assert error(result_of(align_by_mass, MassSettings(centre="global"), series).alignment, taken.truth) > 1
    assert error(result_of(align_by_correlation, CorrelationSettings(), series).alignment, taken.truth) > 0.3


def test_the_global_centre_is_enough_for_an_isolated_particle():
    taken = knobbly_series()
    found = result_of(align_by_mass, MassSettings(centre="global"), taken.series.replace(axis=0.0)).alignment
    assert error(found, taken.truth) < 0.15


def test_slices_that_the_neighbour_enters_are_not_chosen():
    taken = with_neighbour()
    paths = centre_paths(PreparedSeries(taken.series), taken.truth, MassSettings(), Progress())
    assert paths.chosen.sum() > 15
    assert not paths.chosen[abs(paths.heights - 14) < 6].any()


def test_a_wrong_axis_is_corrected_in_a_chain():
    taken = knobbly_series()
    start = taken.truth.with_axis(2.0).shifted(np.random.default_rng(0).uniform(-2, 2, (len(ANGLES), 2)))
    found = align_by_mass(PreparedSeries(taken.series), start, MassSettings(), Progress()).alignment
    assert abs(found.axis) < 0.3
    assert error(found, taken.truth) < 0.1


def test_a_needle_that_runs_out_of_the_view():
    taken = acquire(needle(SIZE), ANGLES, (SIZE, SIZE), Stage(axis=20.0, shift=5.0))
    assert error(result_of(align_by_mass, MassSettings(), taken.series.replace(axis=20.0)).alignment, taken.truth) < 0.2


def test_file_order_and_excluded_views_do_not_matter():
    taken, order = knobbly_series(), np.random.default_rng(0).permutation(len(ANGLES))
    data = taken.series.data[order].copy()
    data[5] = np.roll(data[5], 40, axis=1)
    prepared = PreparedSeries(taken.series.replace(data=data, angles=ANGLES[order], axis=0.0))
    found = align_by_mass(prepared, prepared.unaligned().excluding([5]), MassSettings(), Progress()).alignment
    assert error(found, taken.truth.from_xf(taken.truth.xf[order], ANGLES[order])) < 0.1


def test_a_slab_is_refused():
    taken = acquire(section(SIZE), np.arange(-60, 61, 6), (SIZE, SIZE), Stage(shift=3.0), bright_field=True)
    with pytest.raises(UnsuitableMethodError, match="correlation"):
        result_of(align_by_mass, MassSettings(), taken.series.replace(axis=0.0))


def test_can_be_cancelled():
    prepared, progress = PreparedSeries(knobbly_series().series), Progress()
    progress.cancel()
    with pytest.raises(Cancelled):
        align_by_mass(prepared, knobbly_series().truth, MassSettings(), progress)


def test_profiles_match_to_a_fraction_of_a_row_despite_extra_mass_in_some():
    shifts, rows = np.random.default_rng(0).uniform(-9, 9, 30), centred(120)
    profiles = np.exp(-(((rows - shifts[:, None]) / 14) ** 2))
    profiles[:6] += 0.5 * np.exp(-(((rows - shifts[:6, None] - 12) / 3) ** 2))
    assert match_profiles(profiles, 30, Progress()) == pytest.approx(shifts.mean() - shifts, abs=0.03)


def test_the_window_has_the_properties_that_the_paper_asks_for():
    x = centred(200)
    across = np.maximum(1 - (x / 30) ** 2, 0) + np.outer([0, 0.1, 0.4], np.exp(-(((x - 75) / 8) ** 2)))
    windows = equalising_windows(across)
    assert ((windows >= 0) & (windows <= 1)).all()
    assert (np.diff(windows[:, 100:]) <= 0).all() and (np.diff(windows[:, :100]) >= 0).all()
    assert np.sum(across * windows, axis=1) == pytest.approx(across[0].sum(), rel=1e-3)


def test_the_moves_are_the_papers_least_squares_solution():
    centres, basis = np.random.default_rng(0).normal(size=(5, len(ANGLES))), orbit_basis(ANGLES)
    paths = CentrePaths(centred(5), ANGLES, centres, centres**2, np.ones(5), np.ones(5, bool))
    off_orbit = basis @ np.linalg.pinv(basis) - np.eye(len(ANGLES))
    expected = np.linalg.lstsq(np.vstack([off_orbit] * 5), -(centres @ off_orbit).ravel(), rcond=1e-9)[0]
    assert moves_onto_orbits(paths) == pytest.approx(expected, abs=1e-6)


def test_shifts_found_on_binned_oblong_views_are_in_raw_pixels():
    taken = acquire(knobbly(), ANGLES, (81, 110), Stage(axis=80.0, shift=6.0))
    prepared = PreparedSeries(taken.series.replace(axis=80.0), PreparationSettings(binning=2))
    assert error(align_by_mass(prepared, prepared.unaligned(), MassSettings(), Progress()).alignment, taken.truth) < 0.2


def test_noise_is_refused():
    noise = np.random.default_rng(0).normal(100, 5, (len(ANGLES), SIZE, SIZE))
    with pytest.raises(UnsuitableMethodError):
        result_of(align_by_mass, MassSettings(), knobbly_series().series.replace(data=noise, axis=0.0))


def test_a_run_that_ends_on_its_largest_turn_of_the_axis_asks_for_another():
    series = knobbly_series(40.0).series
    near, far = (result_of(align_by_mass, MassSettings(), series.replace(axis=axis)) for axis in (38.0, 25.0))
    assert 31 <= far.alignment.axis <= 34 and doubts(far)
    assert not doubts(near)
