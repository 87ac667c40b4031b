import json
import shutil
import subprocess
import sys
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.files import ANGLES, project_of, views, write_mrc

from tiltwright.io.reading import open_series
from tiltwright.model.ctf import Ctf, Optics, RingFit
from tiltwright.model.errors import InputError
from tiltwright.model.result import Assessment, Curve, Finding
from tiltwright.model.series import TiltSeries
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.choices import Choices
from tiltwright.prepare.density import Preparation
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.prepare.specimen import Shape
from tiltwright.reconstruct.settings import Placement
from tiltwright.simulate.acquire import Stage
from tiltwright.simulate.deform import deformed
from tiltwright.workflow.project import file as project_file
from tiltwright.workflow.project.autosave import Autosave, recoverable
from tiltwright.workflow.project.drawings import Drawing, Grid, outline
from tiltwright.workflow.project.file import FORMAT_VERSION, load_project, save_project
from tiltwright.workflow.project.history import Step

VERSIONS = Path(__file__).parent / "project_versions"
LABELS = np.arange(24, dtype=np.uint8).reshape(2, 3, 4) % 3


def full_project(series, seed=0):
    """A project in which every field holds something."""
    gappy = np.where([True, False, True, True, True], np.random.default_rng(seed).normal(size=5), np.nan)
    preparation = PreparationSettings(kind="slab", region=(-4.0, 4.0, -3.0, 3.0))
    step = Step(
        "beads",
        deformed(Stage(85, 9, 1, 0.01, 0.2).geometry(ANGLES, seed).excluding([1]), (16, 16, 4), 1.0),
        {"band": (0.1, 0.2), "robust": True, "size": None},
        assessment=Assessment(
            "good",
            ("Fine, to 0.1°.",),
            0.02,
            0.1,
            gappy,
            gappy,
            12.0,
            -3.0,
            (Finding("order", "good", {"pixels": 0.1}, (2,), (1.0, 2.0)),),
        ),
        notes=("A note",),
        curves={"residual": Curve(gappy, "px"), "cost": Curve(np.array([3.0, 1.0]), over="iteration")},
        tracks=Tracks.empty(5).placed(0, 2, (1.5, -2.0)).replace(diameter=6.0),
        seconds=1.5,
        preparation=preparation,
    )
    project = project_of(series, series.unaligned().shifted((1, 2))).with_step(step).with_step(step).restored(2)
    grid = Grid((2, 3, 4), (-1.0, -2.0, -3.0), 2)
    contours = Drawing("contours", "mine", grid, (outline("polygon", [(0, 0, 0), (0, 1, 0), (0, 1, 1.5)]),))
    project = replace(project, drawings=(Drawing.of_labels("objects", "objects", grid, LABELS), contours))
    ones = np.ones(5)
    chosen = Preparation(Shape("slab", is_round=True), "dark", True, 0.0, 0.5, ones, ones, ones < 0, ones)
    project = replace(project, choices=Choices(1, False, chosen))
    placement = Placement(12, 1.5, -7.0, 2.0, (-2.0, 5.0, -3.0, 1.0))
    return with_all_of_version_3(replace(project, preparation=preparation, placement=placement))


def with_all_of_version_3(project):
    defoci, ones = np.array([30000, np.nan, 31000, 32000, 33000]), np.ones(5)
    fit = RingFit(np.ones((5, 2)), 6 * ones, ones / 2, defoci > 32500, np.array([0.1, 0.2]), np.eye(5, 2), True)
    return replace(project, ctf=Ctf(defoci, defoci - 400, 30 * ones, 0 * ones, Optics(200), notes=("Fine.",), fit=fit))


def assert_same(found, expected):
    if is_dataclass(expected):
        assert type(found) is type(expected)
        found, expected = (
            {each.name: getattr(value, each.name) for each in fields(value)} for value in (found, expected)
        )
    if isinstance(expected, dict):
        assert list(found) == list(expected)
        found, expected = tuple(found.values()), tuple(expected.values())
    if isinstance(expected, tuple):
        assert isinstance(found, tuple)
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(found, expected)


