import numpy as np
import pytest
from support.shared import shared_path
from support.truth import aligned, simulated, true_error

import tiltwright
from tiltwright.model.messages import kind_of
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.phantom import Phantom
from tiltwright.simulate.specimens import particle, section


@pytest.mark.parametrize("name", ["particle", "section"])
def test_one_click_aligns(name):
    project, _ = aligned(name)
    assert true_error(name, project.alignment) < 0.08
    assert project.assessment.verdict == "good"


@pytest.mark.parametrize("name", ["particle", "section"])
def test_threads_do_not_change_the_result(name, monkeypatch):
    alone = aligned(name)[0].alignment
    monkeypatch.setenv("TILTWRIGHT_THREADS", "3")
    np.testing.assert_allclose(tiltwright.align_series(simulated(name).series).alignment.xf, alone.xf, atol=1e-3)


def test_a_files_wrong_axis_is_overruled_with_a_note():
    series = simulated("small section").series.replace(axis=14.0, sources={"axis": "the header"})
    project = tiltwright.align_series(series)
    assert project.alignment.axis == pytest.approx(-14, abs=0.3)
    assert "doubt" in map(kind_of, project.step.notes)


@pytest.mark.parametrize("count", [2, 8])
def test_a_cluster_of_separate_particles_is_aligned_as_one_body(count):
    places = np.random.default_rng(count).uniform(-1, 1, (count, 3)) * [22, 30, 22]
    balls = [particle(96, seed, 0.1).balls + np.pad(place, (0, 2)) for seed, place in enumerate(places)]
    taken = acquire(Phantom(np.vstack(balls)), np.arange(-70, 71, 5), (96, 96), Stage(axis=12, shift=4))
    assert alignment_error(tiltwright.align_series(taken.series).alignment, taken.truth, places) < 0.1


def test_gold_is_used_where_there_is_some():
    stage = Stage(axis=10, shift=6, rotation=0.3, tilt=0.3)
    taken = acquire(section(256, 5, beads=25), np.arange(-60, 61, 4), (256, 256), stage, bright_field=True)
    project = tiltwright.align_series(taken.series)
    assert project.step.tracks.diameter == pytest.approx(5, abs=1)
    assert alignment_error(project.alignment, taken.truth, box_of_points((95, 95, 19))) < 0.08


def test_the_real_needle_is_aligned_about_its_near_horizontal_axis():
    project = tiltwright.align_series(tiltwright.open_series(shared_path("data/needle/HAADF.mrc")))
    assert project.assessment.verdict == "good"
    assert project.alignment.axis == pytest.approx(-87.5, abs=1)
