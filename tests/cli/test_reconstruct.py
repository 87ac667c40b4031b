from dataclasses import replace

import mrcfile
import numpy as np
import pytest
from support.files import project_of
from support.volumes import correlation, moved, true_source

from tiltwright.cli import main
from tiltwright.io.reading import open_series
from tiltwright.io.volume import read_volume, write_volume
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.reconstruct.settings import Placement
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle
from tiltwright.workflow.project.edits import with_exclusions
from tiltwright.workflow.project.file import load_project, save_project

PHANTOM, TILTS = particle(48, seed=2, radius=0.33), np.arange(-60, 61, 4)
TRUTH = PHANTOM.voxels((48, 48, 48))


def taken(phantom=PHANTOM):
    return acquire(phantom, TILTS, (48, 48), Stage(axis=5, shift=2), counts=None)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_project(true_source(taken()).project, "p.tiltwright.json")
    return lambda *options: main(["reconstruct", "p.tiltwright.json", *options])


def test_the_options(run, capsys):
    options = ["--method", "sirt", "--iterations", "4", "--thickness", "20", "--bin", "2"]
    assert run("--out", "new/v.mrc", *options, "--set", "volume.positivity=off") == 0
    with mrcfile.open("new/v.mrc") as mrc:
        assert (mrc.data.shape, mrc.voxel_size.x) == ((10, 24, 24), 20)
        assert mrc.data.min() < 0
    assert "sirt, 4 iterations" in capsys.readouterr().out


def test_the_projects_placement_holds_unless_an_option_overrides_it(run, tmp_path):
    placed = replace(load_project("p.tiltwright.json"), placement=Placement(10, 4.0, crop=(-10, 20, -12, 6)))
    save_project(placed, "p.tiltwright.json")
    (tmp_path / "s.json").write_text('{"format": "tiltwright-settings", "volume": {"thickness": 6}}')
    assert run("--out", "own.mrc") == run("--out", "file.mrc", "--settings", "s.json") == 0
    assert run("--out", "set.mrc", "--set", "volume.height=0", "--set", "volume.crop=none") == 0
    assert correlation(read_volume(tmp_path / "own.mrc"), TRUTH[23:33, 12:30, 14:44]) > 0.85
    assert correlation(read_volume(tmp_path / "set.mrc"), TRUTH[19:29]) > 0.85
    assert read_volume(tmp_path / "file.mrc").shape == (6, 18, 30)


def test_figures_against_a_known_volume_reach_the_report(run, tmp_path, capsys):
    write_volume("truth.tif", TRUTH)
    assert run("--out", "v.mrc", "--known", "truth.tif") == 0
    printed = next(line.split()[-1] for line in capsys.readouterr().out.splitlines() if "Correlation" in line)
    assert float(printed) == pytest.approx(correlation(read_volume(tmp_path / "v.mrc"), TRUTH), abs=0.005)
    assert printed in (tmp_path / "v.report.html").read_text(encoding="utf-8")


def test_another_channel(run, tmp_path):
    other = particle(48, seed=7, radius=0.25)
    mrcfile.write("map.mrc", taken(other).series.data)
    assert run("--out", "v.mrc", "--channel", "map.mrc") == 0
    assert correlation(read_volume(tmp_path / "v.mrc"), other.voxels(TRUTH.shape)) > 0.85


def test_a_second_axis_is_aligned_and_merged(run, tmp_path):
    second = acquire(
        moved(PHANTOM, [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]), TILTS, (48, 48), Stage(axis=5, shift=2), counts=None, seed=1
    )
    mrcfile.write("b.mrc", second.series.data)
    np.savetxt("b.rawtlt", TILTS)
    assert run("--out", "one.mrc") == run("--out", "two.zarr", "--second-axis", "b.mrc") == 0
    one, two = (correlation(read_volume(tmp_path / name), TRUTH) for name in ("one.mrc", "two.zarr"))
    assert 1 - two < 0.75 * (1 - one)
    second = load_project("two.second-axis.tiltwright.json")
    assert second.step.action == "auto"

    save_project(with_exclusions(second, [3], []), "two.second-axis.tiltwright.json")
    corrected = (tmp_path / "two.second-axis.tiltwright.json").read_bytes()
    save_project(second, "b.tiltwright.json")
    assert run("--out", "two.mrc", "--second-axis", "b.tiltwright.json") == 0
    assert (tmp_path / "two.second-axis.tiltwright.json~").read_bytes() == corrected


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--method", "art"], "wbp, sirt, sart, tv"),
        (["--thickness", "0"], "at least 1"),
        (["--bin", "-2"], "at least 1"),
        (["--set", "volume.colour=red"], "no setting called"),
        (["--out", "v.png"], ".mrc, .tif or .zarr"),
        (["--channel", "gone.tif"], "gone.tif"),
        (["--channel", "v.mrc"], "v.mrc"),
        (["--known", "gone.mrc"], "gone.mrc"),
        (["--known", "thin.tif"], "(48, 48, 48) but the known one has (9, 48, 48)"),
        (["--second-axis", "p.tiltwright.json"], "same views"),
        (["--memory", "0.01"], "Raise the limit"),
    ],
)
def test_bad_input_gets_one_message_and_no_file(run, tmp_path, capsys, options, words):
    write_volume("thin.tif", TRUTH[20:29])
    before = set(tmp_path.iterdir())
    assert run("--out", "v.mrc", *options) == 2
    assert words in capsys.readouterr().err
    assert set(tmp_path.iterdir()) == before


