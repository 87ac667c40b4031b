import csv
import errno
import json
import os
import signal
from dataclasses import replace
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from support.day import TILTS, write_series
from support.rings import ice
from support.volumes import correlation, sloping_section

from tiltwright.align.correlation import CorrelationSettings
from tiltwright.cli import main
from tiltwright.ctf.settings import CtfSettings
from tiltwright.io.volume import read_volume
from tiltwright.model.errors import InputError
from tiltwright.model.progress import Progress
from tiltwright.model.result import Assessment
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.reconstruct.settings import VolumeSettings
from tiltwright.workflow.batch import run as batch
from tiltwright.workflow.batch.listing import entries_in
from tiltwright.workflow.batch.recipe import FORMAT_VERSION, Recipe, load_recipe, save_recipe
from tiltwright.workflow.batch.run import Order, run_batch
from tiltwright.workflow.cluster import connected, local_workers
from tiltwright.workflow.project.file import load_project, save_project
from tiltwright.workflow.project.history import Project, Step
from tiltwright.workflow.report import results
from tiltwright.workflow.volume.make import reconstruct

pytestmark = pytest.mark.usefixtures("two_threads")

RECIPE = Recipe(steps=(("correlation", CorrelationSettings()),), volume=VolumeSettings(thickness=40))


def command(folder, inputs, *more):
    save_recipe(RECIPE, folder / "settings.json")
    options = ["--out", folder / "out", "--settings", folder / "settings.json", "--axis", "0", *more]
    status = main(["batch", *map(str, (*inputs, *options))])
    with (folder / "out/summary.csv").open() as file:
        return status, {row["series"]: row for row in csv.DictReader(file)}


def statuses(rows):
    return {name: row["status"] for name, row in rows.items()}


@pytest.fixture(autouse=True)
def blank_reports(monkeypatch):
    """Each takes longer than its series. The workers of a cluster still write real ones."""
    monkeypatch.setattr(results, "report_html", lambda *_: "")


@pytest.fixture(scope="module")
def cluster():
    """A client of a real scheduler with two worker processes, on loopback."""
    with local_workers(2, 1) as client:
        yield client


def killing_a_busy_worker(cluster, killed):
    cluster.wait_for_workers(2)
    processes = cluster.run(os.getpid)

    def listen(update):
        busy = [address for address, tasks in cluster.processing().items() if tasks]
        if busy and not killed:
            killed.append(processes[busy[0]])
            os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))

    return Progress(listen)


def test_a_bad_series_stops_nothing_and_a_rerun_does_only_what_is_left(tmp_path, capsys, monkeypatch):
    (tmp_path / "broken.mrc").write_text("not an image")
    inputs = [tmp_path / "broken.mrc", write_series(tmp_path / "a/ts.mrc", 0), write_series(tmp_path / "b/ts.mrc", 1)]
    status, rows = command(tmp_path, inputs)
    assert status == 2 and statuses(rows) == {"broken": "failed", "a-ts": "done", "b-ts": "done"}
    assert "broken.mrc" in rows["broken"]["message"] and rows["a-ts"]["verdict"] in ("good", "doubtful")
    assert "a-ts" in capsys.readouterr().out
    volume = tmp_path / "out/a-ts/ts.volume.mrc"
    assert read_volume(volume).shape == (40, 48, 48)

    written = volume.stat().st_mtime_ns
    (tmp_path / "out/b-ts/ts.volume.mrc").rename(tmp_path / "out/b-ts/.partial-of-a-killed-run.mrc")
    status, again = command(tmp_path, inputs[1:])
    assert status == 0 and statuses(again) == {"broken": "failed", "a-ts": "skipped", "b-ts": "done"}
    assert again["a-ts"]["score"] == rows["a-ts"]["score"] and volume.stat().st_mtime_ns == written
    assert not list((tmp_path / "out/b-ts").glob(".*"))

    # New angles start the work again, which is cut short here.
    np.savetxt(tmp_path / "a/ts.rawtlt", TILTS + 0.1)
    monkeypatch.setattr(batch, "PreparedSeries", lambda *_: 1 / 0)
    assert statuses(command(tmp_path, inputs[1:])[1]) == {"broken": "failed", "a-ts": "failed", "b-ts": "skipped"}


def test_half_sums_that_a_pattern_brings_in_are_no_series(tmp_path, capsys):
    inputs = [write_series(tmp_path / f"ts{ending}.mrc", 0) for ending in ("", "_EVN", "_ODD")]
    status, rows = command(tmp_path, inputs)
    assert status == 0 and statuses(rows) == {"ts": "done"}
    assert "Left out 2 half sums" in capsys.readouterr().err


