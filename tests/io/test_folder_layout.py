import mrcfile
import numpy as np
import pytest
import tifffile
from support.files import project_of, views, write_mdoc, write_mrc

from tiltwright.io.reading import open_series
from tiltwright.workflow.batch.finding import holds_many, series_in
from tiltwright.workflow.project.file import load_project, save_project

VIEWS = views(shape=(24, 18, 21))
FLAT, DARK = np.full((18, 21), 900, np.uint16), np.full((18, 21), 10, np.uint16)


def write_files(folder, files):
    for pattern, frames in files.items():
        for number, frame in enumerate(frames):
            (file := folder / pattern.format(number)).parent.mkdir(parents=True, exist_ok=True)
            tifffile.imwrite(file, frame, photometric="minisblack")


def assert_whole(series):
    for found, wanted in ((series.data, VIEWS), (series.flat, FLAT), (series.dark, DARK)):
        np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize(
    "files",
    [
        {"projections/{}.tif": VIEWS, "flats/{}.tif": [FLAT] * 30, "darks/all.tif": [[DARK] * 5]},
        {"Tomo/t{}.tif": VIEWS, "Flat_Before/t{}.tif": [FLAT - 5], "Flat_After/t{}.tif": [FLAT + 5]}
        | {"Dark_Before/t{}.tif": [DARK], "180deg/t{}.tif": VIEWS[:1]},
        {"rock_{:04d}.tif": VIEWS, "rockbak_{:04d}.tif": [FLAT] * 3, "rockdrk_{:04d}.tif": [DARK] * 3},
        {"tomo_{}.tif": VIEWS, "flat.tif": [[FLAT] * 5], "dark_ref.tif": [DARK], "gain_ref.tif": [np.ones((40, 40))]}
        | {"bad_pixels.tif": [DARK], "focus_{}.tif": VIEWS[:2]},
    ],
)
def test_a_scan_opens_with_its_flats_and_darks_and_so_does_its_project(tmp_path, files):
    write_files(tmp_path / "day/scan", files)
    series = open_series(tmp_path / "day/scan", "0:172.5:7.5")
    assert_whole(series)
    assert ("gain_ref.tif" in series.notices[0]) == ("gain_ref.tif" in files)
    save_project(project_of(series, series.unaligned()), tmp_path / "scan.tiltwright.json")
    assert_whole(load_project(tmp_path / "scan.tiltwright.json").series)
    assert not holds_many(tmp_path / "day/scan") and series_in(tmp_path / "day") == [tmp_path / "day/scan"]


def test_the_folder_of_views_alone_points_to_the_flats_beside_it(tmp_path):
    write_files(tmp_path, {"tomo/{}.tif": VIEWS, "flats/{}.tif": [FLAT]})
    series = open_series(tmp_path / "tomo")
    assert series.flat is None and f"To use them, open {tmp_path}" in series.notices[0]


def test_views_whose_names_begin_with_a_sign_are_no_strangers(tmp_path):
    write_files(tmp_path, {"p{}.tif": VIEWS[1:], "n1.tif": VIEWS[:1]})
    assert open_series(tmp_path).angles.tolist() == list(range(-1, 23))


def test_pixel_sizes_that_differ_between_views_are_named(tmp_path):
    sizes = [11.2, 10, 10, 10, 11.2]
    (tmp_path / "files").mkdir()
    for number, size in enumerate(sizes):
        mrcfile.write(tmp_path / f"files/{number}.mrc", VIEWS[number], voxel_size=size)
    records = np.zeros((5, 32), np.float32)
    records[:, 11] = sizes
    write_mrc(tmp_path / "fei.mrc", VIEWS[:5], extended=records.tobytes(), fields=[(128, "hh", 0, 32)])
    write_mrc(tmp_path / "ts.mrc", VIEWS[:5])
    write_mdoc(tmp_path / "ts.mdoc", range(0, 15, 3), each=lambda z: f"PixelSpacing = {sizes[z]}")
    for name in ("files", "fei.mrc", "ts.mrc"):
        (notice,) = open_series(tmp_path / name).notices
        assert "different pixel sizes" in notice and "views 1,5 are up to 12 % larger" in notice
    assert open_series(tmp_path / "files").pixel_size == 10
