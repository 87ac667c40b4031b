import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tiltwright.io.angles import parse_angles, parse_range, read_angles
from tiltwright.model.errors import InputError

EXPECTED = [-60.5, -30.0, 0.25, 30.0]
seeded = settings(derandomize=True, max_examples=150, deadline=None, database=None)


@pytest.mark.parametrize(
    "text",
    [
        "-60.5\n-30\n0.25\n30",
        "\r\n -60.5\r\n\r\n-30\r\n0.25 \r\n+30\r\n\r\n",
        "-60.5\r-30\r0.25\r30\r\x1a",
        "Séries 12, taken 2024\nangle\n-60.5\n-30\n.25\n3e1",
        "# tilts\n-60.5 # first\n-30\n0.25\n30.\n# end",
        "1 -60.5\n2 -30\n3 0.25\n4 30",
        "0,-60.5\n1,-30\n2,0.25\n3,30",
        "-60.5\t3.1\n-30\t6.2\n0.25\t9.3\n30\t12.4",
        "dose,Tilt angle (deg),tilt index\n-1,-60.5,4\n2,-30,3\n3,0.25,9\n4,30,1",
        "index  angle (deg)  dose (e/A2)\n7 -60.5 -3\n9 -30 5\n4 0.25 1\n2 30 8",
        "a_1.tif, -60.5\na_2.tif, -30\na_3.tif, 0.25\na_4.tif, 30",
        "view,tilt angle,dose\n1,-60.5,\n2,-30,\n3,0.25,\n4,30,",
        "```\n-60.5\n-30\n0.25\n30\n```",
        "Tilt angles, sample 3, grid B\n1,-60.5\n2,-30\n3,0.25\n4,30",
        "Tilt angles, grid B\n1,-60.5\n2,-30\n3,0.25\n4,30",
        "t,n,where\n9:00,0,angle: -60.5\n9:01,1,angle: -30\n9:02,2,angle: 0.25\n9:03,3,angle: 30",
        "0 theta=-60.5 I=-7\n1 theta=-30 I=9\n2 theta=0.25 I=4\n3 theta=30 I=8",
        "0;Tilt: -60,5;flux: 7\n1;Tilt: -30;flux: 9\n2;Tilt: 0,25;flux: 4\n3;Tilt: 30;flux: 8",
        "0 angle: -60.5 x: -7\n1 angle: -30 x: 9\n2 angle: 0.25 x: 4\n3 angle: 30 x: 8",
        "-60.5 -30 0.25 30",
        "-60.5,-30,0.25,30",
        "[-60.5, -30, 0.25, 30]",
        "-60,5; -30; 0,25; 30;",
        "-60,5 -30,0 0,25 30,0",
        "-60,5\n-30\n0,25\n30",
        "Winkel\n-60,50\n-30,00\n0,25\n30,00",
        '"-60,5"\n"-30"\n"0,25"\n"30"',
        "sep=;\nNr;Winkel;Dosis\n1;-60,5;2,1\n2;-30;2,1\n3;0,25;2,2\n4;30;2,1\n;;",
        "\u221260.5°\n\u221230 °\n0.25°\n30 deg",
        "\u201360.5\n\xa0-30\n0.25\n30",
    ],
)
def test_a_list_as_people_type_it_reads_like_the_clean_one(tmp_path, text):
    (tmp_path / "a.txt").write_bytes(text.encode())
    assert read_angles(tmp_path / "a.txt")[0].tolist() == EXPECTED


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman", "cp1251"]
)
def test_any_encoding(tmp_path, encoding):
    (tmp_path / "a.tlt").write_bytes("Tilt (°)\r\n-60.5°\r\n-30°\r\n0.25°\r\n30°\r\n".encode(encoding))
    assert read_angles(tmp_path / "a.tlt")[0].tolist() == EXPECTED


