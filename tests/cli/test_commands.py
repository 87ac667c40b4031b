import json
import subprocess
import sys
import time

import mrcfile
import numpy as np
import pytest
from support.files import ANGLES, project_of, views, write_mrc, write_shaken
from support.truth import simulated

from tiltwright.align.methods import METHODS
from tiltwright.cli import main
from tiltwright.cli.settings import chosen_settings, setting_lines
from tiltwright.io.imod import tlt_text, xf_text
from tiltwright.io.reading import open_series
from tiltwright.model.alignment import Alignment
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate import samples
from tiltwright.simulate.deform import deformed
from tiltwright.workflow.project.file import load_project, save_project

DONE = (0, 3)


@pytest.fixture(autouse=True)
def in_a_folder_with_a_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_shaken(tmp_path)


def run(line):
    return main(line.split())


def test_help_imports_no_numerics():
    script = "import sys; from tiltwright.cli import main; main(['align', '--help']); print('numpy' in sys.modules)"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "--angles" in printed
    assert printed.split()[-1] == "False"


def test_info_as_json(tmp_path, capsys):
    write_mrc(tmp_path / "a.mrc", views())
    for options, angles in (("", None), ("--angles -40:40:20", ANGLES.tolist())):
        assert run(f"info a.mrc --json {options}") == 0
        record = json.loads(capsys.readouterr().out)
        assert [record[key] for key in ("shape", "angles", "axis", "pixel_size")] == [[5, 18, 21], angles, None, None]


def test_align_writes_its_four_files_with_every_view_in_file_order(tmp_path, capsys):
    before = (tmp_path / "particle.mrc").read_bytes()
    options = "--method correlation --axis 12 --exclude 2,24-25 --set prepare.hot-pixels=off"
    assert run(f"align particle.mrc --out out {options}") in DONE
    assert {file.name for file in (tmp_path / "out").iterdir()} == {
        f"particle.{suffix}" for suffix in ("tiltwright.json", "xf", "tlt", "html")
    }
    project = load_project("out/particle.tiltwright.json")
    written = Alignment.from_xf(
        np.loadtxt("out/particle.xf"), np.loadtxt("out/particle.tlt"), project.alignment.excluded
    )
    assert alignment_error(written, simulated("tiny").truth, box_of_points((10, 10, 10))) < 1
    assert np.flatnonzero(written.excluded).tolist() == [1, 23, 24]
    assert not project.preparation.hot_pixels
    assert "(particle.rawtlt)" in capsys.readouterr().out
    assert (tmp_path / "particle.mrc").read_bytes() == before


@pytest.mark.parametrize(("jitter", "status"), [(0, 0), (5, 3)])
def test_an_existing_alignment_is_scored_and_the_status_is_its_verdict(tmp_path, jitter, status):
    alignment = simulated("tiny").truth.shifted(jitter * np.random.default_rng(0).normal(size=(25, 2)))
    (tmp_path / "particle.rawtlt").unlink()
    (tmp_path / "theirs.xf").write_text(xf_text(alignment.xf))
    (tmp_path / "theirs.tlt").write_text(tlt_text(alignment.tilts))
    assert run("align particle.mrc --out out --start theirs.xf --method none") == status
    assert np.loadtxt("out/particle.xf") == pytest.approx(alignment.xf, abs=2e-3)


def test_a_project_is_continued_mirrored_and_exported(capsys):
    save_project(
        project_of(open_series("particle.mrc"), simulated("tiny").truth.excluding([5])), "particle.tiltwright.json"
    )
    assert run("align particle.tiltwright.json --out . --method none --include 6") in DONE
    assert run("mirror particle.tiltwright.json --out .") in DONE
    project = load_project("particle.tiltwright.json")
    assert [step.action for step in project.history] == ["unaligned", "manual", "manual", "mirrored"]
    assert np.loadtxt("particle.xf") == pytest.approx(-simulated("tiny").truth.xf, abs=2e-3)
    assert run("export particle.tiltwright.json --out out --format stack") == 0
    assert mrcfile.read("out/particle_aligned.mrc").shape == (25, 48, 56)
    capsys.readouterr()
    assert run("info particle.tiltwright.json") == 0
    assert "mirrored by the user" in capsys.readouterr().out


def test_demo_does_the_whole_job(monkeypatch, capsys):
    monkeypatch.setattr(samples, "particle_sample", lambda: simulated("tiny"))
    assert run("demo --out out") == 0
    assert mrcfile.read("out/sample_volume.mrc").shape[1:] == (48, 56)
    assert float(capsys.readouterr().out.split()[-2]) < 0.5


