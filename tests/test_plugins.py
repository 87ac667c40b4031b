"""The manual's example of a plugin is installed and run, beside plugins that are broken in various ways."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import io

import tiltwright
from tiltwright.quality.markers import alignment_error, box_of_points
from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle
from tiltwright.workflow.batch.recipe import Recipe
from tiltwright.workflow.project.script import as_script

PAGE = (Path(__file__).resolve().parents[1] / "docs/extending.md").read_text("utf-8")
TAKEN = acquire(particle(48, radius=0.28), np.arange(-60, 61, 3), (48, 48), Stage(shift=2))
FAULTY = """
from tiltwright import Settings, align_series

class Plain(Settings):
    size: int = 3

def crashes(views, start): return 1 / 0
def returns_nothing(views, start): pass
def takes_too_little(views): pass
def has_plain_settings(views, start, settings: Plain): pass
def one_name(project, folder): (folder / "out.txt").write_text(project.series.name)
"""
FAULTY_ENTRIES = """
[tiltwright.methods]
absent = no_such_module:align
auto = faulty:crashes
crashes = faulty:crashes
nothing = faulty:returns_nothing
little = faulty:takes_too_little
plain = faulty:has_plain_settings
[tiltwright.readers]
xyz = no_such_module:read
[tiltwright.exports]
one_name = faulty:one_name
"""


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the packages in its subfolder `site`."""
    folder = tmp_path_factory.mktemp("plugins")
    (package := folder / "package").mkdir()
    (package / "pyproject.toml").write_text(block("toml"))
    (package / "centroid_tools.py").write_text(block("python"))
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "-t", folder / "site", package], check=True)
    (info := folder / "site/faulty-2.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty\nVersion: 2\n")
    (info / "entry_points.txt").write_text(FAULTY_ENTRIES)
    (folder / "site/faulty.py").write_text(FAULTY)
    io.savemat(folder / "particle.mat", {"views": TAKEN.series.data, "angles": TAKEN.series.angles})
    np.savez(folder / "other.npz", views=TAKEN.series.data, angles=TAKEN.series.angles)
    return folder


def python(folder, *words):
    paths = os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True
    )


def command(folder, line):
    return python(folder, "-m", *line.split())


def test_the_manuals_example_runs(folder):
    for line in block("console").splitlines():
        ended = command(folder, line)
        assert ended.returncode == 0, ended.stderr
    record = json.loads((folder / "aligned/particle.tiltwright.json").read_text("utf-8"))
    assert record["history"][-1]["settings"] == {"floor": 0.02}
    found = TAKEN.truth.replace(shifts=np.loadtxt(folder / "text/particle_shifts.txt"))
    assert alignment_error(found, TAKEN.truth, box_of_points((10, 10, 10))) < 0.2

    with pytest.raises(tiltwright.TiltwrightError, match="plugin that is not installed"):
        tiltwright.load_project(folder / "aligned/particle.tiltwright.json")


def test_a_project_opens_without_the_plugin_that_made_it(folder):
    assert command(folder, "tiltwright align other.npz --out made --method centroid").returncode == 0
    project = tiltwright.load_project(folder / "made/other.tiltwright.json")
    assert project.step.action == "centroid" and project.assessment.error < 1
    assert "tiltwright.Alignment(" in as_script(project)
    with pytest.raises(tiltwright.TiltwrightError, match="install its plugin"):
        Recipe.of(project, Recipe().volume)


def test_broken_plugins_are_named_and_stop_nothing(folder):
    listed = command(folder, "tiltwright methods")
    assert listed.returncode == 0 and "centroid.floor=0.0" in listed.stdout and "shifts:" in listed.stdout
    causes = {
        "method absent": "No module named 'no_such_module'",
        "method auto": "already in use",
        "method little": "must take (views, start)",
        "method plain": "made by tiltwright.setting",
        "reader xyz": "No module named",
    }
    notices = listed.stderr.splitlines()
    assert len(notices) == len(causes)
    for name, cause in causes.items():
        assert any(f"{name} from faulty 2" in notice and cause in notice for notice in notices)


def test_a_plugin_that_fails_at_work_is_named(folder):
    script = """
import pickle, tiltwright
series = tiltwright.open_series("particle.mat", axis=0)
assert (pickle.loads(pickle.dumps(series)).view(3) == series.view(3)).all()
pair = [tiltwright.Project(series.replace(name=name), (Step("unaligned", series.unaligned()),)) for name in "ab"]
works = [lambda name=name: tiltwright.align_series(series, name) for name in ("crashes", "nothing", "absent")]
for work in (*works, lambda: tiltwright.export_project(pair, "both", "one_name")):
    try:
        work()
    except tiltwright.TiltwrightError as error:
        print(error)
"""
    ended = python(folder, "-c", "from tiltwright.workflow.project.history import Step" + script)
    causes = ["failed: ZeroDivisionError", "returned no Alignment", "cannot be used", "one at a time"]
    for line, cause in zip(ended.stdout.splitlines(), causes, strict=True):
        assert "from faulty 2" in line and cause in line
    assert not list(folder.glob("both/*"))
