import pickle

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from support.files import ANGLES, views, write_hdf5
from support.shared import shared_path

from tiltwright.io.formats import READERS
from tiltwright.io.mdoc import read_mdoc
from tiltwright.io.reading import open_series
from tiltwright.model.errors import InputError

GREY = {"photometric": "minisblack"}
TIFFS = [
    GREY,
    GREY | {"compression": "zlib", "byteorder": ">"},
    GREY | {"bigtiff": True, "tile": (16, 16), "metadata": None},
    GREY | {"ome": True},
    {"imagej": True},
    {"imagej": True, "truncate": True},
]


@pytest.mark.parametrize("options", TIFFS)
def test_tiff_reads_whole_and_is_refused_when_cut(tmp_path, options):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, views(), **options)
    series = open_series(path)
    assert np.array_equal(pickle.loads(pickle.dumps(series.data)), views())
    assert series.imod_reverses_rows
    whole = path.read_bytes()
    for share in (0.02, 0.3, 0.6):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError, match=r"truncated|cut short"):
            open_series(path)


def test_tiff_written_page_by_page(tmp_path):
    for view in views():
        tifffile.imwrite(tmp_path / "a.tif", view, append=True)
    assert np.array_equal(open_series(tmp_path / "a.tif").data, views())
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((7, 7), np.uint16), append=True)
    with pytest.raises(InputError, match=r"View 6 of a\.tif has the shape \(7, 7\)"):
        open_series(tmp_path / "a.tif")


def test_tiff_in_colour(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.stack([views("uint8")] * 3, axis=-1), photometric="rgb")
    assert np.array_equal(open_series(tmp_path / "a.tif").data, views())
    tifffile.imwrite(tmp_path / "b.tif", views()[:3], photometric="rgb", planarconfig="separate")
    assert np.array_equal(open_series(tmp_path / "b.tif").data, views()[:3])


@pytest.mark.parametrize(
    "options",
    [
        GREY | {"ome": True, "metadata": {"PhysicalSizeX": 0.0004}},
        GREY | {"ome": True, "metadata": {"PhysicalSizeX": 0.4, "PhysicalSizeXUnit": "nm"}},
        {"imagej": True, "resolution": (2.5, 2.5), "metadata": {"unit": "nm"}},
    ],
)
def test_tiff_pixel_size(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tif", views(), **options)
    assert open_series(tmp_path / "a.tif").pixel_size == 4


def test_numpy_and_zarr(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(views())[None])
    np.savez(tmp_path / "b.npz", stack=views(), angles=ANGLES)
    zarr.create_array(tmp_path / "c.zarr", data=views(), chunks=(2, 9, 9), attributes={"angles": ANGLES.tolist()})
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 2, 2]}]}
    pyramid = {"axes": [{"name": "x", "unit": "nanometer"}], "datasets": [level]}
    zarr.create_group(tmp_path / "d.zarr", attributes={"ome": {"multiscales": [pyramid]}}).create_array(
        "0", data=views()
    )
    opened = [open_series(tmp_path / name) for name in ("a.npy", "b.npz", "c.zarr", "d.zarr")]
    assert all(np.array_equal(pickle.loads(pickle.dumps(series.data)), views()) for series in opened)
    assert [series.name for series in opened] == list("abcd")
    assert opened[1].angles.tolist() == opened[2].angles.tolist() == ANGLES.tolist()
    assert opened[3].pixel_size == 20


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}, {}]))
    with pytest.raises(InputError, match="Python objects"):
        open_series(tmp_path / "a.npy")


@pytest.mark.parametrize(("theta", "unit"), [(ANGLES, "deg"), (np.radians(ANGLES), "rad"), (ANGLES, "")])
def test_data_exchange_in_sinogram_order(tmp_path, theta, unit):
    datasets = {"data": views().swapaxes(0, 1), "theta": theta, "data_white": views() + 5, "data_dark": 0 * views()}
    attributes = [("exchange/data", "axes", "y:theta:x"), ("exchange/theta", "units", unit)]
    series = open_series(write_hdf5(tmp_path / "a.h5", {f"exchange/{k}": v for k, v in datasets.items()}, attributes))
    assert np.array_equal(series.data, views())
    assert series.angles == pytest.approx(ANGLES)
    assert series.flat == pytest.approx(views().mean(axis=0) + 5)
    assert series.dark is None


def test_angles_that_may_be_radians_are_not_guessed_at(tmp_path):
    series = open_series(
        write_hdf5(tmp_path / "a.h5", {"exchange/data": views(), "exchange/theta": np.radians(ANGLES)})
    )
    assert series.angles is None
    assert "may be radians" in series.notices[0]


def test_nxtomo_separates_flats_darks_and_invalid_frames(tmp_path):
    frames = views(shape=(9, 18, 21))
    datasets = {
        "definition": "NXtomo",
        "instrument/detector/data": frames,
        "instrument/detector/image_key": [2, 1, 0, 0, 3, 0, 0, 0, 1],
        "instrument/detector/x_pixel_size": 2.0,
        "sample/rotation_angle": np.radians([0, 0, -40, -20, 5, 0, 20, 40, 0]),
    }
    units = [("e/sample/rotation_angle", "units", "rad"), ("e/instrument/detector/x_pixel_size", "units", "µm")]
    series = open_series(write_hdf5(tmp_path / "a.nx", {f"e/{k}": v for k, v in datasets.items()}, units))
    assert np.array_equal(pickle.loads(pickle.dumps(series.data)), frames[[2, 3, 5, 6, 7]])
    assert series.angles == pytest.approx(ANGLES)
    assert series.flat == pytest.approx(frames[[1, 8]].mean(axis=0))
    assert series.dark == pytest.approx(frames[0])
    assert series.pixel_size == 2e4


