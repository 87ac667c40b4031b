import os
from dataclasses import replace

import mrcfile
import numpy as np
import pytest
import tifffile
from support.compact import SIZE, error, knobbly_series

from tiltwright.cli import main
from tiltwright.io.lazy import LazyStack
from tiltwright.io.reading import open_series
from tiltwright.judge.assess import assess
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import Cancelled, InputError
from tiltwright.model.progress import Progress
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import section
from tiltwright.workflow.project.file import load_project
from tiltwright.workflow.project.history import Step
from tiltwright.workflow.watch.aligning import GrowingAlignment
from tiltwright.workflow.watch.arrivals import Arrivals
from tiltwright.workflow.watch.batch import Batch
from tiltwright.workflow.watch.run import FolderWatch

PLAN = "-72:72:4"


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "views").mkdir()
    return tmp_path / "views"


def record(folder, views, taken=None):
    for view in views:
        tifffile.imwrite(folder / f"view_{view}.tif", (taken or knobbly_series(20.0)).series.data[view])


class Looker:
    """Polls with a clock of its own, so that nothing depends on the machine's speed."""

    def __init__(self, folder, angles=None):
        self.now = 0.0
        self.arrivals = Arrivals(folder, angles, None, lambda: self.now)

    def look(self, seconds=1.0):
        self.arrivals.poll()
        self.now += seconds
        return self.arrivals.poll()


