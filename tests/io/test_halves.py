import mrcfile
import numpy as np
import pytest
import tifffile
from support.files import project_of, views, write_mdoc

from tiltwright.io.file_names import angles_in_names
from tiltwright.io.reading import open_series
from tiltwright.model.errors import InputError
from tiltwright.workflow.batch.finding import series_in
from tiltwright.workflow.project.file import load_project, save_project

ANGLES = [0.0, 3.0, -3.0, -6.0, 6.0]
VIEWS = views("float32")
MOVIES = [f"ts_{z + 1:03d}_{angle:.1f}" for z, angle in enumerate(ANGLES)]


def corrected(folder, sum_name, even="{}_EVN", odd="{}_ODD", movie=".eer"):
    for view, name in zip(VIEWS, map(sum_name, MOVIES), strict=True):
        files = {"{}": view, even: view / 4, odd: 3 * view / 4, "{}_PS": view[:16, :16]}
        for pattern, image in files.items():
            (file := folder / f"{pattern.format(name)}.mrc").parent.mkdir(exist_ok=True)
            mrcfile.write(file, image)
    return write_mdoc(folder / "ts.mrc.mdoc", ANGLES, each=lambda z: f"SubFramePath = X:\\f\\{MOVIES[z]}{movie}")


def assert_whole(series):
    assert series.angles.tolist() == ANGLES
    np.testing.assert_array_equal(
        [series.data[:], *(half[:] for half in series.halves)], [VIEWS, VIEWS / 4, 3 * VIEWS / 4]
    )


@pytest.mark.parametrize(
    ("sum_name", "halves"),
    [
        (lambda movie: movie.replace(".", "_"), ()),
        (lambda movie: movie, ("even/{}", "odd/{}")),
        (lambda movie: f"{movie}_aligned", ("{}_even", "{}_odd")),
    ],
)
def test_a_motion_corrected_folder_opens_with_its_halves_and_so_does_its_project(tmp_path, sum_name, halves):
    mdoc = corrected(tmp_path, sum_name, *halves)
    for path in (tmp_path, mdoc):
        series = open_series(path)
        assert_whole(series)
        save_project(project_of(series, series.unaligned()), tmp_path / "out/ts.tiltwright.json")
        assert_whole(load_project(tmp_path / "out/ts.tiltwright.json").series)
    mdoc.unlink()
    assert_whole(open_series(tmp_path))


def test_the_sums_win_over_the_movies_beside_them(tmp_path):
    corrected(tmp_path, lambda movie: movie.replace(".", "_"), movie=".tif")
    for movie in MOVIES:
        tifffile.imwrite(tmp_path / f"{movie}.tif", VIEWS)
    assert_whole(open_series(tmp_path))


def test_halves_that_are_missing_or_of_another_size_are_named(tmp_path):
    corrected(tmp_path, str)
    mrcfile.write(tmp_path / "ts_002_3.0_EVN.mrc", VIEWS[0, :8], overwrite=True)
    with pytest.raises(InputError, match=r"ts_002_3\.0_EVN\.mrc has the shape"):
        open_series(tmp_path).halves[0][1]
    (tmp_path / "ts_003_-3.0_ODD.mrc").unlink()
    series = open_series(tmp_path)
    assert len(series) == 5 and series.halves is None and "ts_003_-3.0.mrc has none" in series.notices[0]
    for name in ("ts_003_-3.0.mrc", "ts.mrc.mdoc"):
        (tmp_path / name).unlink()
    assert open_series(tmp_path).angles.tolist() == [0, 3, -6, 6]


def test_the_halves_of_a_stack_are_no_series_of_their_own(tmp_path):
    for ending, share in (("", 1), ("_EVN", 1 / 4), ("_ODD", 3 / 4)):
        mrcfile.write(tmp_path / f"ts{ending}.mrc", share * VIEWS)
    assert_whole(open_series(tmp_path / "ts.mrc", ANGLES))
    assert series_in(tmp_path) == [tmp_path / "ts.mrc"]


def test_the_decimal_points_that_relion_took_out_of_the_names_are_read():
    assert angles_in_names(["ts_001_0_01", "ts_002_2_99", "ts_003_-2_99"]).tolist() == [0.01, 2.99, -2.99]
    assert angles_in_names(["ts_001_0_1", "ts_002_3_1", "ts_003_-3_1"]).tolist() == [0, 3, -3]
