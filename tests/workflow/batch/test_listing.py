"""Finding the series of a folder, and what the window's list does with them."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from support.day import write_day, write_series
from support.files import project_of, views

from tiltwright.align.correlation import CorrelationSettings
from tiltwright.cli import main
from tiltwright.io.reading import open_series
from tiltwright.io.volume import read_volume
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.reconstruct.settings import Placement
from tiltwright.workflow.batch.finding import holds_many, series_in
from tiltwright.workflow.batch.listing import RESULTS, entries_in, export_entries, send_results_to
from tiltwright.workflow.batch.recipe import Recipe, save_recipe
from tiltwright.workflow.batch.run import Order, run_batch
from tiltwright.workflow.project.file import load_project, save_project
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.report import results

RECIPE = Recipe(steps=(("correlation", CorrelationSettings()),), axis=0.0)


@pytest.fixture(autouse=True)
def blank_reports(monkeypatch):
    """Each takes longer than its series."""
    monkeypatch.setattr(results, "report_html", lambda *_: "")


def write_views(folder):
    folder.mkdir(parents=True)
    for index, view in enumerate(views()):
        tifffile.imwrite(folder / f"view_{index}.tif", view)
    return folder


def test_stacks_and_folders_of_views_are_found_but_not_volumes_flats_or_results(tmp_path):
    stacks = [write_series(tmp_path / name, 0) for name in ("TS_2.mrc", "TS_10.mrc", "grid/a.mrc")]
    folder = write_views(tmp_path / "views")
    for name in ("TS_2.volume.mrc", "TS_2.ali", "flat_01.mrc"):
        shutil.copy(stacks[0], tmp_path / name)
    tifffile.imwrite(tmp_path / "overview.tif", views()[0])
    run_batch(stacks[:1], tmp_path / RESULTS, Order(RECIPE), Progress())
    assert series_in(tmp_path) == [*stacks, folder]
    assert holds_many(tmp_path) and holds_many(tmp_path / RESULTS)
    assert not holds_many(folder) and not holds_many(stacks[0])


def test_a_folder_without_series_is_refused(tmp_path):
    with pytest.raises(InputError, match="no series in"):
        entries_in(tmp_path)


def test_a_batchs_output_opens_with_its_verdicts_failures_and_marks(tmp_path):
    paths = write_day(tmp_path / "day", 2)
    paths[1].write_bytes(b"broken")
    done, failed = run_batch(paths, tmp_path / "out", Order(RECIPE), Progress())
    entries_in(tmp_path / "out")[0].set_mark("kept")
    first, second = entries_in(tmp_path / "out")
    assert (first.state, first.mark, first.judgement) == ("done", "kept", (done.verdict, done.error_px))
    assert first.load().step.action == "correlation"
    assert (second.state, second.path, second.outcome.message) == ("failed", paths[1], failed.message)


def test_marks_follow_when_the_results_are_sent_elsewhere(tmp_path):
    write_day(tmp_path / "day", 2)
    entries = entries_in(tmp_path / "day")
    entries[1].set_mark("rejected")
    send_results_to(tmp_path / "out", entries)
    assert [entry.folder for entry in entries] == [tmp_path / "out/TS_1", tmp_path / "out/TS_2"]
    assert (tmp_path / "out/TS_2/mark.txt").read_text() == "rejected\n"


def test_a_correction_outlives_other_settings_and_gets_a_new_volume(tmp_path):
    paths, out = write_day(tmp_path, 1), tmp_path / RESULTS
    run_batch(paths, out, Order(RECIPE), Progress())
    before, (entry,) = read_volume(out / "TS_1/TS_1.volume.mrc"), entries_in(tmp_path)
    moved = entry.load().alignment.shifted((0, 5))
    entry.work = entry.load().with_step(Step("manual", moved))
    entry.store_work()
    assert (entry.work, entries_in(tmp_path)[0].state) == (None, "edited")

    other = Order(replace(RECIPE, steps=(("correlation", CorrelationSettings(reference="central")),)))
    assert [run_batch(paths, out, other, Progress())[0].status for _ in range(2)] == ["done", "skipped"]
    (entry,) = entries_in(tmp_path)
    assert entry.load().alignment == moved and entry.state == "done" and entry.judgement[0]
    np.testing.assert_allclose(read_volume(out / "TS_1/TS_1.volume.mrc")[:, 15:35], before[:, 10:30], atol=0.05)


def test_batch_takes_projects_and_aligns_only_those_that_are_not_aligned(tmp_path):
    first, second = (open_series(path, axis=0.0) for path in write_day(tmp_path, 2))
    alignment = first.unaligned().shifted((1, 2))
    projects = [tmp_path / f"{name}.tiltwright.json" for name in "ab"]
    save_project(replace(project_of(first, alignment), placement=Placement(thickness=10)), projects[0])
    save_project(replace(project_of(second), history=project_of(second, alignment).history[:1], current=0), projects[1])
    save_recipe(RECIPE, tmp_path / "settings.json")
    before = projects[0].read_bytes()
    main(["batch", *map(str, projects), "--out", str(tmp_path / "out"), "--settings", str(tmp_path / "settings.json")])
    assert load_project(tmp_path / "out/a/TS_1.tiltwright.json").alignment == alignment
    assert len(read_volume(tmp_path / "out/a/TS_1.volume.mrc")) == 10
    assert load_project(tmp_path / "out/b/TS_2.tiltwright.json").step.action == "correlation"
    assert projects[0].read_bytes() == before


def test_spare_angles_go_only_to_a_series_without_any(tmp_path):
    paths = write_day(tmp_path, 2)
    paths[0].with_suffix(".rawtlt").unlink()
    spare = np.linspace(-70, 70, 21)
    run_batch(paths, tmp_path / RESULTS, Order(RECIPE, spare_angles=tuple(spare)), Progress())
    assert [entry.load().series.angles[0] for entry in entries_in(tmp_path)] == [-70, -75]


def test_an_export_names_the_series_that_are_not_aligned_and_gives_imod_a_folder_each(tmp_path):
    paths = write_day(tmp_path / "day", 3)
    run_batch(paths[:2], tmp_path / "day" / RESULTS, Order(RECIPE), Progress())
    entries = entries_in(tmp_path / "day")
    with pytest.raises(InputError, match=r"Align these first.*: TS_3\."):
        export_entries(entries, tmp_path / "out", "imod", Progress())
    assert not (tmp_path / "out").exists()
    export_entries(entries[:2], tmp_path / "out", "imod", Progress())
    assert sorted(file.name for file in (tmp_path / "out").glob("*/TS_?.xf")) == ["TS_1.xf", "TS_2.xf"]
