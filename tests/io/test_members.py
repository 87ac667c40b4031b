import numpy as np
import pytest
import zarr
from support.files import ANGLES, project_of, views, write_hdf5

from tiltwright.io.formats import stacks_in
from tiltwright.io.reading import open_series
from tiltwright.model.errors import InputError
from tiltwright.workflow.batch.folder import folder_names
from tiltwright.workflow.project.file import load_project, save_project
from tiltwright.workflow.project.script import as_script

STACKS = {"a": views(seed=1), "b": views(seed=2)}


def nxtomo(folder):
    parts = {"definition": lambda _: "NXtomo", "instrument/detector/data": STACKS.get}
    return write_hdf5(folder / "f.nxs", {f"{name}/{part}": get(name) for name in STACKS for part, get in parts.items()})


def plain(folder):
    return write_hdf5(folder / "f.nxs", {f"{name}/data": stack for name, stack in STACKS.items()})


def npz(folder):
    np.savez_compressed(folder / "f.npz", **STACKS)
    return folder / "f.npz"


def store(folder):
    zarr.save_group(str(folder / "f.zarr"), **STACKS)
    return folder / "f.zarr"


@pytest.mark.parametrize("write", [nxtomo, plain, npz, store])
def test_one_of_several_stacks_is_chosen_by_its_name_and_the_project_remembers_it(tmp_path, write):
    file = write(tmp_path)
    for name, stack in zip(stacks_in(file), STACKS.values(), strict=True):
        np.testing.assert_array_equal(open_series(f"{file}::{name}").data, stack)
    series = open_series(f"{file}::b", ANGLES)
    save_project(project_of(series, series.unaligned()), tmp_path / "p.tiltwright.json")
    project = load_project(tmp_path / "p.tiltwright.json")
    np.testing.assert_array_equal(project.series.data, STACKS["b"])
    assert project.series.name == "f_b" and f"{file.name}::b'" in as_script(project)
    with pytest.raises(InputError, match=r"no one stack called c\. Choose from: /?a"):
        open_series(f"{file}::c")


def test_the_refusal_says_how_to_choose_and_a_batch_keeps_the_stacks_apart(tmp_path):
    with pytest.raises(InputError, match=r"Choose one, as in f\.nxs::/a/data"):
        open_series(plain(tmp_path))
    assert folder_names([tmp_path / f"f.nxs::/{name}/data" for name in "ab"], tmp_path) == ["f_a_data", "f_b_data"]


@pytest.mark.parametrize(
    ("entries", "units", "pixel_size"),
    [
        (
            {"detector_motor_stack/setup/z": [80.0], "monochromator/energy": [25.0]},
            {"monochromator/energy": "keV"},
            None,
        ),
        (
            {"camera_motor_stack/setup/camera_distance": [0, 80.0, 80.0], "monochromator/energy": [25000.0] * 3}
            | {"detector/pixel_size": [0.00065] * 3},
            {},
            6500,
        ),
    ],
    ids=["APS", "ALS"],
)
def test_the_distance_and_the_energy_of_a_beamlines_file(tmp_path, entries, units, pixel_size):
    place = "measurement/instrument/"
    datasets = {place + name: value for name, value in entries.items()} | {"exchange/data": views()}
    series = open_series(
        write_hdf5(tmp_path / "a.h5", datasets, [(place + at, "units", unit) for at, unit in units.items()])
    )
    assert (series.distance, series.energy, series.pixel_size) == pytest.approx((80, 25, pixel_size))
