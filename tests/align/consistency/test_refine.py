import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from support.truth import SIZE, simulated, true_error

from tiltwright.align.consistency.refine import refine
from tiltwright.align.consistency.settings import ConsistencySettings
from tiltwright.align.start import coarse_start
from tiltwright.model.errors import Cancelled
from tiltwright.model.progress import Progress
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.prepare.settings import PreparationSettings


def run(series, start=None, preparation=None, progress=None, **settings):
    prepared = PreparedSeries(series, preparation)
    start = start or coarse_start(prepared, prepared.unaligned(), Progress())
    return refine(prepared, start, ConsistencySettings(**settings), progress or Progress())


@cache
def refined(name):
    return run(simulated(name).series)


@pytest.mark.parametrize(
    ("name", "bound"),
    [
        ("particle", 0.06),
        ("wandering", 0.06),
        ("needle", 0.06),
        ("full turn", 0.06),
        ("wrong tilts", 0.15),
        ("section", 0.06),
        ("lamella", 0.06),
    ],
)
def test_the_geometry_is_found_to_a_small_fraction_of_a_pixel(name, bound):
    assert true_error(name, refined(name).alignment) < bound
    assert not refined(name).alignment.excluded.any()


def test_only_parameters_that_scatter_are_freed():
    free = {name: refined(name).last.priors.is_free for name in ("particle", "wrong tilts")}
    assert [free["particle"](name) for name in ("rotation", "magnification")] == [True, True]
    assert free["wrong tilts"]("tilt")
    assert np.std(refined("wrong tilts").alignment.rotations) < 0.03
    assert np.std(refined("particle").alignment.tilts - simulated("particle").series.angles) < 0.05


def test_a_slabs_thickness_and_pretilt_are_measured_and_its_tilts_keep_their_mean():
    found = refined("lamella")
    assert found.pretilt == pytest.approx(10, abs=1)
    assert found.thickness == pytest.approx(0.2 * SIZE, rel=0.2)
    assert found.alignment.tilts.mean() == pytest.approx(simulated("lamella").series.angles.mean())


def test_fixed_parameters_stay_as_they_were():
    start = simulated("particle").truth.with_axis(34).shifted([0.5, 0])
    fixed = dict.fromkeys(("rotation", "magnification", "tilt"), "fixed")
    found = run(simulated("particle").series, start, refine_axis=False, **fixed).alignment
    assert found.rotations == pytest.approx(start.rotations, abs=1e-3)
    assert found.magnifications == pytest.approx(start.magnifications, abs=1e-5)
    assert found.tilts == pytest.approx(start.tilts, abs=1e-3)


def test_a_foreign_view_is_excluded_and_a_stray_one_brought_back():
    taken, moves = simulated("section"), np.zeros((41, 2))
    data = taken.series.data.copy()
    data[12], moves[28] = simulated("lamella").series.data[20], (11, -7)
    found = run(taken.series.replace(data=data), taken.truth.shifted(moves))
    assert found.rejected.tolist() == [12]
    assert true_error("section", found.alignment) < 0.08


def test_the_order_of_the_file_and_the_unit_of_its_values_do_not_matter():
    taken = simulated("particle")
    order = np.argsort(abs(taken.series.angles - 0.5))
    series = taken.series.replace(data=1e-10 * taken.series.data[order], angles=taken.series.angles[order])
    assert true_error("particle", run(series).alignment, taken.truth.of_views(order)) < 0.06


def test_views_beyond_one_solve_join_in_batches():
    found = run(simulated("many views").series)
    assert true_error("many views", found.alignment) < 0.1
    assert np.isfinite(found.uncertainty).all()


def test_a_region_keeps_a_moving_part_out_of_the_fit():
    taken = simulated("section")
    data = taken.series.data.copy()
    data[::2, :40] = np.roll(data[::2, :40], 2, axis=2)
    found = run(
        taken.series.replace(data=data), taken.truth.shifted([0.3, 0]), PreparationSettings(region=(-64, 64, -4, 64))
    )
    assert true_error("section", found.alignment) < 0.15


def test_it_streams_ever_better_alignments_and_can_be_stopped():
    errors = []

    def listen(update):
        if update.alignment is not None:
            errors.append(true_error("section", update.alignment))
        if len(errors) == 3:
            progress.cancel()

    progress = Progress(listen)
    with pytest.raises(Cancelled):
        run(simulated("section").series, progress=progress)
    assert errors[2] < errors[1] < errors[0] and errors[2] < 0.2


def test_every_run_gives_the_same_alignment_on_any_number_of_cores(tmp_path):
    series = simulated("small section").series
    np.savez(tmp_path / "series.npz", data=series.data, angles=series.angles)
    script = (
        "import numpy, tiltwright; series = tiltwright.TiltSeries(**numpy.load('series.npz'));"
        "print(tiltwright.align_series(series, 'consistency').alignment.xf.tolist())"
    )
    settings = ({"PYTHONHASHSEED": each, "TILTWRIGHT_THREADS": each} for each in "13")
    first, second = (
        subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | each)
        for each in settings
    )
    assert first == second
