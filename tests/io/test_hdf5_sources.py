"""Virtual datasets and links whose files have moved, and NeXus' defaults and detector mountings."""

import pickle

import h5py
import numpy as np
import pytest
from support.files import ANGLES, project_of, views, write_hdf5

from tiltwright import reconstruct_volume
from tiltwright.io.reading import open_series
from tiltwright.model.errors import InputError
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle


def write_virtual(path, name, *sources, like=None):
    """Frames dealt out in turn to the (file, dataset) of `sources`."""
    like = views() if like is None else like
    layout = h5py.VirtualLayout(like.shape, like.dtype)
    for start, source in enumerate(sources):
        layout[start :: len(sources)] = h5py.VirtualSource(*source, like[start :: len(sources)].shape)
    with h5py.File(path, "a") as file:
        file.create_virtual_dataset(name, layout)
    return path


@pytest.mark.parametrize("recorded", ["raw/b.h5", "../raw/b.h5", "/beamline/raw/b.h5", r"D:\raw\b.h5"])
def test_sources_that_now_lie_beside_the_file_are_read(tmp_path, recorded):
    write_hdf5(tmp_path / "b.h5", {"even": views()[::2], "theta": ANGLES})
    write_hdf5(tmp_path / "a.h5", {"odd": views()[1::2]})
    write_virtual(tmp_path / "a.h5", "exchange/data", (recorded, "even"), (".", "odd"))
    series = open_series(write_virtual(tmp_path / "a.h5", "exchange/theta", (recorded, "theta"), like=ANGLES))
    assert np.array_equal(series.data, views())
    assert np.array_equal(pickle.loads(pickle.dumps(series.data)), views())
    assert series.angles.tolist() == ANGLES.tolist()
    assert tmp_path / "b.h5" in series.files


def test_a_moved_link_to_a_virtual_dataset_of_another(tmp_path):
    write_hdf5(tmp_path / "d.h5", {"data": views()})
    write_virtual(tmp_path / "c.h5", "data", ("raw/d.h5", "data"))
    write_virtual(tmp_path / "b.h5", "data", ("c.h5", "data"))
    path = write_hdf5(tmp_path / "a.h5", {"exchange/data": h5py.ExternalLink("raw/b.h5", "data")})
    assert np.array_equal(open_series(path).data, views())


def test_a_source_that_grew_during_the_scan_and_has_moved(tmp_path):
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.create_dataset("data", data=views(), maxshape=(None, 18, 21))
    layout = h5py.VirtualLayout((1, 18, 21), "u2", maxshape=(None, 18, 21))
    source = h5py.VirtualSource("raw/b.h5", "data", (1, 18, 21), maxshape=(None, 18, 21))
    layout[: h5py.h5s.UNLIMITED] = source[: h5py.h5s.UNLIMITED]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("exchange/data", layout)
    assert np.array_equal(open_series(tmp_path / "a.h5").data, views())


@pytest.mark.parametrize(
    ("datasets", "sources", "cause"),
    [
        ({"other": views()}, [("b.h5", "data")], r"data in b\.h5, which has no such dataset"),
        ({"data": views()[:3]}, [("b.h5", "data")], "does not hold them all"),
        ({"data": views()[::2]}, [("one/b.h5", "data"), ("two/b.h5", "data")], r"two/b\.h5, which is missing"),
        ({}, [("raw/a.h5", "exchange/data")], r"raw/a\.h5, which is missing"),
    ],
)
def test_a_source_that_would_read_as_zeros_is_refused(tmp_path, datasets, sources, cause):
    write_hdf5(tmp_path / "b.h5", datasets)
    with pytest.raises(InputError, match=cause):
        open_series(write_virtual(tmp_path / "a.h5", "exchange/data", *sources))


def nxtomo(entry, frames, angles=ANGLES, **detector):
    datasets = {"definition": "NXtomo", "instrument/detector/data": frames, "sample/rotation_angle": angles}
    datasets |= {f"instrument/detector/{name.replace('__', '/')}": value for name, value in detector.items()}
    return {f"{entry}/{name}": value for name, value in datasets.items()}


def test_the_default_entry_and_the_default_signal_are_opened(tmp_path):
    scans = nxtomo("first", views(seed=1)) | nxtomo("second", views())
    series = open_series(write_hdf5(tmp_path / "a.nx", scans, [("/", "default", "second")]))
    assert np.array_equal(series.data, views())
    assert series.notices == ("a.nx holds 2 scans; using its default, /second. For another, open a.nx::/first.",)
    plain = {"entry/monitor/data": views(seed=1), "entry/camera/counts": views()}
    marks = [("/", "default", "entry"), ("entry", "default", "camera"), ("entry/camera", "signal", "counts")]
    assert np.array_equal(open_series(write_hdf5(tmp_path / "b.nxs", plain, marks)).data, views())


def mounted(path, rotations, version="2.0", **detector):
    """`rotations` are (name, angle, unit, vector, what it depends on)."""
    attributes = [("e", "version", version)]
    for name, angle, unit, vector, after in rotations:
        detector[f"transformations__{name}"] = angle
        values = {"transformation_type": "rotation", "units": unit, "vector": vector, "depends_on": after}
        attributes += [(f"e/instrument/detector/transformations/{name}", *each) for each in values.items()]
    return open_series(write_hdf5(path, nxtomo("e", views(), **detector), attributes))


X, Y, Z = np.eye(3)
FLIPPED_THEN_TURNED = [("rx", 180, "deg", X, "rz"), ("rz", 30, "deg", Z, ".")]


@pytest.mark.parametrize(
    ("rotations", "options", "axis"),
    [
        ([], {"x_flipped": False, "y_flipped": False}, None),
        ([], {"y_flipped": True}, 180),
        ([], {"x_flipped": True}, 0),
        ([("rx", 0, "deg", X, "."), ("ry", 0, "deg", Y, ".")], {}, None),
        ([("rx", 180, "deg", X, "gravity"), ("ry", 0, "deg", Y, "gravity")], {}, 180),
        ([("ry", 180, "deg", Y, ".")], {}, 0),
        ([("ry", 180, "deg", Y, ".")], {"version": "1.3"}, 180),
        ([("rz", np.pi / 2, "rad", Z, ".")], {}, -90),
        (FLIPPED_THEN_TURNED, {}, -150),
        (FLIPPED_THEN_TURNED, {"depends_on": "transformations/rx"}, -150),
    ],
)
def test_the_detectors_mounting_gives_the_axis(tmp_path, rotations, options, axis):
    series = mounted(tmp_path / "a.nx", rotations, **options)
    assert (series.axis, bool(series.notices)) == (axis, axis is not None)
    assert np.array_equal(series.data, views())


def test_a_flipped_detector_gives_a_volume_of_the_same_hand(tmp_path):
    taken = acquire(particle(32), np.arange(0, 180, 10), (32, 32), Stage(), counts=None).series

    def volume(flip, frames):
        series = open_series(write_hdf5(tmp_path / "a.nx", nxtomo("e", frames, taken.angles, **{flip: True})))
        return reconstruct_volume(project_of(series, series.unaligned()))

    upright = reconstruct_volume(project_of(taken, taken.unaligned()))
    half_turned = upright[::-1, :, ::-1]
    for flip, frames in (("x_flipped", taken.data[:, :, ::-1]), ("y_flipped", taken.data[:, ::-1])):
        assert np.std(volume(flip, frames) - half_turned) < 0.02 * np.std(upright)