def test_tomviz_emd(tmp_path):
    datasets = {"data": views(), "dim1": ANGLES, "dim2": np.arange(18) * 0.5, "dim3": np.arange(21) * 0.5}
    units = [("data/tomography/dim1", "units", "[deg]"), ("data/tomography/dim3", "units", "[n_m]")]
    series = open_series(
        write_hdf5(tmp_path / "a.emd", {f"data/tomography/{k}": v for k, v in datasets.items()}, units)
    )
    assert (series.angles.tolist(), series.pixel_size) == (ANGLES.tolist(), 5)


def test_hyperspy_angles_in_a_calibrated_axis(tmp_path):
    from rsciio.hspy import file_writer

    scales = (("degrees", -40, 20), ("nm", 0, 2), ("nm", 0, 2))
    axes = [
        {"name": str(axis), "size": size, "units": unit, "offset": offset, "scale": scale, "navigate": axis == 0}
        for axis, (size, (unit, offset, scale)) in enumerate(zip(views().shape, scales, strict=True))
    ]
    empty = {name: {} for name in ("original_metadata", "tmp_parameters", "learning_results", "models")}
    signal = {"data": views(), "axes": axes, "metadata": {"General": {"title": "a"}, "Signal": {"signal_type": ""}}}
    details = {"attributes": {"_lazy": False}, "package_info": {"name": "test", "version": "1"}}
    file_writer(tmp_path / "a.hspy", signal | empty | details)
    series = open_series(tmp_path / "a.hspy")
    assert np.array_equal(series.data, views())
    assert (series.angles.tolist(), series.pixel_size) == (ANGLES.tolist(), 20)


@pytest.mark.parametrize(
    ("shape", "cause"), [((9000, 30000, 30000), "beyond the limits"), ((900, 9000, 9000), "none was")]
)
def test_a_header_that_claims_more_than_there_is(tmp_path, shape, cause):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("exchange/data", shape, "f4", chunks=(1, 64, 64))
    with pytest.raises(InputError, match=cause):
        open_series(tmp_path / "a.h5")


def test_a_virtual_dataset_whose_source_is_missing_is_not_read_as_zeros(tmp_path):
    write_hdf5(tmp_path / "frames.h5", {"data": views()})
    layout = h5py.VirtualLayout(views().shape, "u2")
    layout[:] = h5py.VirtualSource("frames.h5", "data", views().shape)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("exchange/data", layout)
    assert np.array_equal(open_series(tmp_path / "a.h5").data, views())
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(InputError, match=r"frames\.h5, which is missing"):
        open_series(tmp_path / "a.h5")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", [*READERS, ".mdoc", ".doc"])
def test_empty_files_and_noise_are_refused_by_name(tmp_path, suffix):
    for content in (b"", np.random.default_rng(0).bytes(3000), b"some text\n" * 300):
        (tmp_path / f"bad{suffix}").write_bytes(content)
        with pytest.raises(InputError, match=f"bad{suffix}"):
            open_series(tmp_path / f"bad{suffix}")


@pytest.mark.parametrize(
    ("name", "shape", "ends", "pixel_size"),
    [
        ("../needle/HAADF.mrc", (77, 256, 256), (-76, 76), 33.6),
        ("../sternaspis/views", (180, 512, 512), (0, 179), None),
        ("mrc/empiar_10009_128.mrc", (51, 128, 128), (-60.27, 59.59), 4),
        ("mrc/HAADFscan.mrc", (1, 16, 16), (0.01, 0.01), 56.79),
        ("mrc/tilt_stack.mrc", (4, 240, 232), None, None),
        ("dm/per-tilt", (3, 128, 128), (-72, -66), 191.09),
        ("dm/stack.dm4", (66, 65, 64), None, 0.02),
        ("hdf5/tooth.h5", (181, 2, 640), (0, 179.01), None),
        ("hdf5/k11-18014.nxs", (3001, 22, 26), (90, 269.99), None),
        ("hdf5/example_signal.emd", (3, 3, 3), None, None),
        ("hdf5/fei_example_tem_stack.emd", (2, 3, 3), None, 0.08),
        ("ser/128x128x5-diffraction_preview_1.ser", (5, 128, 128), None, None),
        ("xradia/txrm_test_chip_tomo.txrm", (7, 256, 256), (-45.02, 44.99), 1557.89),
    ],
)
def test_real_files_open(name, shape, ends, pixel_size):
    series = open_series(shared_path(f"data/formats/{name}"))
    assert series.data.shape == shape
    assert series.view(len(series) - 1).shape == shape[1:]
    assert (None if series.angles is None else tuple(series.angles[[0, -1]])) == pytest.approx(ends, abs=0.01)
    assert series.pixel_size == pytest.approx(pixel_size, abs=0.01)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("mrc/headerTest.st", "truncated"),
        ("mdoc/montage_section.mdoc", "montage"),
        ("mdoc/tomo5.mdoc", r"Position_1\.mrc"),
        ("hdf5/24888.nxs", r"pco1-24888\.hdf, which is missing"),
    ],
)
def test_real_files_are_refused_with_their_true_cause(name, cause):
    with pytest.raises(InputError, match=cause):
        open_series(shared_path(f"data/formats/{name}"))


@pytest.mark.parametrize(
    ("name", "count", "axis"), [("017", 60, 82.9), ("serialem_dose_symmetric", 41, 85.3), ("tomo5", 41, 0.18)]
)
def test_real_mdocs(name, count, axis):
    mdoc = read_mdoc(shared_path(f"data/formats/mdoc/{name}.mdoc"))
    assert (len(mdoc.angles), mdoc.imod_axis) == (count, axis)