@pytest.fixture
def saved(tmp_path):
    (tmp_path / "job" / "raw").mkdir(parents=True)
    series = open_series(write_mrc(tmp_path / "job/raw/ts.mrc", views()), ANGLES, axis=84.0, pixel_size=2.0)
    save_project(full_project(series), tmp_path / "job/out/ts.tiltwright.json")
    return tmp_path / "job/out/ts.tiltwright.json"


@settings(derandomize=True, max_examples=10, deadline=None, database=None)
@given(st.integers(0, 10**6), st.text(min_size=1), st.sampled_from(["int8", "uint16", "float64", "bool"]))
def test_a_series_with_no_file_and_its_whole_history_come_back(tmp_path_factory, seed, name, dtype):
    flat = views("float32", seed=seed)[0] + 1
    series = TiltSeries(views(dtype, seed=seed), ANGLES, 3.0, name=name, flat=flat, sources={"axis": name})
    series = series.replace(exposure_order=np.array([3, 1, 0, 2, 4]), doses=np.array([9.0, 3, 0, 6, 12]))
    project, path = full_project(series, seed), tmp_path_factory.mktemp("saved") / "a.tiltwright.json"
    save_project(project, path)
    loaded = load_project(path)
    assert loaded.series.data.dtype == dtype
    assert_same(replace(loaded, series=loaded.series.replace(path=None, files=())), project)


def test_the_project_moves_with_its_data_and_keeps_the_users_values(saved, tmp_path):
    (tmp_path / "job").rename(tmp_path / "moved")
    series = load_project(tmp_path / "moved/out" / saved.name).series
    assert (series.angles.tolist(), series.axis, series.pixel_size) == (ANGLES.tolist(), 84, 2)
    assert series.sources["angles"] == "given by the user"
    assert np.array_equal(series.data, views())


def test_missing_data_is_named_and_found_beside_the_project(saved, tmp_path):
    (tmp_path / "job/raw/ts.mrc").rename(tmp_path / "ts.mrc")
    with pytest.raises(InputError, match=r"there is no .*ts\.mrc"):
        load_project(saved)
    shutil.move(tmp_path / "ts.mrc", saved.parent)
    assert load_project(saved).series.path == saved.parent / "ts.mrc"


def test_one_changed_pixel_is_noticed_but_a_changed_header_is_no_change(saved, tmp_path, monkeypatch):
    path, changed = write_mrc(tmp_path / "job/raw/ts.mrc", views(), label="A new label"), views()
    load_project(saved)
    changed[3, 7, 7] += 1
    write_mrc(path, changed)
    with pytest.raises(InputError, match="has changed since it was aligned: view 4"):
        load_project(saved)
    monkeypatch.setattr(project_file, "_BYTES_CHECKED_AT_ONCE", 1)
    large = load_project(saved)
    with pytest.raises(InputError, match="view 4"):
        large.series.view(3)


def test_saving_never_replaces_the_data(saved):
    project = load_project(saved)
    with pytest.raises(InputError, match="overwrite the input"):
        save_project(project, project.series.path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": FORMAT_VERSION + 1}, "newer Tiltwright"),
        ({"format": "other"}, "not a project file"),
        ({"current": 9}, "damaged"),
        ({"history": [{}]}, "damaged"),
        ({"tracks": None}, "damaged"),
        ({"data": 3}, "damaged"),
        ({"ctf": {"u": [1]}}, "damaged"),
    ],
)
def test_other_files_are_refused(saved, change, cause):
    saved.write_text(json.dumps(json.loads(saved.read_text()) | change))
    with pytest.raises(InputError, match=cause):
        load_project(saved)


