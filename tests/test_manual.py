"""The manual's examples are run, on small series under the names that they use."""

import re
import shlex
import shutil
from glob import glob
from pathlib import Path

import mrcfile
import numpy as np
import pytest
import tifffile
import typer
from distributed import LocalCluster
from support.files import project_of
from support.scans import rock
from support.truth import simulated
from support.volumes import moved

import tiltwright
from tiltwright.cli.app import COMMANDS, application, main
from tiltwright.io.hdf5 import write_exchange
from tiltwright.io.imod import xf_text
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle, section
from tiltwright.workflow.batch.recipe import Recipe, load_recipe, save_recipe

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
ANGLES, SHAPE = np.arange(-60, 61, 3), (48, 48)
PARTICLE = acquire(particle(48, radius=0.28), ANGLES, SHAPE, Stage(axis=5, shift=2))
SCHEDULER = "tcp://HOST:8786"


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands(page):
    """Each as (words, whether it is a synopsis with placeholders)."""
    names = "|".join(command.__name__ for command in COMMANDS)
    lines = re.findall(rf"^    (?:tiltwright|scripts/run) ((?:{names})\b.*?)(?:  .*)?$", page.read_text("utf-8"), re.M)
    return [(shlex.split(line), bool(re.search(r"\[|\b(INPUT|PROJECT|DIR)\b", line))) for line in lines]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    for name in ("data", "etomo", "views"):
        (folder / name).mkdir()

    def write(name, taken):
        mrcfile.write(folder / f"{name}.mrc", np.asarray(taken.series.data, np.float32))
        np.savetxt(folder / f"{name}.rawtlt", taken.series.angles)

    for name in ("particle", "series", "filtered", "data/first"):
        write(name, PARTICLE)
    write("section", simulated("gold"))
    write("b", acquire(moved(PARTICLE.phantom, [[0, -1, 0], [1, 0, 0], [0, 0, 1]]), ANGLES, SHAPE, Stage(shift=2)))
    write("ts", slab := acquire(section(80), ANGLES, (80, 80), Stage(shift=2), bright_field=True))
    (folder / "etomo/ts.xf").write_text(xf_text(slab.truth.xf))
    np.savetxt(folder / "etomo/ts.tlt", slab.truth.tilts)
    for index, view in enumerate(PARTICLE.series.data):
        tifffile.imwrite(folder / f"views/{index}.tif", view)
    tifffile.imwrite(folder / "iron.tif", PARTICLE.series.data)
    mrcfile.write(folder / "truth.mrc", PARTICLE.phantom.voxels((48, *SHAPE)))
    write_exchange(folder / "cell.h5", PARTICLE.series)
    np.savetxt(folder / "cell.rawtlt", ANGLES)
    scan = rock(24, (4, 64), np.arange(0, 180, 3.0), centre=1.5, drift=0.1)[0]
    tifffile.imwrite(folder / "rock.tif", scan.data, photometric="minisblack")
    for name, image in (
        ("before", scan.timed_flats[0].image),
        ("after", scan.timed_flats[-1].image),
        ("dark", scan.dark),
    ):
        tifffile.imwrite(folder / f"{name}.tif", image)
    project = project_of(tiltwright.open_series(folder / "particle.mrc"), PARTICLE.truth)
    for name in ("particle", "a", "haadf", "big"):
        tiltwright.save_project(project, folder / f"{name}.tiltwright.json")
    save_recipe(Recipe(), folder / "needle.settings.json")
    return folder


@pytest.fixture
def here(files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))


@pytest.fixture
def scheduler():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "memory_limit": 0}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(not synopsis for _, synopsis in commands(page))], ids=page_name
)
def test_the_commands_of_a_page_run_in_order(page, here, request):
    for words in (words for words, synopsis in commands(page) if not synopsis):
        words = [request.getfixturevalue("scheduler") if word == SCHEDULER else word for word in words]
        assert main([each for word in words for each in (glob(word) or [word])]) == 0, words  # noqa: PTH207
        assert words[0] == "info" or Path(words[words.index("--out") + 1]).exists()


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=page_name)
def test_a_page_names_only_options_that_exist(page):
    known = typer.main.get_command(application()).commands
    for words, _ in commands(page):
        offered = {name for parameter in known[words[0]].params for name in parameter.opts}
        assert set(re.findall(r"--[a-z-]+", " ".join(words))) <= offered


def test_the_python_examples_run(here):
    names = {}
    for example in blocks(ROOT / "docs/api.md", "python"):
        exec(example, names)
    saved = tiltwright.load_project("particle.tiltwright.json")
    assert alignment_error(saved.alignment, PARTICLE.truth, box_of_points((10, 10, 10))) < 0.1
    assert saved.alignment.excluded[0] and saved.assessment.verdict == "good"
    assert names["volume"].shape == mrcfile.read("volume.mrc").shape
    assert Path("for-imod/tilt.com").exists()


def test_the_example_of_a_settings_file_loads(tmp_path):
    (tmp_path / "settings.json").write_text(*blocks(ROOT / "docs/clusters.md", "json"))
    assert [name for name, _ in load_recipe(tmp_path / "settings.json").steps] == ["correlation", "beads"]


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_the_links_of_a_page_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
