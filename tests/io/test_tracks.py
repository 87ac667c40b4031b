import imodmodel
import numpy as np
import pytest
from imodmodel import ImodModel
from support.shared import shared_path

from tiltwright.io.tracks import read_tracks, write_tracks
from tiltwright.model.errors import InputError
from tiltwright.model.series import TiltSeries
from tiltwright.model.tracks import Tracks

SERIES = TiltSeries(np.zeros((3, 40, 60), np.uint8))
TRACKS = Tracks.found(np.array([[[-29.5, -19.5], [np.nan] * 2, [1.25, 2.5]], [[3, 4], [5, 6], [7, 8]]])).placed(
    1, 1, (5, 6)
)
TABLE = "track,view,x,y,fixed\n1,0,0.000,0.000,0\n1,2,30.750,22.000,0\n2,0,32.500,23.500,0\n2,1,34.500,25.500,1\n"
TABLE += "2,2,36.500,27.500,0\n"


def read(path, series=SERIES):
    return read_tracks(path, series)[0]


@pytest.mark.parametrize("name", ["a.fid", "a.csv", "a.tsv"])
@pytest.mark.parametrize("reversed_rows", [False, True])
def test_tracks_come_back_as_they_were_written(tmp_path, name, reversed_rows):
    series = SERIES.replace(imod_reverses_rows=reversed_rows)
    write_tracks(tmp_path / name, TRACKS, series)
    np.testing.assert_allclose(read(tmp_path / name, series).positions, TRACKS.positions)


def test_the_first_pixel_is_at_zero_in_a_table_and_at_a_half_in_a_model(tmp_path):
    write_tracks(tmp_path / "a.csv", TRACKS, SERIES)
    assert (tmp_path / "a.csv").read_text() == TABLE
    for reversed_rows, y in ((False, 0.5), (True, 39.5)):
        write_tracks(tmp_path / "a.fid", TRACKS, SERIES.replace(imod_reverses_rows=reversed_rows))
        points = imodmodel.read(tmp_path / "a.fid")
        assert points[["x", "y", "z"]].iloc[0].tolist() == [0.5, y, 0]
        assert points["contour_id"].tolist() == [0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    "saved",
    [
        TABLE.replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ",").encode(),
        ("Beads of Monday\n\n" + TABLE.replace("track,view,x,y", "Track,View,X (px),Y (px)")).encode(),
        "".join(",".join(line.split(",")[::-1]) + "\n" for line in TABLE.splitlines()).encode(),
        TABLE.replace(",0\n", ",FALSE\n").replace(",1\n", ",TRUE\n").encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "a.csv").write_bytes(saved)
    np.testing.assert_allclose(read(tmp_path / "a.csv").positions, TRACKS.positions)
    assert np.array_equal(read(tmp_path / "a.csv").fixed, TRACKS.fixed)


def test_an_empty_column_of_fixed_means_none(tmp_path):
    (tmp_path / "a.csv").write_text(TABLE.replace(",0\n", ",\n").replace(",1\n", ",\n"))
    assert read(tmp_path / "a.csv").seen.sum() == 5
    assert not read(tmp_path / "a.csv").fixed.any()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", TABLE.replace("view", "z"), "column called view"),
        ("a.csv", TABLE + "2,3,1,1,0\n", "Line 7 .* view 3.* 0 to 2"),
        ("a.csv", TABLE + "2,2,1,1,0\n", "Line 7 .* second point"),
        ("a.csv", TABLE + "3,2,9000,1,0\n", "Line 7 .* outside"),
        ("a.fid", TABLE, "not an IMOD model"),
        ("a.xf", TABLE, "no kind of landmark file"),
    ],
)
def test_a_wrong_file_is_explained(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


def test_a_model_of_another_series_or_cut_short_is_refused(tmp_path):
    write_tracks(tmp_path / "a.fid", TRACKS, SERIES)
    with pytest.raises(InputError, match="3 views of 40 x 60"):
        read(tmp_path / "a.fid", TiltSeries(np.zeros((3, 60, 40))))
    (tmp_path / "a.fid").write_bytes((tmp_path / "a.fid").read_bytes()[:-30])
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path / "a.fid")


def test_a_model_on_a_binned_prealigned_stack_is_brought_back_to_the_raw_views(tmp_path):
    path, raw = tmp_path / "a.fid", TiltSeries(np.zeros((3, 80, 120)))
    write_tracks(path, TRACKS, SERIES)
    (tmp_path / "a.prexg").write_text("1 0 0 1 10 -4\n" * 3)
    np.testing.assert_allclose(read(path).positions, TRACKS.positions)  # ours say that they are on the raw stack
    model = ImodModel.from_file(path)
    model.header.name = "IMOD-NewModel"
    model.to_file(path)
    tracks, notes = read_tracks(path, raw)
    np.testing.assert_allclose(tracks.positions, 2 * TRACKS.positions - [10, -4])
    assert "binned by 2" in notes[0] and "a.prexg" in notes[1]


def test_a_model_from_3dmod_whose_contours_are_no_tracks_is_refused():
    path = shared_path("data/formats/imod/two_contour_example.mod")
    header = ImodModel.from_file(path).header
    with pytest.raises(InputError, match=r"Contour 1 .* second point"):
        read(path, TiltSeries(np.zeros((header.zmax, header.ymax, header.xmax), np.uint8)))