def test_the_file_is_strict_json_and_survives_an_editor(saved):
    json.loads(saved.read_text(), parse_constant=pytest.fail)
    before = load_project(saved)
    saved.write_bytes(saved.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert_same(load_project(saved).history, before.history)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_every_version_still_opens(tmp_path, version):
    """These files are never written again. Their data is a ramp."""
    path = shutil.copy(VERSIONS / f"version-{version}.tiltwright.json", tmp_path)
    write_mrc(tmp_path / "ramp.mrc", np.arange(5 * 16 * 16, dtype=np.uint16).reshape(5, 16, 16))
    project = load_project(path)
    assert [step.action for step in project.history] == ["unaligned", "manual", "beads", "beads"]
    assert project.history[1].alignment.xf[0, 4:] == pytest.approx([1, 2])
    assert (project.current, project.series.axis, project.preparation.kind) == (2, 84, "slab")
    assert project.alignment.excluded.tolist() == [False, True, False, False, False]
    assert project.step.tracks.positions[0, 2].tolist() == [1.5, -2]
    assert project.step.assessment.verdict == "good"
    assert [finding.views for finding in project.step.assessment.findings] == [(2,)] * (version >= 2)
    assert project.series.is_given("axis")
    if version >= 2:
        assert project.alignment.displacements(np.zeros((1, 3)))[0, 0] == pytest.approx([0.25, -0.5])
        assert (project.series.exposure_order[0], project.series.doses[0]) == (3, 9)
    else:
        assert (project.alignment.motion, project.series.exposure_order, project.series.doses) == (None, None, None)
    assert (project.ctf and (project.ctf.v[0], project.ctf.optics.voltage)) == ((29600, 200) if version >= 3 else None)
    assert [each.labels().tolist() for each in project.drawings] == [LABELS.tolist()] * (version >= 2)


def assert_holds(new, old):
    """Every value of the record `old` is in the same place in `new`. Version 1 kept a message as its text alone."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(new[key], value)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert (new["text"] if isinstance(new, dict) and isinstance(old, str) else new) == old


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION))
def test_saving_an_older_file_again_keeps_every_value(tmp_path, version):
    path = Path(shutil.copy(VERSIONS / f"version-{version}.tiltwright.json", tmp_path))
    write_mrc(tmp_path / "ramp.mrc", np.arange(5 * 16 * 16, dtype=np.uint16).reshape(5, 16, 16))
    old = json.loads(path.read_text())
    save_project(load_project(path), path)
    new = json.loads(path.read_text())
    assert_holds(new, old | {"version": FORMAT_VERSION, "written_by": new["written_by"]})


@pytest.mark.parametrize(
    "damage", [{"packed": "eF5j"}, {"dtype": "<f4"}, {"role": "doodle"}, {"outlines": [["x", []]]}]
)
def test_a_damaged_drawing_is_refused_on_opening(saved, damage):
    record = json.loads(saved.read_text())
    record["drawings"][0] |= damage
    saved.write_text(json.dumps(record))
    with pytest.raises(InputError, match="damaged"):
        load_project(saved)


def keys(value):
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return set(value if isinstance(value, dict) else ()).union(*map(keys, children))


def test_a_change_of_the_fields_needs_a_new_version(saved):
    latest = VERSIONS / f"version-{FORMAT_VERSION}.tiltwright.json"
    assert keys(json.loads(saved.read_text())) == keys(json.loads(latest.read_text()))


@pytest.fixture
def autosaves(tmp_path, monkeypatch):
    monkeypatch.setenv("TILTWRIGHT_AUTOSAVE", str(tmp_path / "state"))
    return tmp_path / "state"


def test_work_is_offered_after_a_kill_and_not_before(autosaves, tmp_path):
    script = """
import sys, numpy as np
from tiltwright.model.series import TiltSeries
from tiltwright.workflow.project.autosave import Autosave
from tiltwright.workflow.project.history import Project, Step
series, autosave = TiltSeries(np.full((3, 16, 16), 7), [-9, 0, 9], name="a/layer"), Autosave()
autosave.save(Project(series, (Step("manual", series.unaligned().shifted((3, 0))),)))
print("saved", flush=True)
sys.stdin.read()
"""
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as window:
        assert window.stdout.readline().strip() == b"saved"
        assert recoverable() == []
        window.kill()
    (recovery,) = recoverable()
    project = recovery.load()
    recovery.discard()
    assert not any(autosaves.iterdir())
    save_project(project, tmp_path / "kept.tiltwright.json")
    kept = load_project(tmp_path / "kept.tiltwright.json")
    assert (kept.series.name, kept.alignment.shifts[0, 0], kept.series.view(2)[0, 0]) == ("a/layer", -3, 7)


def test_a_discarded_autosave_leaves_nothing(autosaves, saved):
    autosave = Autosave()
    autosave.save(load_project(saved))
    assert any(autosaves.iterdir())
    autosave.discard()
    assert not any(autosaves.iterdir())
