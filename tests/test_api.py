import inspect
import subprocess
import sys
from pathlib import Path

import pytest
from support.files import project_of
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
        "export_project": "project out format settings",
        "import_alignment": "series path preparation",
        "write_report": "project path",
        "save_project": "project path",
        "load_project": "path",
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


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda series, project: tiltwright.align_series("ts.mrc"), "open_series"),
        (lambda series, project: tiltwright.align_series(series, ["mass", "contour"]), "one name"),
        (lambda series, project: tiltwright.align_series(series, start="ts.xf"), "an Alignment"),
        (lambda series, project: tiltwright.score_alignment(series, project), "project.alignment"),
        (lambda series, project: tiltwright.reconstruct_volume(series), "align_series"),
        (lambda series, project: tiltwright.reconstruct_volume(project, channel=series.data), "a TiltSeries"),
        (lambda series, project: tiltwright.reconstruct_volume(project, second_axis=series), "a Project"),
        (lambda series, project: tiltwright.reconstruct_volume(project, memory="2GB"), "a number"),
        (lambda series, project: tiltwright.reconstruct_volume(project, channel=series, second_axis=project), "apart"),
        (lambda series, project: tiltwright.estimate_resolution(series), "a Project"),
        (lambda series, project: tiltwright.export_project(series, "out", "imod"), "a Project"),
        (lambda series, project: tiltwright.save_project(series, "p.tiltwright.json"), "a Project"),
        (lambda series, project: tiltwright.compare_volumes("a.mrc", "b.mrc"), "arrays"),
        (lambda series, project: tiltwright.open_series(["a.mrc"]), "one file"),
        (lambda series, project: tiltwright.TiltSeries(list(series.data)), "numpy.stack"),
        (lambda series, project: tiltwright.TiltSeries(series.data, "-60:60:3"), "array of numbers"),
        (lambda series, project: tiltwright.TiltSeries(series.data, axis="8"), "The axis"),
        (lambda series, project: tiltwright.TiltSeries(series.data, pixel_size=-3), "positive"),
        (lambda series, project: project.alignment.excluding([len(series)]), "indices"),
        (lambda series, project: project.alignment.excluding([-12.0]), "indices"),
        (lambda series, project: project.alignment.shifted([1, 2, 3]), "moves"),
        (lambda series, project: tiltwright.Alignment.from_xf([1, 0, 0, 1, 0, 0], [0]), "six numbers a view"),
    ],
)
def test_common_mistakes_are_named(call, words):
    with pytest.raises(tiltwright.TiltwrightError, match=words):
        call(simulated("tiny").series, project_of(simulated("tiny").series))


def test_plain_lists_serve_as_arrays():
    truth = simulated("tiny").truth
    assert tiltwright.Alignment.from_xf(truth.xf.tolist(), truth.tilts.tolist()).shifts == pytest.approx(truth.shifts)


def test_the_report_judges_a_project_that_has_no_verdict_yet(tmp_path):
    project = project_of(simulated("tiny").series)
    tiltwright.write_report(project, tmp_path / "new/report.html")
    assert "Estimated error" in (tmp_path / "new/report.html").read_text("utf-8")
    with pytest.raises(tiltwright.TiltwrightError, match=r"does not end in \.html"):
        tiltwright.write_report(project, tmp_path / "report.pdf")


def test_a_part_of_the_specimen_can_be_ignored():
    taken = simulated("tiny")
    project = tiltwright.align_series(taken.series, "none", start=taken.truth, ignore=[(12, (28, 28, 4))])
    assert len(project.preparation.mask) == 1
    for wrong in ((12, (28, 28, 4)), [(1.5, (28, 28, 4))], [(99, (28, 28, 4))], [(12, (28, 28))]):
        with pytest.raises(tiltwright.TiltwrightError):
            tiltwright.align_series(taken.series, "none", start=taken.truth, ignore=wrong)
