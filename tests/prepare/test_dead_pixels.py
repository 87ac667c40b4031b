import numpy as np
import pytest
from support.files import project_of, write_mrc
from support.shared import shared_path
from support.truth import simulated

from tiltwright import TiltSeries, open_series, reconstruct_volume
from tiltwright.model.progress import Progress
from tiltwright.prepare.dead_pixels import find_dead_pixels
from tiltwright.prepare.defects import fill_from_neighbours
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import needle, particle, section
from tiltwright.workflow.export import export_project
from tiltwright.workflow.watch.aligning import GrowingAlignment

ANGLES = np.arange(-60, 61, 6)
DEAD = np.zeros((64, 64), bool)
DEAD[20:22] = DEAD[:, 36] = DEAD[40:45, 24:28] = DEAD[50, 10] = DEAD[30:50, 50] = True


def record(phantom, shift=3, **options):
    return acquire(phantom, ANGLES, (64, 64), Stage(shift=shift), **options).series.data


def dead_in(data):
    dead = find_dead_pixels(TiltSeries(data), Progress())
    return np.zeros(data.shape[1:], bool) if dead is None else dead


@pytest.mark.parametrize("value", [0, 1200, 65535, np.nan, np.inf])
def test_dead_lines_and_clusters_are_found_and_filled_at_any_binning(value):
    clean = record(particle(64), bright_field=True, counts=20000)
    data = np.where(DEAD, np.float32(value), clean)
    data[7] = 0
    assert np.array_equal(dead_in(data), DEAD)
    repaired, whole = (PreparedSeries(TiltSeries(each, ANGLES)) for each in (data, clean))
    errors = (repaired.view(10) - whole.view(10))[DEAD]
    assert np.sqrt(np.mean(errors**2)) < 0.05 * whole.view(10).max()
    assert f"{DEAD.sum()} dead pixels, 2 whole rows and 1 whole column among them" in repaired.notes[1]


def test_a_dead_column_is_found_where_it_crosses_empty_space_or_few_counts():
    counts = np.random.default_rng(0).poisson(0.7, (21, 64, 64)).astype(np.float32)
    for data in (record(particle(64), counts=None), counts):
        data[:, :, 30] = 0
        assert np.array_equal(dead_in(data), np.tile(np.arange(64) == 30, (64, 1)))


def bordered(width):
    data = record(section(64), bright_field=True)
    return np.pad(data[:, width:-width, width:-width], [(0, 0), (width, width), (width, width)], constant_values=900)


REAL = {
    "vacuum": lambda: record(particle(64), counts=None),
    "vacuum beside an aligned needle": lambda: record(needle(64), shift=0, counts=None),
    "clipped vacuum": lambda: np.maximum(record(particle(64), shift=0) - 115, 0),
    "saturated beam": lambda: np.minimum(record(particle(64), shift=0, bright_field=True), 1700),
    "saturated specimen": lambda: np.minimum(record(needle(64), shift=0), 1200),
    "saturated core": lambda: np.minimum(record(needle(64), shift=0), 1700),
    "thin border": lambda: bordered(2),
    "wide border": lambda: bordered(9),
    "sparse counts": lambda: np.random.default_rng(0).poisson(record(particle(64)) / 1000),
    "one view repeated": lambda: np.repeat(record(particle(64))[:1], 21, axis=0),
}


@pytest.mark.parametrize("name", REAL)
def test_what_is_really_constant_is_not_dead(name):
    assert not dead_in(REAL[name]()).any()


@pytest.mark.parametrize("name", ["dust-eds/iron.tif", "dust-eds/silicon.tif", "needle/HAADF.mrc", "sternaspis/views"])
def test_real_series_have_no_dead_pixels(name):
    assert not dead_in(open_series(shared_path(f"data/{name}")).data).any()


def test_gaps_are_interpolated_but_a_missing_border_stays_even():
    ramp = np.add.outer(np.arange(64), 3 * np.arange(64)).astype(np.float32)
    view = ramp.copy()
    fill_from_neighbours(view, DEAD)
    assert view == pytest.approx(ramp, abs=1e-3)
    fill_from_neighbours(view, np.tile(np.arange(64) < 5, (64, 1)))
    assert (view[:, :5] == np.median(view[:, 5:])).all()


def test_the_repair_reaches_volumes_exports_and_a_watched_folder(tmp_path):
    clean = simulated("tiny").series
    data = clean.data.copy()
    data[:, :, 27] = 0
    series = open_series(write_mrc(tmp_path / "a.mrc", data), clean.angles)
    volume, expected = (reconstruct_volume(project_of(each)) for each in (series, clean))
    assert np.std(volume - expected) < 0.1 * np.std(expected)
    export_project(project_of(series), tmp_path / "out", "imod")
    between = (data[:, :, 26] + data[:, :, 28]) / 2
    assert open_series(tmp_path / "out/a_raw.mrc").data[:, :, 27] == pytest.approx(between)
    watched = GrowingAlignment()._prepared(series, range(len(series)), Progress())
    assert np.array_equal(watched.stack(1), PreparedSeries(series).stack(1))
