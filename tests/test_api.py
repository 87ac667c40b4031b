import re
import subprocess
import sys
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from support.truth import simulated, true_error

import tiltwright

ROOT = Path(__file__).resolve().parents[1]


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    series, names = simulated("wandering").series, {}
    mrcfile.write("particle.mrc", series.data)
    np.savetxt("particle.rawtlt", series.angles)
    for example in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "api.md").read_text("utf-8"), re.DOTALL):
        exec(example, names)
    assert true_error("wandering", tiltwright.load_project("particle.tiltwright.json").alignment) < 0.1
    assert names["volume"].shape == mrcfile.read("volume.mrc").shape
    assert (tmp_path / "for-imod" / "tilt.com").exists()


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in tiltwright.__all__ if f"`{getattr(tiltwright, name).__name__}" not in manual] == []


def test_importing_the_package_loads_nothing_heavy():
    check = "import sys, tiltwright; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


def test_an_alignment_of_another_series_is_refused():
    with pytest.raises(tiltwright.TiltwrightError, match="has 41 views but series has 31"):
        tiltwright.score_alignment(simulated("wandering").series, simulated("section").truth)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))], ids=lambda page: page.name
)
def test_the_manuals_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