def test_whole_degrees_from_zero_are_not_taken_for_an_index():
    assert parse_angles("1 0\n2 1\n3 2\n4 3", "a")[0].tolist() == [0, 1, 2, 3]
    assert parse_angles("0\n1\n2\n3", "a")[0].tolist() == [0, 1, 2, 3]
    assert parse_angles("file,angle\na7.tif,0\na8.tif,1\na9.tif,2", "a")[0].tolist() == [0, 1, 2]
    assert parse_angles("file,angle,dose\n,(°),e/A2\na,0,3.5\nb,1,7\nc,2,9", "a")[0].tolist() == [0, 1, 2]
    assert parse_angles("1,0\n2,20\n3,40\n4,60", "a")[0].tolist() == [0, 20, 40, 60]


def test_radians_are_converted_only_when_the_file_says_so():
    text = "\n".join(map(str, np.radians(EXPECTED)))
    with pytest.raises(InputError, match="may be radians"):
        parse_angles(text, "a")
    assert parse_angles(f"angle [rad]\n{text}", "a")[0] == pytest.approx(EXPECTED)
    assert parse_angles(f"degrees\n{text}", "a")[0] == pytest.approx(np.radians(EXPECTED))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tilts", "no numbers"),
        ("-60\n-3O\n0\n30", "Line 2"),
        ("-60\nnan\n0\n30", "Line 2"),
        ("1 -60\n2\n3 0\n4 30", "Line 2"),
        ("NaN\n-30\n0\n30", "Line 1"),
        ("(60.5)\n(30)\n0\n30", "Line 1"),
        ("view,angle,dose\n1,#REF!,3\n2,-30,6\n3,0,9", "Line 2"),
        ("view,angle\n1,\n2,\n3,", "'angle' of a.tlt holds no plain numbers"),
        ("1\t\n2\t\n3\t\n", "empty column"),
        ("1,,3.5\n2,,7.0\n3,,10.5", "empty column"),
        ("frame\n0\n1\n2", "only the column 'frame'"),
        ("101,at 0\n102,at 20\n103,at 40", "looks like a counter"),
        ("0,angle: 0\n1,angle: ?\n2,angle: 40", "looks like a counter"),
        ("1 0\n2 0\n3 0", "which holds the angles"),
        ("10 5\n20 9\n35 11", "which holds the angles"),
        ("-60,3\n-30,6\n0,9\n30,12", "decimal comma, or two columns"),
        ("-6000\n0\n6000", "no tilt angle"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_angles(text, "a.tlt")


def test_a_stage_that_keeps_turning_may_count_far_past_360():
    for angles in (7200 + np.arange(0, 180, 2), np.arange(100) * 137.5):
        assert parse_angles("\n".join(map(str, angles)), "a")[0].tolist() == angles.tolist()


def test_ranges():
    assert parse_range("-60:60:2", 61).tolist() == list(range(-60, 61, 2))
    assert (
        parse_range("60:\u221260:2", 61).tolist() == parse_range("60:-60:-2", 61).tolist() == list(range(60, -61, -2))
    )
    assert parse_range("0:20:7", 3).tolist() == [0, 7, 14]
    assert parse_range("0:180:0.3334", 541) == pytest.approx(np.arange(541) / 3)
    assert len(parse_range("0:180:0.1", 1800)) == 1801
    for text in ("0:60", "0:60:0", "a:b:c", "0:60:1e-9", "0:inf:1"):
        with pytest.raises(InputError):
            parse_range(text, 61)


@seeded
@given(
    st.lists(st.integers(-9000, 9000), min_size=3, max_size=30, unique=True).filter(lambda values: min(values) < -700),
    st.sampled_from([("\n", "."), ("\n", ","), (" ", "."), (";", ","), (",", "."), ("\t", ",")]),
    st.sampled_from(["", "Tilt angles\n"]),
    st.sampled_from(["", "°"]),
)
def test_written_angles_come_back(hundredths, marks, title, unit):
    between, decimal = marks
    text = title + between.join(f"{value / 100:.3f}{unit}".replace(".", decimal) for value in hundredths)
    assert parse_angles(text, "a")[0] == pytest.approx(np.array(hundredths) / 100)


@seeded
@given(st.text('0123456789-+.,;e \t\n"#°a[]', max_size=40))
def test_any_text_is_read_or_refused(text):
    try:
        assert np.isfinite(parse_angles(text, "a.tlt")[0]).all()
    except InputError as error:
        assert "a.tlt" in str(error)