def test_new_flats_or_doses_under_the_old_names_are_noticed(tmp_path):
    stack, flat, doses = write_series(tmp_path / "ts.mrc", 0), tmp_path / "flat_1.npy", tmp_path / "doses.txt"
    volume = replace(RECIPE.volume, dose_file=str(doses))
    order = Order(replace(RECIPE, preparation=PreparationSettings(flats="flat_*.npy"), volume=volume))

    def run():
        (outcome,) = run_batch([stack], tmp_path / "out", order, Progress())
        assert outcome.status != "failed", outcome.message
        return outcome.status, read_volume(tmp_path / "out/ts/ts.volume.mrc")

    with mrcfile.open(stack, "r+") as file:
        file.voxel_size = 2
    np.save(flat, np.ones((1, 48, 48), np.float32))
    np.savetxt(doses, np.arange(len(TILTS)), "%d")
    _, first = run()
    assert run()[0] == "skipped"
    np.save(flat, np.full((1, 48, 48), 2, np.float64))
    _, halved = run()
    assert halved.std() == pytest.approx(first.std() / 2, rel=0.01)
    np.savetxt(doses, 10 * np.arange(len(TILTS)), "%d")
    assert run()[1].std() < 0.99 * halved.std()


def test_a_later_batch_leaves_the_results_of_another_series_of_that_name(tmp_path):
    first, second = write_series(tmp_path / "a/ts.mrc", 0), write_series(tmp_path / "b/ts.mrc", 1)
    command(tmp_path, [first])
    assert statuses(command(tmp_path, [second])[1]) == {"ts": "done", "b-ts": "done"}
    assert statuses(command(tmp_path, [second])[1]) == {"ts": "done", "b-ts": "skipped"}
    assert load_project(tmp_path / "out/ts/ts.tiltwright.json").series.path == first


def test_no_name_becomes_a_formula_in_this_run_or_the_next(tmp_path):
    first, second = write_series(tmp_path / "=1+1.mrc", 0), tmp_path / "-60to60.mrc"
    assert statuses(command(tmp_path, [first])[1]) == {"'=1+1": "done"}
    rows = command(tmp_path, [second])[1]
    assert statuses(rows) == {"'=1+1": "done", "'-60to60": "failed"}
    assert rows["'=1+1"]["input"] == str(first) and float(rows["'=1+1"]["score"]) > 0


