"""What is in the folder before a command writes there, and commands that write there at the same time."""

import time
from concurrent.futures import ThreadPoolExecutor

import mrcfile
import numpy as np
import pytest
import starfile
from support.files import project_of
from support.handover import cryo_project

from tiltwright.io import atomic
from tiltwright.io.backups import before_replacing
from tiltwright.io.volume import write_volume
from tiltwright.workflow.export import export_project
from tiltwright.workflow.export.relion import RelionSettings
from tiltwright.workflow.project.file import load_step
from tiltwright.workflow.report.results import write_keeping_earlier_work


def test_an_etomo_folder_keeps_the_users_files_and_a_repeat_copies_nothing(tmp_path):
    project, out = cryo_project(tmp_path), tmp_path / "etomo"
    out.mkdir()
    for name in (names := ["newst.com", "tilt.com", "ts.tlt", "ts.xf"]):
        (out / name).write_text(f"my {name}")
    note = export_project(project, out, "imod").warnings[0]
    assert all((out / f"{name}~").read_text() == f"my {name}" and f"{name}~" in note for name in names)
    assert export_project(project, out, "imod").warnings == ()
    assert len(list(out.glob("*~*"))) == 4 and not list(out.glob(".*"))


@pytest.mark.parametrize("format", ["aretomo", "warp", "stack", "tiff", "movie", "csv"])
def test_every_file_of_an_export_is_kept_once_someone_has_changed_it(tmp_path, format):
    project = cryo_project(tmp_path)
    for file in (files := export_project(project, tmp_path / "out", format).files):
        file.write_text("mine")
    export_project(project, tmp_path / "out", format)
    assert [file.with_name(f"{file.name}~").read_text() for file in files] == ["mine"] * len(files)


@pytest.mark.parametrize("format", ["stack", "tiff", "movie"])
def test_images_that_we_wrote_are_replaced_with_a_word_and_no_copy(tmp_path, format):
    project = cryo_project(tmp_path)
    export_project(project, tmp_path / "out", format)
    moved = project_of(project.series, project.alignment.shifted((1, 0)))
    assert "Replaced ts_aligned" in export_project(moved, tmp_path / "out", format).warnings[0]
    assert not list(tmp_path.glob("out/*~"))


def test_another_programs_volume_is_kept(tmp_path):
    write_volume(tmp_path / "ours.mrc", np.ones((2, 2, 2)))
    mrcfile.write(tmp_path / "theirs.mrc", np.ones((2, 2, 2), np.float32))
    notes = [before_replacing(tmp_path / f"{name}.mrc") for name in ("none", "ours", "theirs")]
    assert list(map(len, notes)) == [0, 1, 1] and [file.name for file in tmp_path.glob("*~")] == ["theirs.mrc~"]


def test_an_xf_that_was_edited_beside_its_project_is_kept(tmp_path):
    project, out = cryo_project(tmp_path), tmp_path / "out"
    write_keeping_earlier_work(project, out)
    assert write_keeping_earlier_work(project.with_step(project.history[0]), out) == []
    (out / "ts.xf").write_text("1 0 0 1 2 3\n")
    assert write_keeping_earlier_work(project.with_step(project.history[0]), out) == [
        "The earlier ts.xf is kept as ts.xf~."
    ]


@pytest.fixture
def slow_disk(monkeypatch):
    """It leaves time for another job between reading a file and replacing it."""
    monkeypatch.setattr(atomic, "_flush", lambda path: time.sleep(0.03))


def test_jobs_that_export_at_once_all_get_their_row(tmp_path, slow_disk):
    projects, settings = [cryo_project(tmp_path, name) for name in "abcd"], RelionSettings(separate_views=False)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda each: export_project(each, tmp_path / "out", "relion", settings=settings), projects))
    assert sorted(starfile.read(tmp_path / "out/tomograms.star").rlnTomoName) == list("abcd")


def test_jobs_that_save_series_of_one_name_at_once_lose_no_project(tmp_path, slow_disk):
    base = cryo_project(tmp_path)
    projects = [project_of(base.series, base.series.unaligned().shifted((-shift, 0))) for shift in (1, 2, 3, 4)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda each: write_keeping_earlier_work(each, tmp_path / "out"), projects))
    files = [file.rename(tmp_path / f"{n}.json") for n, file in enumerate(sorted(tmp_path.glob("out/ts.tiltwright*")))]
    assert sorted(round(np.hypot(*load_step(file)[0].alignment.shifts[0])) for file in files) == [1, 2, 3, 4]
