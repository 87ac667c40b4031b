import numpy as np
import pytest
from support.rings import ice
from support.window import click, settle

from tiltwright.gui.canvas.cover import Cover
from tiltwright.gui.canvas.display import Display
from tiltwright.gui.tools.defocus.panel import DefocusPanel


@pytest.fixture
def panel(empty_bench, qtbot):
    empty_bench.part(Display)
    qtbot.addWidget(panel := DefocusPanel(empty_bench))
    panel.show()
    return panel


def test_one_click_measures_the_defocus_and_plots_the_rings_of_the_view_on_show(empty_bench, panel):
    bench, (project, truth) = empty_bench, ice()
    bench.open_project(project)
    settle(bench)
    click(panel, "Measure the defocus")
    settle(bench)
    assert bench.part(Cover).sheet is panel.plots and "µm" in panel.facts.text()
    np.testing.assert_allclose(panel.plots.by_tilt.lines[0].y, truth[bench.alignment.included] / 1e4, atol=0.05)
    bench.set_view(1)
    measured, fitted = (line.y for line in panel.plots.rings.lines)
    np.testing.assert_array_equal(measured, bench.project.ctf.fit.spectra[1])
    both = np.isfinite(measured + fitted)
    assert np.corrcoef(measured[both], fitted[both])[0, 1] > 0.5
    bench.document.undo()
    assert bench.project.ctf is None and not panel.plots.rings.lines


def test_views_without_rings_are_refused_once_and_get_no_defocus(bench, panel, notifications):
    click(panel, "Measure the defocus")
    settle(bench)
    assert len(notifications) == 1 and bench.project.ctf is None