def test_a_locked_summary_stops_nothing(tmp_path, monkeypatch, capsys):
    def replace_unless_locked(source, target):
        if target.name == "summary.csv":
            raise PermissionError(errno.EACCES, "The file is in use by another process")
        return os.replace(source, target)  # noqa: PTH105

    (tmp_path / "out").mkdir()
    (tmp_path / "out/summary.csv").write_text("series\nold\n")
    monkeypatch.setattr(Path, "replace", replace_unless_locked)
    status, rows = command(tmp_path, [write_series(tmp_path / f"s{seed}.mrc", seed) for seed in range(2)])
    assert (status, list(rows)) == (0, ["old"])
    with (tmp_path / "out/summary-2.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["done"] * 2
    said = capsys.readouterr()
    assert "summary-2.csv" in said.out and "open in a spreadsheet" in said.err


def test_a_refined_project_is_reconstructed_again_and_never_lost(tmp_path):
    inputs, file = [write_series(tmp_path / "ts.mrc", 0)], tmp_path / "out/ts/ts.tiltwright.json"

    def run(suffix=".mrc", recipe=RECIPE, **volume):
        order = Order(replace(recipe, volume=VolumeSettings(**volume)), suffix=suffix)
        return run_batch(inputs, tmp_path / "out", order, Progress())[0]

    run()
    project = load_project(file)
    save_project(project.with_step(Step("manual", project.alignment.excluding([3]))), file)
    refined = file.read_bytes()
    outcomes = [run(), run(), run(".tif", binning=2), run(binning=2)]
    assert [each.status for each in outcomes] == ["done", "skipped", "done", "done"]
    assert read_volume(file.with_name("ts.volume.mrc")).shape == (24, 24, 24) and file.read_bytes() == refined
    assert "kept as ts.tiltwright.json~" in run(recipe=replace(RECIPE, axis=1.0)).message
    assert file.with_name("ts.tiltwright.json~").read_bytes() == refined


def test_even_a_fault_of_ours_costs_one_series_only(tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "PreparedSeries", lambda *_: 1 / 0)
    outcomes = run_batch(
        [write_series(tmp_path / "a.mrc", 0), tmp_path / "gone.mrc"], tmp_path / "out", Order(), Progress()
    )
    assert "ZeroDivisionError" in outcomes[0].message and "gone.mrc" in outcomes[1].message


def test_a_batch_survives_a_killed_worker(tmp_path, cluster):
    inputs, killed = [write_series(tmp_path / f"s{seed}.mrc", seed) for seed in range(2)], []
    with connected(cluster.scheduler.address) as client:
        progress = killing_a_busy_worker(cluster, killed)
        outcomes = run_batch(inputs, tmp_path / "out", Order(replace(RECIPE, axis=0.0)), progress, client)
    assert killed and [each.status for each in outcomes] == ["done"] * 2
    assert all(read_volume(tmp_path / f"out/s{seed}/s{seed}.volume.mrc").max() > 0 for seed in range(2))
    status, rows = command(tmp_path, inputs, "--scheduler", cluster.scheduler.address)
    assert status == 0 and set(statuses(rows).values()) == {"skipped"}


def test_blocks_survive_a_killed_worker(tmp_path, cluster):
    (source, _), settings, killed = sloping_section(), VolumeSettings("sirt", 8, thickness=40), []
    reconstruct(source, settings, killing_a_busy_worker(cluster, killed), tmp_path / "v.zarr", client=cluster)
    assert killed
    here = reconstruct(source, settings, Progress()).data
    np.testing.assert_allclose(read_volume(tmp_path / "v.zarr"), here, atol=1e-5 * here.max())

    save_project(source.project, tmp_path / "p.tiltwright.json")
    arguments = [tmp_path / "p.tiltwright.json", "--out", tmp_path / "v.mrc", "--thickness", 40]
    assert main(["reconstruct", *map(str, arguments), "--scheduler", cluster.scheduler.address]) == 0
    assert correlation(read_volume(tmp_path / "v.mrc"), here) > 0.5


def test_an_address_that_is_none():
    with pytest.raises(InputError, match="No dask scheduler answers"), connected("nonsense://"):
        pass


def test_a_recipe_keeps_the_steps_but_nothing_fitted_to_one_specimen(tmp_path):
    source, _ = sloping_section()
    preparation, alignment = PreparationSettings(kind="slab", region=(0, 9, 0, 9)), source.alignment
    project = Project(source.project.series, source.project.history, 0, preparation)
    project = project.with_step(Step("mass", alignment)).restored(0)
    project = project.with_step(Step("correlation", alignment)).with_step(Step("manual", alignment))
    save_recipe(
        Recipe.of(project, VolumeSettings("tv", thickness=30, pitch=2.0, crop=(0, 9, 0, 9))), tmp_path / "s.json"
    )
    expected = Recipe(PreparationSettings(kind="slab"), RECIPE.steps, VolumeSettings("tv", flatten=True))
    assert load_recipe(tmp_path / "s.json") == expected
    mirrored = project.with_step(Step("mirrored", alignment.with_axis(184)))
    assert Recipe.of(mirrored, VolumeSettings()).axis == -176


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_settings_file_of_every_version_still_opens(version):
    """These files are never written again. They name every method and setting, which scripts rely on too."""
    path = Path(__file__).parent / "settings_versions" / f"version-{version}.json"
    stored, loaded = json.loads(path.read_text()), load_recipe(path).to_dict()
    assert loaded["axis"] == stored["axis"]
    for part in ("preparation", "volume"):
        assert loaded[part].items() >= stored[part].items()
    for step, kept in zip(loaded["steps"], stored["steps"], strict=True):
        assert step["method"] == kept["method"] and step["settings"].items() >= kept["settings"].items()


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"format": "other"}, "not a settings file"),
        ({"version": 2}, "Upgrade"),
        ({"axis": "up"}, "360 degrees, not .up."),
        ({"axis": True}, "360 degrees, not True"),
        ({"axis": 361}, "360 degrees, not 361"),
        ({"axis": float("nan")}, "360 degrees, not nan"),
        ({"volumes": {}}, "volumes"),
        ({"volume": {"method": "art"}}, "Choose from"),
        ({"version": "1"}, "whole number"),
        ({"steps": ["auto"]}, "A step is"),
        ({"steps": [{"method": "auto", "setings": {}}]}, "setings"),
        ({"steps": 3}, "damaged"),
    ],
)
def test_a_wrong_settings_file_is_named(tmp_path, entries, words):
    (tmp_path / "s.json").write_text(json.dumps({"format": "tiltwright-settings"} | entries))
    with pytest.raises(InputError, match=rf"s\.json.*{words}"):
        load_recipe(tmp_path / "s.json")


