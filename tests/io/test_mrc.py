import pickle
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.files import ANGLES, views, write_mrc

from tiltwright.io.mrc import IMOD_STAMP
from tiltwright.io.reading import open_series
from tiltwright.model.errors import InputError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "series.st"


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32", "uint16", "float16"])
def test_every_mode_reads_in_either_byte_order_without_a_stamp(path, dtype, order):
    series = open_series(write_mrc(path, views(dtype), order))
    assert np.array_equal(series.data, views(dtype))
    assert (series.angles, series.axis, series.pixel_size) == (None, None, None)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ([(152, "2i", IMOD_STAMP, 1), (76, "2f", 0, 255)], 72),
        ([(152, "2i", IMOD_STAMP, 0), (76, "2f", -56, 100)], 200),
        ([(76, "2f", -56, 100)], 72),
        ([(76, "2f", 0, 200)], 200),
        ([(76, "2f", -100, 130)], 72),
        ([(76, "2f", -2, 250)], 200),
    ],
)
def test_bytes_are_signed_by_imods_rule(path, fields, expected):
    series = open_series(write_mrc(path, np.full((3, 4, 4), 200, np.uint8), fields=fields))
    assert series.view(0)[0, 0] == expected


@pytest.mark.parametrize(
    ("fields", "expected"),
    [([(0, "i", 3), (12, "i", 101)], [1, 2, 3]), ([(152, "2i", IMOD_STAMP, 16)], [1, 2, 3, 15])],
)
def test_four_bit_pixels_come_low_nibble_first(path, fields, expected):
    packed = np.tile(np.array([0x21, 0xF3], np.uint8), (3, 2, 1))
    assert open_series(write_mrc(path, packed, fields=fields)).view(2).tolist() == [expected] * 2


@pytest.mark.parametrize("order", "<>")
def test_serialem_header(path, order):
    records = b"".join(struct.pack(order + "3h", round(100 * angle), 7, 7) for angle in ANGLES)
    fields = [(128, "2h", 6, 1 | 4), (40, "3f", 21 * 3.5, 18 * 3.5, 5)]
    series = open_series(write_mrc(path, views(), order, records, "Tilt axis angle = -11.5, binning = 2", fields))
    assert (series.angles.tolist(), series.axis, series.pixel_size) == (ANGLES.tolist(), -11.5, 3.5)
    assert "SerialEM" in series.sources["angles"]


@pytest.mark.parametrize("integers", [0, 128])
def test_old_fei_header(path, integers):
    records = np.zeros((1024, 32), "<f4")
    records[:5, 0], records[:5, 10], records[:5, 11] = ANGLES, 24.0, 3e-10
    series = open_series(write_mrc(path, views(), "<", records.tobytes(), "Fei Company", [(128, "2h", integers, 32)]))
    assert (series.angles.tolist(), series.axis, series.pixel_size) == (ANGLES.tolist(), -24.0, 3.0)
    assert not series.imod_reverses_rows


@pytest.mark.parametrize(("kind", "size"), [(b"FEI1", 768), (b"FEI2", 888)])
def test_fei_header_gives_the_axis_in_the_stored_row_order(path, kind, size):
    records = bytearray(size * 9)
    for index, angle in enumerate(ANGLES):
        for offset, layout, *values in (
            (0, "iiI", size, 0, 1 << 7 | 1 << 12),
            (100, "d", angle),
            (140, "3d", 85, 0, 2e-10),
        ):
            struct.pack_into("<" + layout, records, index * size + offset, *values)
    series = open_series(write_mrc(path, views(), extended=records, fields=[(104, "4si", kind, 20140)]))
    assert series.imod_reverses_rows
    assert (series.angles.tolist(), series.axis, series.pixel_size) == (ANGLES.tolist(), 85.0, 2.0)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ([(8, "i", 6)], "truncated"),
        ([(0, "3i", 100_000, 100_000, 1000)], "truncated"),
        ([(8, "i", 0)], "no pixels"),
        ([(12, "i", 4)], "complex"),
        ([(12, "i", 77)], "not an MRC"),
        ([(128, "2h", 8, 3)], "montage"),
    ],
)
def test_bad_headers_are_refused_with_their_cause(path, fields, cause):
    with pytest.raises(InputError, match=cause):
        open_series(write_mrc(path, views(), fields=fields))


def test_the_stack_is_lazy_and_indexes_like_an_array(path):
    data = open_series(write_mrc(path, views())).data
    assert not data.checksums
    for key in (-1, np.s_[1:4, 2, ::2], np.s_[..., 3], [3, 0], np.s_[2, 3:5], np.s_[:0], np.s_[1, 2, 3]):
        assert np.array_equal(data[key], views()[key])
    assert np.array_equal(pickle.loads(pickle.dumps(data)), views())


def test_a_file_cut_short_after_opening_is_an_error_not_a_crash(path):
    series = open_series(write_mrc(path, views()))
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"view 5 of series\.st"):
        series.view(4)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.dictionaries(st.integers(0, 55), st.binary(min_size=4, max_size=4), max_size=4))
def test_a_damaged_header_is_read_or_refused(tmp_path_factory, words):
    fields = [(4 * word, "4s", value) for word, value in words.items()]
    path = write_mrc(tmp_path_factory.getbasetemp() / "damaged.mrc", views(), extended=bytes(range(256)), fields=fields)
    try:
        series = open_series(path)
    except InputError as error:
        assert "damaged.mrc" in str(error) or "montage" in str(error)
    else:
        assert series.view(len(series) - 1).shape == series.view_shape


def test_a_serialem_montage_of_one_piece_is_a_tilt_series(path):
    def opened(across):
        records = b"".join(struct.pack("<4h", int(100 * angle), across * z, 0, z) for z, angle in enumerate(ANGLES))
        return open_series(write_mrc(path, views(), extended=records, fields=[(128, "2h", 8, 3)]))

    assert opened(0).angles.tolist() == ANGLES.tolist()
    with pytest.raises(InputError, match="montage"):
        opened(900)


@pytest.mark.parametrize("statistics", [(0, 0), (0, -1), (np.nan, np.nan)])
@pytest.mark.parametrize("signed", [False, True])
def test_without_statistics_the_images_show_whether_bytes_are_signed(path, statistics, signed):
    counts = views() // 8 + np.arange(21) * 10 + 10
    stored = (counts - 128).astype(np.int8) if signed else counts.astype(np.uint8)
    series = open_series(write_mrc(path, stored, fields=[(76, "2f", *statistics)]))
    assert np.array_equal(series.data, counts)
    assert bool(series.notices) == signed


def test_saturated_pixels_among_few_counts_do_not_make_bytes_signed(path):
    counts = np.where(views() > 110, 255, views() // 40).astype(np.uint8)
    assert np.array_equal(open_series(write_mrc(path, counts)).data, counts)


def test_swapped_axes_get_a_notice(path):
    series = open_series(write_mrc(path, views(), fields=[(64, "3i", 2, 1, 3)]))
    assert np.array_equal(series.data, views())
    assert "columns are y, rows x and sections z" in series.notices[0]
