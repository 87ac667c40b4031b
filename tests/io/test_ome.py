import numpy as np
import pytest
import tifffile
import zarr
from support.files import views

from tiltwright.io.reading import open_series


def xml(sizes):
    return (
        '<?xml version="1.0" encoding="UTF-8"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16"\n'
        f' SizeX="21" SizeY="18" SizeZ="5" SizeC="1" SizeT="1" {sizes}><TiffData/></Pixels></Image></OME>'
    )


def write_image(group, data, unit="nanometer", **shared):
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 1, 1, 2, 2]}]}
    axes = [{"name": name} | ({"unit": unit} if unit and name in "yx" else {}) for name in "tczyx"]
    describe(group, multiscales=[{"axes": axes, "datasets": [level], **shared}])
    group.create_array("0", data=data[None, None])


def describe(group, **metadata):
    group.attrs.update({"ome": metadata} if group.metadata.zarr_format == 3 else metadata)


@pytest.mark.parametrize(
    "sizes",
    [
        'PhysicalSizeX="0.5" PhysicalSizeXUnit="&#181;m"',
        "PhysicalSizeXUnit='&#xB5;m' PhysicalSizeX = '0.5'",
        'PhysicalSizeX="5000" PhysicalSizeXUnit="&#197;"',
    ],
)
def test_xml_is_read_however_it_is_spelled(tmp_path, sizes):
    tifffile.imwrite(tmp_path / "a.ome.tif", views(), description=xml(sizes), metadata=None, photometric="minisblack")
    assert open_series(tmp_path / "a.ome.tif").pixel_size == 5000


def test_the_scale_that_all_levels_share_counts(tmp_path):
    shared = [{"type": "scale", "scale": [1, 1, 1, 3, 1.5]}, {"type": "translation", "translation": [0] * 5}]
    write_image(zarr.create_group(tmp_path / "a.zarr"), views(), coordinateTransformations=shared)
    series = open_series(tmp_path / "a.zarr")
    assert series.pixel_size == 30
    assert "not square" in series.notices[0]


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("names", [("0", "1"), ("label", "scan")])
def test_the_bioformats2raw_layout_gives_its_largest_image(tmp_path, zarr_format, names):
    root = zarr.create_group(tmp_path / "a.zarr", zarr_format=zarr_format)
    describe(root, **{"bioformats2raw.layout": 3})
    if names[0] != "0":
        describe(root.create_group("OME"), series=names)
    for name, data in zip(names, (views()[:1], views()), strict=True):
        write_image(root.create_group(name), data)
    series = open_series(tmp_path / "a.zarr")
    assert np.array_equal(series.data, views())
    assert (series.pixel_size, series.notices) == (20, (f"a.zarr holds 2 images; using {names[1]}.",))


def test_a_store_without_units_takes_the_size_from_its_xml(tmp_path):
    root = zarr.create_group(tmp_path / "a.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    write_image(root.create_group("0"), views(), unit=None)
    root.create_group("OME")
    (tmp_path / "a.zarr/OME/METADATA.ome.xml").write_text(xml('PhysicalSizeX="0.5"'))
    assert open_series(tmp_path / "a.zarr").pixel_size == 5000