def test_a_volume_that_was_cut_short_is_made_again_and_an_odd_receipt_stops_nothing(tmp_path):
    path, volume, receipt = (
        write_series(tmp_path / "ts.mrc", 0),
        tmp_path / "out/ts/ts.volume.mrc",
        tmp_path / "out/ts/done.json",
    )
    command(tmp_path, [path])
    whole = volume.read_bytes()
    volume.write_bytes(whole[:-100])
    assert statuses(command(tmp_path, [path])[1]) == {"ts": "done"} and volume.read_bytes() == whole

    record = json.loads(receipt.read_text())
    receipt.write_text(json.dumps(record | {"new": 1, "outcome": record["outcome"] | {"newer": 2}}))
    for name, text in (("a", "[1]"), ("b", '{"input": 3, "outcome": {"status": []}}'), ("c", "[" * 10**5)):
        (tmp_path / "out" / name).mkdir()
        (tmp_path / "out" / name / "done.json").write_text(text)
    status, rows = command(tmp_path, [path])
    assert (status, rows["ts"]["status"]) == (0, "skipped")


def test_jobs_that_share_a_folder_keep_each_others_rows_and_series(tmp_path, monkeypatch):
    """The second job runs from start to end once the first has chosen its names."""
    first, second = (write_series(tmp_path / grid / "ts.mrc", 0) for grid in "ab")
    (tmp_path / "broken.mrc").write_text("not an image")
    opened = batch._opened

    def meanwhile(path, order):
        monkeypatch.setattr(batch, "_opened", opened)
        command(tmp_path, [second, tmp_path / "broken.mrc"])
        return opened(path, order)

    monkeypatch.setattr(batch, "_opened", meanwhile)
    rows = command(tmp_path, [first], "--order", "hagen")[1]
    assert statuses(rows) == {"broken": "failed", "ts": "done", "a-ts": "done"}
    projects = [load_project(tmp_path / f"out/{name}/ts.tiltwright.json") for name in ("a-ts", "ts")]
    assert [each.series.path for each in projects] == [first, second] and projects[0].series.is_given("exposure_order")
    assert [each.state for each in entries_in(tmp_path / "out")] == ["done", "failed", "done"]


def test_a_summary_with_the_users_own_column_is_kept(tmp_path, capsys):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/summary.csv").write_text(mine := "series,status,my notes\nts,done,nice\n")
    command(tmp_path, [tmp_path / "missing.mrc"])
    assert (tmp_path / "out/summary.csv~").read_text() == mine and "summary.csv~" in capsys.readouterr().err


def test_the_ctf_is_measured_once_without_aligning_again_and_views_without_rings_go_on(tmp_path, monkeypatch):
    rings, plain = tmp_path / "ice.tiltwright.json", tmp_path / "plain.tiltwright.json"
    project, defoci = ice()
    judged = Assessment("good", (), 0.1, 0.1, np.zeros(7), np.zeros(7))  # which saves the time of judging
    project = project.with_assessment(project.step, judged)
    save_project(project, rings)
    noise = np.random.default_rng(0).normal(100, 1, project.series.data.shape).astype(np.float32)
    save_project(replace(project, series=project.series.replace(data=noise, name="plain")), plain)
    order = Order(Recipe(volume=VolumeSettings(thickness=16, binning=8)))
    run_batch([rings], tmp_path / "out", order, Progress())
    order, aligned = replace(order, recipe=replace(order.recipe, ctf=CtfSettings())), batch._aligned
    monkeypatch.setattr(batch, "_aligned", None)
    assert "Defocus: " in run_batch([rings], tmp_path / "out", order, Progress())[0].message
    measured = load_project(next(tmp_path.glob("out/ice/*.tiltwright.json")))
    assert np.median(abs(measured.ctf.defoci - defoci)) < 200
    save_recipe(Recipe.of(measured, VolumeSettings()), tmp_path / "settings.json")
    assert load_recipe(tmp_path / "settings.json").ctf.voltage == 300

    monkeypatch.setattr(batch, "_aligned", aligned)
    again, ringless = run_batch([rings, plain], tmp_path / "out", order, Progress())
    assert (again.status, ringless.status) == ("skipped", "done") and "rings" in ringless.message
