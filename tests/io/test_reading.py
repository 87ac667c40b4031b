"""Where angles, axis and pixel size come from: the user, lists beside the series, .mdoc files and file names."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from support.files import ANGLES, views, write_mdoc, write_mrc

from tiltwright.io.file_names import angles_in_names
from tiltwright.io.imod import tlt_text
from tiltwright.io.reading import browse_series, open_series
from tiltwright.model.errors import InputError

DOSE_SYMMETRIC = [0.0, 20.0, -20.0, 40.0, -40.0]


@pytest.fixture
def stack(tmp_path):
    return write_mrc(tmp_path / "ts.mrc", views())


def write_folder(folder, names, write=tifffile.imwrite):
    folder.mkdir(exist_ok=True)
    for name, view in zip(names, views(), strict=True):
        write(folder / name, view)
    return folder


def test_the_users_values_win_and_say_so(stack):
    stack.with_suffix(".rawtlt").write_text("not even a list")
    write_mdoc(stack.with_name("ts.mrc.mdoc"), ANGLES)
    for angles in ("0:40:10", [0, 10, 20, 30, 40], "0, 10, 20, 30, 40"):
        series = open_series(stack, angles, axis=3, pixel_size=9)
        assert (series.angles.tolist(), series.axis, series.pixel_size) == ([0, 10, 20, 30, 40], 3, 9)
        assert set(series.sources.values()) == {"given by the user"}
        assert series.notices == ("Your angles, which are used, and those in ts.mrc.mdoc differ by up to 40.0°.",)
    assert not open_series(stack, ANGLES).notices


def test_a_wrong_count_names_both_files_but_still_lets_a_viewer_open(stack):
    stack.with_suffix(".rawtlt").write_text(tlt_text(ANGLES[:4]))
    with pytest.raises(InputError, match=r"ts\.rawtlt has 4 angles but ts\.mrc has 5 views"):
        open_series(stack)
    series = browse_series(stack)
    assert series.angles is None
    assert "4 angles" in series.notices[0]


@pytest.mark.parametrize(
    ("other", "how"), [(DOSE_SYMMETRIC, "different order"), (-ANGLES, "opposite signs"), (ANGLES + 3, "up to 3.0°")]
)
def test_sources_that_disagree_are_named(stack, other, how):
    stack.with_suffix(".rawtlt").write_text(tlt_text(ANGLES))
    write_mdoc(stack.with_name("ts.mrc.mdoc"), other)
    series = open_series(stack)
    assert series.angles.tolist() == ANGLES.tolist()
    assert all(words in series.notices[0] for words in ("ts.rawtlt", "ts.mrc.mdoc", how))


def test_an_earlier_result_beside_the_stack_is_not_taken_for_the_recorded_angles(stack):
    write_mdoc(stack.with_name("ts.mdoc"), ANGLES)
    stack.with_suffix(".tlt").write_text(tlt_text(ANGLES + 1))
    stack.with_suffix(".tiltwright.json").touch()
    series = open_series(stack)
    assert series.angles.tolist() == ANGLES.tolist()
    assert stack.with_suffix(".tlt") not in series.files


def test_a_list_called_angles_counts_only_beside_a_single_stack(stack):
    stack.with_name("angles.txt").write_text(tlt_text(ANGLES))
    assert open_series(stack).sources["angles"] == "angles.txt"
    write_mrc(stack.with_name("other.mrc"), views())
    assert open_series(stack).angles is None


@pytest.mark.parametrize("opened", ["ts.mrc", "ts.mrc.mdoc"])
def test_mdoc_beside_a_binned_stack_in_dose_symmetric_order(stack, opened):
    write_mdoc(stack.with_name("ts.mrc.mdoc"), DOSE_SYMMETRIC, general="ImageSize = 42 36")
    series = open_series(stack.with_name(opened))
    assert (series.name, series.angles.tolist(), series.axis, series.pixel_size) == ("ts", DOSE_SYMMETRIC, 85.3, 5.0)


@pytest.mark.parametrize(("title", "axis"), [(-174.0, 84.0), (-6.0, -6.0), (6.0, -6.0), (33.0, None)])
def test_tomography_5_axis(stack, title, axis):
    write_mdoc(
        stack.with_name("ts.mdoc"), ANGLES, f"TiltAxisAngle = {title}  Binning = 1", each=lambda _: "RotationAngle = 84"
    )
    assert open_series(stack).axis == axis


def test_mdoc_that_lists_one_file_a_tilt(tmp_path):
    names = [f"{letter}.tif" for letter in "edcba"]
    folder = write_folder(tmp_path / "frames", names)
    mdoc = write_mdoc(folder / "ts.mdoc", DOSE_SYMMETRIC, each=lambda z: rf"SubFramePath = D:\DATA\{names[z]}")
    for path, name in ((mdoc, "ts"), (folder, "frames")):
        series = open_series(path)
        assert np.array_equal(series.data, views())
        assert (series.name, series.angles.tolist()) == (name, DOSE_SYMMETRIC)
        assert series.axis == -85.3  # IMOD reads a TIFF upside down
    (folder / "c.tif").unlink()
    with pytest.raises(InputError, match=r"lists c\.tif, which is missing"):
        open_series(mdoc)


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        (".tif", tifffile.imwrite),
        (".png", lambda path, view: Image.fromarray(view).save(path)),
        (".mrc", lambda path, view: write_mrc(path, view[None])),
    ],
)
def test_a_folder_is_in_natural_order_and_ignores_clutter(tmp_path, suffix, write):
    folder = write_folder(tmp_path / "run.2", [f"v{number}{suffix}" for number in (1, 2, 9, 10, 11)], write)
    for clutter in (f"._v1{suffix}", "Thumbs.db", "notes.txt"):
        (folder / clutter).write_text("12 things")
    series = open_series(folder)
    assert np.array_equal(series.data, views())
    assert (series.name, series.angles) == ("run.2", None)


def test_a_folder_with_angles_in_its_names_and_with_flats(tmp_path):
    folder = write_folder(tmp_path / "ts", [f"ts_01_{z:03}_{angle}.tif" for z, angle in enumerate(DOSE_SYMMETRIC)])
    for name, level in (("flat_1", 100), ("flat_2", 200), ("dark_1", 3)):
        tifffile.imwrite(folder / f"{name}.tif", np.full((18, 21), level, np.uint16))
    series = open_series(folder)
    assert (series.angles.tolist(), series.flat[0, 0], series.dark[0, 0]) == (DOSE_SYMMETRIC, 150, 3)


@pytest.mark.parametrize(
    ("names", "angles"),
    [
        (["a_001[-2.00]_EER", "a_002[0.00]_EER", "a_003[2.00]_EER"], [-2, 0, 2]),
        (["tilt-10", "tilt0", "tilt+10"], [-10, 0, 10]),
        (["1_0deg", "2_45deg", "3_90deg"], [0, 45, 90]),
        (["img-1", "img-2", "img-3"], None),
        (["tilt-1", "tilt-2", "tilt-3"], None),
        (["scan.001", "scan.002", "scan.003"], None),
        (["run_2.001", "run_2.002", "run_2.003"], None),
        (["at 10.15.07", "at 10.16.09", "at 10.17.30"], None),
        (["a_1.5_-3", "a_12.5_0", "a_23.5_3"], None),
    ],
)
def test_only_what_is_written_like_an_angle_is_taken_from_names(names, angles):
    found = angles_in_names(names)
    assert (None if found is None else found.tolist()) == angles


def test_names_that_hold_only_an_angle_sort_by_its_signed_value(tmp_path):
    series = open_series(write_folder(tmp_path / "ts", [f"tilt_{angle:g}.tif" for angle in ANGLES]))
    assert np.array_equal(series.data, views())
    assert series.angles.tolist() == ANGLES.tolist()


def test_a_sorted_list_does_not_override_the_angles_that_each_view_carries(tmp_path):
    folder = write_folder(tmp_path / "ts", [f"{z}_{angle}.tif" for z, angle in enumerate(DOSE_SYMMETRIC)])
    (folder / "ts.rawtlt").write_text(tlt_text(ANGLES))
    series = open_series(folder)
    assert series.angles.tolist() == DOSE_SYMMETRIC
    assert "different order" in series.notices[0]


def test_a_view_of_another_size_is_named(tmp_path):
    folder = write_folder(tmp_path / "ts", [f"{z}.tif" for z in range(5)])
    tifffile.imwrite(folder / "0.tif", np.zeros((9, 9), np.uint16))
    with pytest.raises(InputError, match=r"0\.tif is 9 x 9 pixels, but the other views are 18 x 21"):
        open_series(folder)


@pytest.mark.parametrize("each", [lambda z: "", lambda z: f"PieceCoordinates = 0 0 {z}"])
def test_a_montage_of_one_piece_is_a_tilt_series(stack, each):
    write_mdoc(stack.with_name("ts.mrc.mdoc"), ANGLES, general="Montage = 1", each=each)
    assert open_series(stack).angles.tolist() == ANGLES.tolist()


@pytest.mark.parametrize("each", [lambda z: "", lambda z: f"PieceCoordinates = {900 * (z % 3)} 0 {z // 3}"])
def test_several_pieces_a_tilt_are_a_montage(stack, each):
    write_mdoc(stack.with_name("ts.mrc.mdoc"), [0, 0, 0, 3, 3], general="Montage = 1", each=each)
    with pytest.raises(InputError, match="montage"):
        open_series(stack)
