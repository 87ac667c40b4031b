import inspect
import subprocess
import sys
from pathlib import Path

import pytest
from support.truth import simulated

import tiltwright

ROOT = Path(__file__).resolve().parents[1]


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in tiltwright.__all__ if f"`{getattr(tiltwright, name).__name__}" not in manual] == []


def test_the_promised_functions_keep_their_arguments():
    """Arguments may be added at the end, with a default. None may go, move or change its name."""
    promised = {
        "open_series": "path angles axis pixel_size",
        "align_series": "series method settings preparation start",
        "score_alignment": "series alignment preparation",
        "reconstruct_volume": "project out settings channel second_axis memory scheduler",
        "estimate_resolution": "project",
        "compare_volumes": "volume known",
        "export_project": "project out format",
        "save_project": "project path",
        "load_project": "path data",
        "TiltSeries": "data angles axis pixel_size",
        "Alignment": "shifts rotations magnifications tilts excluded stretches skews",
    }
    for name, arguments in promised.items():
        names = arguments.split()
        assert list(inspect.signature(getattr(tiltwright, name)).parameters)[: len(names)] == names


def test_importing_the_package_loads_nothing_heavy():
    check = "import sys, tiltwright; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


def test_an_alignment_of_another_series_is_refused():
    with pytest.raises(tiltwright.TiltwrightError, match="has 41 views but series has 31"):
        tiltwright.score_alignment(simulated("wandering").series, simulated("section").truth)