def test_a_half_written_file_is_waited_for_and_the_others_keep_their_angles(folder):
    record(folder, range(5))
    whole = (folder / "view_2.tif").read_bytes()
    (folder / "view_2.tif").write_bytes(whole[: len(whole) // 2])
    looker = Looker(folder, "0:40:10")
    assert not looker.look(0.1).stamps
    arrived = looker.look()
    assert list(looker.arrivals.series(arrived).angles) == [0, 10, 30, 40]
    assert "view_2.tif" in arrived.waiting[0] and not arrived.complete
    (folder / "view_2.tif").write_bytes(whole)
    assert looker.look().complete


def test_a_file_made_at_full_size_and_filled_later_is_waited_for(folder):
    for view, image in enumerate(knobbly_series().series.data[:4]):
        mrcfile.write(folder / f"view_{view}.mrc", image * (np.arange(SIZE) < (40 if view == 3 else SIZE))[:, None])
    assert len(Looker(folder, "0:30:10").look().stamps) == 3


def test_a_list_that_grows_with_the_views_is_no_plan(folder):
    looker = Looker(folder)
    for count in range(1, 6):
        (folder / "angles.tlt").write_text("".join(f"{-30 + 3 * view}\n" for view in range(count)))
        looker.look()
        record(folder, [count - 1])
        arrived = looker.look()
        assert not arrived.complete
    assert list(looker.arrivals.series(arrived).angles) == [-30, -27, -24, -21, -18]
    record(folder, [5])
    assert "no angle for view_5.tif" in looker.look().waiting[0]


def test_the_axis_is_corrected_beyond_the_first_search():
    taken = knobbly_series(20.0)
    project, _ = GrowingAlignment().align(taken.series, range(len(taken.series)), True, Progress())
    assert project.alignment.axis == pytest.approx(20, abs=0.4)


def test_a_list_written_ahead_is_the_plan_even_after_a_restart(folder):
    (folder / "angles.tlt").write_text("-20\n-10\n0\n10\n20\n")
    os.utime(folder / "angles.tlt", (1e9, 1e9))
    record(folder, range(3))
    assert Looker(folder).look().planned == 5
    record(folder, range(3, 5))
    assert Looker(folder).look().complete


def test_angles_in_the_names_need_no_list(folder):
    for view, angle in enumerate([0, 3, -3, 6]):
        tifffile.imwrite(folder / f"tilt_{view:03d}_{angle:.1f}.tif", knobbly_series().series.data[view])
    looker = Looker(folder)
    assert list(looker.arrivals.series(looker.look()).angles) == [0, 3, -3, 6]


def test_the_files_own_angles_beat_the_order_of_a_plan_that_holds_them(folder):
    for view, angle in enumerate([0, 3, -3, 6]):
        tifffile.imwrite(folder / f"tilt_{view:03d}_{angle:.1f}.tif", knobbly_series().series.data[view])
    for plan, angles in (("-60:60:3", [0, 3, -3, 6]), ("10:70:10", [10, 20, 30, 40])):
        looker = Looker(folder, plan)
        assert list(looker.arrivals.series(looker.look()).angles) == angles
    assert "different order" in open_series(folder, "-3:6:3").notices[-1]


def test_a_watch_that_ends_early_says_so_and_its_project_outlives_changes_to_the_folder(folder, tmp_path, capsys):
    record(folder, range(9))
    (folder / "view_4.tif").write_bytes((folder / "view_4.tif").read_bytes()[:500])
    main(["watch", str(folder), "--out", str(tmp_path / "out"), "--angles", PLAN, "--axis", "20", "--idle", "0"])
    assert "Only 9 of the 37 planned" in capsys.readouterr().err
    record(folder, [9])
    series = load_project(tmp_path / "out/views.tiltwright.json").series
    np.testing.assert_array_equal(series.data, knobbly_series(20.0).series.data[[0, 1, 2, 3, 5, 6, 7, 8]])


def test_more_views_than_planned_angles_are_refused(folder):
    record(folder, range(5))
    with pytest.raises(InputError, match="5 views, but only 3 angles"):
        Looker(folder, "0:20:10").look()


def grow(folder, taken, plan, counts):
    looker, growing, done = Looker(folder, plan), GrowingAlignment(), 0
    for count in counts:
        record(folder, range(done, count), taken)
        arrived, done = looker.look(), count
        yield growing.align(looker.arrivals.series(arrived), arrived.stamps, arrived.complete, Progress())[0]


def test_correlation_until_a_quarter_turn_is_in_then_contour_and_no_view_is_read_twice(folder, monkeypatch):
    taken, read, original = knobbly_series(20.0), [], LazyStack._view
    monkeypatch.setattr(
        LazyStack, "_view", lambda data, index: read.extend([index] * (data.path == folder)) or original(data, index)
    )
    projects = list(grow(folder, taken, PLAN, [10, 23, 24, 37]))
    assert [project.step.action for project in projects] == ["correlation", "correlation", "contour", "contour"]
    assert error(projects[-1].alignment, taken.truth) < 0.3
    assert sorted(read) == list(range(37))


def test_a_slab_is_aligned_by_correlation(folder):
    taken = acquire(section(SIZE), np.arange(-60, 61, 4), (SIZE, SIZE), Stage(axis=10.0, shift=4.0), bright_field=True)
    project = list(grow(folder, taken, "-60:60:4", [26, 31]))[-1]
    assert project.step.action == "correlation"
    assert "by correlation instead" in project.step.notes[-1]
    assert error(project.alignment, taken.truth) < 0.3 * error(taken.series.unaligned(), taken.truth)


def test_results_stay_current_and_a_restart_carries_on(folder, tmp_path, capsys):
    out, progress, lines = tmp_path / "out", Progress(), []

    def heard(batch):
        lines.append(len((out / "views.xf").read_text().splitlines()))
        record(folder, range(12, 26)) if len(lines) == 1 else None
        progress.cancel() if lines[-1] == 26 else None

    record(folder, range(12))
    with pytest.raises(Cancelled):
        FolderWatch(folder, out, PLAN, None, heard, print).follow(progress, idle=600)
    assert lines[0] == 12 and lines[-1] == 26
    early = (out / "views.preview.png").read_bytes()

    record(folder, range(26, 37))
    assert main(["watch", str(folder), "--out", str(out), "--angles", PLAN]) == 0
    assert "Aligned 37 of 37 views, -72° to 72°, by contour." in capsys.readouterr().out
    found = Alignment.from_xf(np.loadtxt(out / "views.xf"), np.loadtxt(out / "views.tlt"))
    assert error(found, knobbly_series(20.0).truth) < 0.3
    assert load_project(out / "views.tiltwright.json").step.assessment is not None
    assert (out / "views.html").exists() and (out / "views.preview.png").read_bytes() != early


def test_the_verdict_is_saved_and_given_before_the_report_is_made(folder, tmp_path):
    out, heard = tmp_path / "out", []

    def hear(batch):
        saved = load_project(out / "views.tiltwright.json").step.assessment
        heard.append(("Verdict" in batch.describe(), saved is not None, (out / "views.html").exists()))

    record(folder, range(37))
    watch = FolderWatch(folder, out, PLAN, None, hear, print)
    watch.follow(Progress())
    watch.finish(Progress())
    assert heard[-2:] == [(False, False, False), (True, True, False)]
    assert (out / "views.html").exists()


def test_the_last_view_is_followed_by_a_verdict_on_those_judged_meanwhile(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("tiltwright.workflow.watch.run.QUIET_SECONDS", 0)
    heard = []

    def hear(batch):
        heard.append(batch)
        if batch.project.step.assessment and len(batch.prepared) == 30:
            record(folder, range(30, 37))

    record(folder, range(30))
    watch = FolderWatch(folder, tmp_path / "out", PLAN, None, hear, print)
    watch.follow(Progress(), idle=600)
    watch.finish(Progress())
    aligned, in_part, whole = heard[-3:]
    assert aligned.describe().startswith("Aligned 37 of 37") and "Last verdict, at 30 views: good" in aligned.describe()
    assert "Verdict on 30 of them: good" in in_part.describe() and in_part.project.step.assessment is None
    # The verdict that is kept owes nothing to the earlier ones.
    fresh = assess(
        GrowingAlignment().align(whole.project.series, range(37), True, Progress())[1],
        whole.project.alignment,
        Progress(),
    )
    assert whole.project.step.assessment.error == pytest.approx(fresh.error, rel=1e-3)


def batch_of(folder, count):
    record(folder, [view for view in range(count) if not (folder / f"view_{view}.tif").exists()])
    looker = Looker(folder, PLAN)
    arrived = looker.look()
    return Batch(*GrowingAlignment().align(looker.arrivals.series(arrived), arrived.stamps, False, Progress()), arrived)


def test_a_verdict_on_some_views_is_about_their_present_alignment_and_files(folder):
    earlier, batch = batch_of(folder, 30).judged(Progress()), batch_of(folder, 37)
    jitter = np.random.default_rng(0).normal(0, 1.5, (37, 2))
    spoiled = replace(batch, project=batch.project.with_step(Step("manual", batch.project.alignment.shifted(jitter))))
    found = spoiled.judged_in_part(earlier, Progress()).so_far
    assert found.verdict != "good" and found.error == pytest.approx(np.sqrt(2 * np.mean(jitter[:30] ** 2)), rel=0.2)
    os.utime(folder / "view_3.tif", (1e9, 1e9))
    assert batch_of(folder, 37).judged_in_part(earlier, Progress()) is None


@pytest.mark.parametrize(
    ("views", "arguments", "message"),
    [
        (0, ["{folder}/typo", "--out", "{out}"], "not a folder"),
        (0, ["{folder}", "--out", "{folder}"], "another folder"),
        (0, ["{folder}", "--out", "{out}", "--angles", "nonsense"], "FIRST:LAST:STEP"),
        (0, ["{folder}", "--out", "{out}", "--idle", "0"], "No view has arrived"),
        (4, ["{folder}", "--out", "{out}", "--idle", "0"], "no tilt angles"),
    ],
)
def test_bad_input_gets_one_message(folder, tmp_path, capsys, views, arguments, message):
    record(folder, range(views))
    assert main(["watch", *(each.format(folder=folder, out=tmp_path / "out") for each in arguments)]) == 2
    assert message in capsys.readouterr().err
