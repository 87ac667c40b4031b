"""olefile cannot create a container, so these hand the reader its streams. test_formats opens a real one."""

import io

import numpy as np
import pytest
from support.files import ANGLES, views
from support.handover import read_alignment

from tiltwright.io.reading import open_series


class Container(dict):
    exists = dict.__contains__

    def listdir(self):
        return [name.split("/") for name in self]

    def openstream(self, name):
        return io.BytesIO(self[name].tobytes())


@pytest.fixture
def scan(tmp_path, monkeypatch):
    def opened(streams):
        header = {"ImageHeight": 18, "ImageWidth": 21, "NoOfImages": 5, "DataType": 5}
        usual = {f"ImageInfo/{name}": np.uint32(value) for name, value in header.items()}
        usual |= {"ImageInfo/Angles": np.float32(ANGLES), "ImageInfo/PixelSize": np.float32(100)}
        usual |= {f"ImageData1/Image{index + 1}": view for index, view in enumerate(views())}
        monkeypatch.setattr("olefile.OleFileIO", lambda _: Container(usual | streams))
        (tmp_path / "a.txrm").write_bytes(b"OLE")
        return open_series(tmp_path / "a.txrm")

    return opened


def test_the_references_taken_during_a_scan_are_its_flat(scan):
    flats = views("float32", seed=1)[:3]
    series = scan({f"MultiReferenceData/Image{index + 1}": flat for index, flat in enumerate(flats)})
    assert series.flat == pytest.approx(flats.mean(axis=0))
    assert np.array_equal(series.data, views()) and not series.notices


def test_a_single_reference_is_the_flat(scan):
    assert np.array_equal(scan({"ReferenceData/Image": views()[2]}).flat, views()[2])


def test_a_reference_of_another_size_is_not_dropped_in_silence(scan):
    series = scan({"ReferenceData/Image": views()[2, :7]})
    assert series.flat is None and "Ignored the reference" in series.notices[0]


@pytest.mark.parametrize(("geometry", "is_cone"), [(1, True), (2, False)])
def test_a_cone_beam_gets_a_notice_with_its_angle(scan, geometry, is_cone):
    series = scan({"ImageInfo/XrayGeometry": np.uint32(geometry), "ImageInfo/StoRADistance": np.float32([-12] * 5)})
    assert ["cone beam that opens by 10°" in notice for notice in series.notices] == [True] * is_cone


def test_the_stages_shifts_are_named_and_can_be_taken_in(scan):
    series = scan({"Alignment/X-Shifts": np.float32([0, 1, -7, 0, 0]), "Alignment/Y-Shifts": np.float32([2] * 5)})
    assert "shifts of up to 7.0 px" in series.notices[0]
    # Moving an image by its shifts undoes the stage's motion, so the specimen lay the other way.
    assert read_alignment(series.path, series).alignment.shifts[2].tolist() == [7, -2]