def test_denoise_is_mentioned_only_for_noisy_views(run, tmp_path, capsys):
    assert run("--out", "clean.mrc") == 0
    assert "--denoise" not in capsys.readouterr().out
    project = true_source(taken()).project
    views = np.asarray(project.series.data)
    noisy = project.series.replace(data=views + np.random.default_rng(0).normal(0, 2 * views.std(), views.shape))
    save_project(replace(project, series=noisy.replace(name="noisy")), "p.tiltwright.json")
    assert run("--out", "plain.mrc") == 0
    assert "add --denoise" in capsys.readouterr().out
    assert run("--out", "denoised.mrc", "--denoise", "--type", "int16") == 0
    assert "add --denoise" not in capsys.readouterr().out
    plain, denoised = (correlation(read_volume(tmp_path / name), TRUTH) for name in ("plain.mrc", "denoised.mrc"))
    assert denoised > plain + 0.2
    assert mrcfile.read("denoised.mrc").dtype == np.int16


def test_all_channels_are_written_in_one_go(run, tmp_path, capsys):
    views = np.asarray(taken().series.data, np.float32)
    for name, factor in ("iron", 2), ("silicon", 3):
        mrcfile.write(f"{name}.mrc", factor * views)
    assert run("--out", "v.mrc", "--with-channel", "iron.mrc", "--with-channel", "silicon.mrc") == 0
    whole, iron, silicon = (read_volume(tmp_path / f"v{name}.mrc") for name in ("", "_iron", "_silicon"))
    assert [each.std() / whole.std() for each in (iron, silicon)] == pytest.approx([2, 3], rel=0.02)
    mrcfile.write("small.mrc", views[:, :20])
    assert run("--out", "w.mrc", "--with-channel", "small.mrc") != 0
    assert "same scans" in capsys.readouterr().err
    assert not (tmp_path / "w.mrc").exists()


def test_halves_come_from_the_even_and_odd_frames_where_those_lie_beside_the_series(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    simulation = acquire(PHANTOM, TILTS, (48, 48), Stage(axis=5, shift=2), counts=None, bright_field=True)
    even, odd = np.random.default_rng(0).poisson(
        2.5 * simulation.series.data / simulation.series.data.max(), (2, 31, 48, 48)
    )
    for name, views in ("ts", even + odd), ("ts_EVN", even), ("ts_ODD", odd):
        mrcfile.write(f"{name}.mrc", views.astype(np.float32))
    project = project_of(open_series("ts.mrc", TILTS), simulation.truth)
    project = replace(project, preparation=PreparationSettings(contrast="dark", logarithm=False, hot_pixels=False))
    save_project(project, "p.tiltwright.json")
    assert main(["reconstruct", "p.tiltwright.json", "--out", "v.mrc", "--halves"]) == 0
    assert "alternate frames" in capsys.readouterr().out
    whole, first, second = (read_volume(tmp_path / f"v{name}.mrc") for name in ("", "_even", "_odd"))
    assert correlation(first + second, whole) > 0.98 and correlation(first, second) < 0.5

    for options, sign in ([], 1), (["--set", "channel.contrast=bright"], -1):
        assert main(["reconstruct", "p.tiltwright.json", "--out", "c.mrc", "--channel", "ts_EVN.mrc", *options]) == 0
        assert sign * correlation(read_volume(tmp_path / "c.mrc"), first) > 0.9


def test_frames_that_are_not_there_are_refused(run, capsys):
    assert run("--out", "v.mrc", "--set", "volume.views=odd-frames") == 2
    assert "no sums of even and odd frames" in capsys.readouterr().err
