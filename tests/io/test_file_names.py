"""Angles and order from the names of a folder's files."""

import numpy as np
import pytest
import tifffile

from tiltwright.io.file_names import angles_in_names
from tiltwright.io.reading import open_files, open_series

ANGLES = [-15, -10, -5, 0, 5, 10, 15]


def write_views(folder, names):
    """Each view's value is its place in `names`."""
    for place, name in enumerate(names):
        tifffile.imwrite(folder / f"{name}.tif", np.full((4, 4), place, np.uint8))
    return folder


def signed(minus, plus):
    return lambda angle: f"rod{minus if angle < 0 else plus}{abs(angle):02}"


@pytest.mark.parametrize(
    "name",
    [
        "rod{:+.2f}".format,
        "rod{:+03}deg".format,
        "rod{}".format,
        "rod-{}".format,
        "Grid2{:+}".format,
        signed("n", "p"),
        signed("_M", "_P"),
        signed("_neg", "_pos"),
        signed("_minus_", "_plus_"),
        signed("\u2212", ""),
        signed("-", "_"),
        lambda angle: signed("_m", "_p")(angle) + "p0",
    ],
)
def test_signs_give_the_angles_and_the_order(tmp_path, name):
    folder = write_views(tmp_path, map(name, ANGLES))
    for series in (open_series(folder), open_files(sorted(folder.iterdir()))):
        assert series.angles.tolist() == ANGLES
        assert series.data[:, 0, 0].tolist() == list(range(7))
        assert not series.notices


@pytest.mark.parametrize(
    ("names", "angles"),
    [
        (["t_m12p5", "t_p0p0", "t_p12p5"], [-12.5, 0, 12.5]),
        (["s1n10", "s1p00", "s1p10"], [-10, 0, 10]),
        (["rod-0deg", "rod-45deg", "rod-90deg"], [0, 45, 90]),
        (["img0", "img-1", "img-2", "img-3"], None),
        (["scan1", "scan2", "overview-5"], None),
    ],
)
def test_a_hyphen_or_a_letter_is_a_sign_only_where_the_names_show_it(names, angles):
    found = angles_in_names(names)
    assert (None if found is None else found.tolist()) == angles


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["rod-10", "rod+00", "rod+10_again2"], "order is in doubt"),
        (["rod_-10", "rod_0", "rod_10 (2)"], "order is in doubt"),
        (["rod_-30", "rod_-20", "rod_-10"], "order is in doubt"),
        (["rod_neg10", "rod_zero", "rod_pos10"], "order is in doubt"),
        (["rod_10-", "rod_0", "rod_10"], "order is in doubt"),
        (["rod-20deg", "rod-40deg", "rod-60deg"], "not read as a minus sign"),
    ],
)
def test_signs_that_may_have_been_missed_get_a_notice(tmp_path, names, words):
    assert words in open_series(write_views(tmp_path, names), [-10, 0, 10]).notices[0]


@pytest.mark.parametrize("pattern", ["view-{}", "tilt-{}", "focus_-3um_{}", "2024-05-1{}_scan"])
def test_a_counter_after_a_hyphen_or_a_shared_negative_number_gets_none(tmp_path, pattern):
    assert not open_series(write_views(tmp_path, [pattern.format(count) for count in (1, 2, 3)])).notices
