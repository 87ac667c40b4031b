"""Files beyond each limit are refused by a process that has little memory and time."""

import json
import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import zarr
from numpy.lib import format as npy
from support.files import ANGLES, project_of, views, write_mrc

from tiltwright.cli.app import main
from tiltwright.io.reading import open_series
from tiltwright.model.errors import InputError, OutOfMemoryError
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.workflow.project.file import load_project, save_project

UNDER_A_CAP = """
import json, resource, sys, time
resource.setrlimit(resource.RLIMIT_DATA, (500 * 10**6,) * 2)
from pathlib import Path
import tiltwright
from tiltwright.workflow.batch.recipe import load_recipe
from tiltwright.workflow.project.edits import ready_for_import

readers = {
    "angles": lambda file: tiltwright.open_series("ts.mrc", file),
    "series": lambda file: tiltwright.open_series(file).unaligned(),
    "alignment": lambda file: ready_for_import(tiltwright.open_series("ts.mrc", "-40:40:20"), file),
    "project": tiltwright.load_project,
    "settings": load_recipe,
}
said = {}
for file in Path().glob("*/*"):
    began = time.process_time()
    resource.setrlimit(resource.RLIMIT_CPU, (int(began) + 10, -1))  # thrice the aim, for a slow computer
    try:
        readers[file.parent.name](file)
    except tiltwright.TiltwrightError as error:
        said[file.name] = str(error), time.process_time() - began
print(json.dumps(said))
"""
PROJECT = '{"format": "tiltwright-project", "version": 2, "history": ['
TEXTS = {
    "angles/digits.tlt": (lambda: "1" * 200_000 + "x\n", "holds no numbers"),
    "angles/long.tlt": (lambda: "-12.50\n" * 9_000_000, "limit of 16 MB"),
    "angles/row.tlt": (lambda: "1.5 " * 990_000, "limit of 100,000 views"),
    "angles/table.tlt": (lambda: ("1," * 50 + "\n") * 50_000, "limit of 1,000,000 values"),
    "alignment/wide.xf": (lambda: "1 " * 20_000_000, "limit of 4,000,000 values"),
    "angles/many.tlt": (lambda: "-12.50\n" * 900_000, "limit of 100,000 views"),
    "series/long.mdoc": (lambda: "[ZValue = 1]\nTiltAngle = 0\n" * 1_500_000, "limit of 1,000,000 lines"),
    "series/many.mdoc": (lambda: "[ZValue = 1]\nTiltAngle = 0\n" * 400_000, "limit of 100,000 views"),
    "project/wide.json": (lambda: PROJECT + "[]," * 23_000_000, "limit of 16,000,000 values"),
    "project/deep.json": (lambda: PROJECT + "[" * 100_000, "limit of 32 levels"),
    "settings/nested.json": (lambda: '{"volume": {"crop": ' + "[" * 900 + "]" * 900 + "}}", "limit of 32 levels"),
    "alignment/deep.xml": (lambda: "<a>" * 100_000 + "</a>" * 100_000, "limit of 32 levels"),
    "alignment/wide.xml": (lambda: "<a>" + "<b/>" * 2_000_000, "limit of 1,000,000 tags"),
    "alignment/entity.xml": (lambda: '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "defines entities"),
}


def write_npz(path, **shapes):
    """Only the headers, which are all that may be read of arrays so large."""
    with zipfile.ZipFile(path, "w") as bundle:
        for name, shape in shapes.items():
            with bundle.open(f"{name}.npy", "w") as file:
                npy.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_what_is_beyond_a_limit_is_refused_under_a_cap(tmp_path):
    write_mrc(tmp_path / "ts.mrc", views())
    for name, (text, _) in TEXTS.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text())
    write_npz(tmp_path / "series/views.npz", data=(200_000, 32, 32))
    write_npz(tmp_path / "series/angles.npz", data=(5, 32, 32), angles=(4 * 10**8,), other=(4 * 10**8,))
    group = zarr.open_group(tmp_path / "series/angles.zarr", mode="w")
    for name, shape in (("data", (5, 32, 32)), ("angles", (4 * 10**8,))):
        group.create_array(name, shape=shape, dtype="f8")
    causes = {name.partition("/")[2]: cause for name, (_, cause) in TEXTS.items()}
    causes |= {"views.npz": "limits of 100,000 views", "angles.npz": "no tilt angles", "angles.zarr": "no tilt angles"}

    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each would take its own buffers
    ran = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP], cwd=tmp_path, env=one_thread, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    said = json.loads(ran.stdout)
    print({name: round(seconds, 2) for name, (_, seconds) in said.items()})
    assert {name: cause if cause in said[name][0] else said[name][0] for name, cause in causes.items()} == causes


def test_the_limit_on_a_projects_values_can_be_raised(tmp_path, monkeypatch):
    series = open_series(write_mrc(tmp_path / "ts.mrc", views()), ANGLES)
    save_project(project_of(series, series.unaligned()), tmp_path / "a.json")
    monkeypatch.setattr("tiltwright.io.nested.MAX_JSON_VALUES", 100)
    with pytest.raises(InputError, match="TILTWRIGHT_MAX_VALUES"):
        load_project(tmp_path / "a.json")
    monkeypatch.setenv("TILTWRIGHT_MAX_VALUES", "100000")
    assert len(load_project(tmp_path / "a.json").history) == 2


def test_nested_settings_are_refused(tmp_path, capsys):
    assert main(["align", "ts.mrc", "--out", str(tmp_path), "--set", "prepare.region=" + "[" * 5000]) == 2
    assert "4 numbers" in capsys.readouterr().err
    nested = []
    for _ in range(5000):
        nested = [nested]
    for name in ("crop", "method", "thickness"):
        with pytest.raises(InputError):
            VolumeSettings.from_dict({name: nested})


def test_a_lack_of_memory_is_not_blamed_on_the_file(tmp_path):
    series = open_series(write_mrc(tmp_path / "ts.mrc", views()))
    series.data.read = lambda index: np.empty(2**58)
    with pytest.raises(OutOfMemoryError, match="not enough memory to read view 1"):
        series.view(0)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")  # noqa: PTH110
@pytest.mark.parametrize("argument", ["--version", "--help"])
def test_a_full_standard_output_is_named(argument):
    with open("/dev/full", "w") as full:  # noqa: PTH123
        ran = subprocess.run(
            [sys.executable, "-m", "tiltwright", argument], stdout=full, stderr=subprocess.PIPE, text=True
        )
    assert ran.returncode == 2 and ran.stderr.startswith("Error: Cannot write to standard output: No space")
    assert len(ran.stderr.splitlines()) == 1
