import json
import shutil
from types import SimpleNamespace

import mrcfile
import numpy as np
import pytest
import tifffile
import zarr

from tiltwright.io.atomic import OutputError
from tiltwright.io.volume import read_volume, volume_writer, write_volume
from tiltwright.model.errors import InputError

VOLUME = np.random.default_rng(0).normal(3, 2, (9, 270, 21)).astype(np.float32)
NAMES = ["v.mrc", "v.tif", "v.ome.zarr"]


@pytest.mark.parametrize("name", NAMES)
def test_boxes_in_any_order_make_the_volume(tmp_path, name):
    with volume_writer(tmp_path / name, VOLUME.shape, 12.5) as writer:
        for where in (np.s_[:, 100:], np.s_[:, :100, 7:], np.s_[:, :100, :7]):
            writer[where] = VOLUME[where]
    np.testing.assert_array_equal(read_volume(tmp_path / name), VOLUME)
    assert [each.name for each in tmp_path.iterdir()] == [name]


def test_mrc_is_valid_with_true_statistics(tmp_path):
    write_volume(tmp_path / "v.mrc", VOLUME, 12.5)
    assert mrcfile.validate(tmp_path / "v.mrc")
    with mrcfile.open(tmp_path / "v.mrc") as mrc:
        assert mrc.is_volume() and mrc.voxel_size.tolist() == (12.5, 12.5, 12.5)


def test_tiff_has_the_voxel_size(tmp_path):
    write_volume(tmp_path / "v.tif", VOLUME, 12.5)
    with tifffile.TiffFile(tmp_path / "v.tif") as tiff:
        assert (tiff.series[0].axes, tiff.imagej_metadata["spacing"], tiff.imagej_metadata["unit"]) == (
            "ZYX",
            1.25,
            "nm",
        )


def test_zarr_levels_are_means_that_stay_in_place(tmp_path):
    write_volume(tmp_path / "v.zarr", VOLUME, 10.0)
    (image,) = json.loads((tmp_path / "v.zarr/.zattrs").read_text())["multiscales"]
    assert [(axis["name"], axis["unit"]) for axis in image["axes"]] == [(name, "angstrom") for name in "zyx"]
    assert [level["path"] for level in image["datasets"]] == ["0", "1", "2"]
    scale, translation = image["datasets"][2]["coordinateTransformations"]
    assert (scale["scale"], translation["translation"]) == ([40] * 3, [15] * 3)
    expected = VOLUME[:8, :268, :20].reshape(2, 4, 67, 4, 5, 4).mean(axis=(1, 3, 5))
    np.testing.assert_allclose(zarr.open(tmp_path / "v.zarr/2", mode="r")[...], expected, rtol=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_an_interruption_leaves_the_earlier_volume_and_nothing_else(tmp_path, name):
    write_volume(tmp_path / name, VOLUME[:2])
    with pytest.raises(KeyboardInterrupt), volume_writer(tmp_path / name, VOLUME.shape, None) as writer:
        writer[:, :50] = VOLUME[:, :50]
        raise KeyboardInterrupt
    np.testing.assert_array_equal(read_volume(tmp_path / name), VOLUME[:2])
    assert [each.name for each in tmp_path.iterdir()] == [name]


def test_refusals(tmp_path, monkeypatch):
    (tmp_path / "in.mrc").write_text("raw")
    with pytest.raises(InputError, match="overwrite the input"):
        write_volume(tmp_path / "in.mrc", VOLUME, inputs=[tmp_path / "in.mrc"])
    with pytest.raises(InputError, match=r"in\.mrc cannot be read"):
        read_volume(tmp_path / "in.mrc")
    with pytest.raises(InputError, match="End the name in"):
        write_volume(tmp_path / "v.png", VOLUME)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(OutputError, match="Free some space"):
        write_volume(tmp_path / "v.mrc", VOLUME)


@pytest.mark.parametrize("unit", [1e-7, 1e5])
@pytest.mark.parametrize(
    ("name", "data_type"), [*((name, "int16") for name in NAMES), ("v.mrc", "float16"), ("v.zarr", "float16")]
)
def test_a_16_bit_volume_records_its_scale_and_reads_back_as_density(tmp_path, name, data_type, unit):
    write_volume(tmp_path / name, unit * VOLUME, 12.5, data_type=data_type)
    assert (
        abs(read_volume(tmp_path / name) / unit - VOLUME).max()
        < {"int16": 2e-5, "float16": 5e-4}[data_type] * VOLUME.max()
    )
    assert [each.name for each in tmp_path.iterdir()] == [name]
    if name.endswith("mrc"):
        assert mrcfile.read(tmp_path / name).dtype == data_type
        with mrcfile.open(tmp_path / name) as mrc:
            assert (mrc.header.dmax, mrc.voxel_size.x) == (mrc.data.max(), 12.5)
    elif name.endswith("tif"):
        assert tifffile.imread(tmp_path / name).dtype == data_type
    else:
        assert zarr.open(tmp_path / name)["1"].dtype == data_type


def test_float16_is_refused_for_a_tiff(tmp_path):
    with pytest.raises(InputError, match="Choose int16"):
        write_volume(tmp_path / "v.tif", VOLUME, data_type="float16")