def test_pixels_that_are_not_numbers_are_repaired_with_a_notice(tmp_path, capsys):
    data = simulated("tiny").series.data.copy()
    data[3, 5, 5:8] = np.nan, np.inf, -np.inf
    write_mrc(tmp_path / "particle.mrc", data)
    assert run("align particle.mrc --out out --method correlation --axis 12") in DONE
    assert "3 pixels that were NaN or infinite" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("align missing.mrc --out out", "does not exist"),
        ("align plain.mrc --out out", "no tilt angles"),
        ("align plain.mrc --out out --angles 0:30:10", "4 angles but plain.mrc has 5 views"),
        ("align plain.mrc --out out --angles lost.tlt", "lost.tlt does not exist"),
        ("align plain.mrc --out . --angles plain.tlt.txt --start plain.tlt.txt", "not an alignment"),
        ("align pair.mrc --out out --angles 0:10:10", "too few views"),
        ("align constant.mrc --out out --angles 0:40:10", "blank"),
        ("align particle.mrc --out particle.rawtlt", "a file is where a folder should be"),
        ("align listed.mrc --out .", "overwrite the input listed.tlt"),
        ("align particle.mrc --out out --method best", "no method called 'best'"),
        ("align particle.mrc --out out --axis nan", "axis must be"),
        ("align particle.mrc --out out --exclude 26", "no view 26"),
        ("align particle.mrc --out out --exclude 0", "Count from 1"),
        ("align particle.mrc --out out --exclude 1-24", "leaves 1 views"),
        ("align particle.mrc --out out --set prepare.kind=round", "compact, slab"),
        ("align particle.mrc --out out --set prepare.colour=red", "no setting called"),
        ("align particle.mrc --out out --set prepare.region=1,2", "4 numbers"),
        ("align particle.mrc --out out --set correlation.x=1", "not being run"),
        ("export particle.mrc --out out --format imod", "not a project file"),
        ("algin particle.mrc", "Did you mean 'tiltwright align'"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(tmp_path, capsys, line, cause):
    for name, data in {"plain": views(), "listed": views(), "pair": views()[:2], "constant": 0 * views() + 9}.items():
        write_mrc(tmp_path / f"{name}.mrc", data)
    for name in ("listed.tlt", "plain.tlt.txt"):
        (tmp_path / name).write_text(tlt_text(ANGLES))
    assert run(line) == 2
    (message,) = [each for each in capsys.readouterr().err.splitlines() if "Compiling" not in each]
    assert message.startswith("Error: ")
    assert cause in message


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_the_window_says_when_there_is_no_display(monkeypatch, capsys):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert run("") == run("particle.mrc") == 2
    assert "no display" in capsys.readouterr().err


def test_every_listed_default_can_be_typed_back(capsys):
    groups = {"prepare": PreparationSettings} | {name: method.settings for name, method in METHODS.items()}
    assignments = [line for group, kind in groups.items() for line, _ in setting_lines(group, kind)]
    preparation, chosen = chosen_settings(assignments, list(METHODS))
    assert {"prepare": preparation} | chosen == {group: kind() for group, kind in groups.items()}
    assert run("methods") == 0
    printed = capsys.readouterr().out
    assert all(assignment in printed for assignment in assignments)


def test_aligning_keeps_a_copy_of_work_that_it_does_not_carry_on(tmp_path, capsys):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/particle.xf").write_text("IMOD's")
    run("align particle.mrc --out out --method none")
    run("align out/particle.tiltwright.json --out out --method none --exclude 3")
    assert [file.read_text() for file in tmp_path.glob("out/*~*")] == ["IMOD's"]
    by_hand = (tmp_path / "out/particle.tiltwright.json").read_bytes()
    run("align particle.mrc --out out --method none")
    assert (tmp_path / "out/particle.tiltwright.json~").read_bytes() == by_hand
    assert "kept as particle.tiltwright.json~" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGTERM to catch")
def test_a_job_that_a_scheduler_ends_leaves_no_scratch_files(tmp_path):
    save_project(project_of(open_series("particle.mrc")), "p.tiltwright.json")
    command = "reconstruct p.tiltwright.json --out out/v.mrc --method sirt --iterations 100000"
    with subprocess.Popen([sys.executable, "-m", "tiltwright", *command.split()]) as job:
        while job.poll() is None and not list(tmp_path.glob("out/.partial-*.mrc")):
            time.sleep(0.1)
        time.sleep(0.5)
        job.terminate()
    assert job.returncode == 130 and not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize("moves", [False, True])
def test_align_says_when_the_xf_lacks_local_motion(moves, capsys):
    truth = simulated("tiny").truth
    alignment = deformed(truth, (40, 40, 20), 0.5) if moves else truth
    save_project(project_of(open_series("particle.mrc"), alignment), "p.tiltwright.json")
    assert run("align p.tiltwright.json --method none --out out") in DONE
    assert ("cannot hold the local motion" in capsys.readouterr().err) == moves


def test_align_gives_its_account_only_when_asked(capsys):
    run("align particle.mrc --out out --details")
    notes, printed = load_project("out/particle.tiltwright.json").step.notes, capsys.readouterr().out
    assert notes[0] in printed and "Score:" in printed
    run("align particle.mrc --out out")
    printed = capsys.readouterr().out
    assert notes[0] not in printed and "Tilt axis:" in printed
