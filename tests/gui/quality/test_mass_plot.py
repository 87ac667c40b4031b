from types import SimpleNamespace

import numpy as np
import pytest
from qtpy.QtGui import QCursor
from support.window import settle, small_series

from tiltwright.gui.canvas.caption import Caption
from tiltwright.gui.quality.mass_plot import MARKS, MassPlot
from tiltwright.workflow.project.history import Step


@pytest.fixture
def plot(bench, qtbot):
    QCursor.setPos(0, 0)  # over the plot, where another test may have left it, the mouse would bring the marks
    plot = MassPlot(bench)
    plot.move(100, 100)
    qtbot.addWidget(plot)
    plot.show()
    bench.add_step(Step("imported", small_series().truth))
    settle(bench)
    return plot


def misses(plot):
    lines = {line.name: line.y for line in plot.plot.lines}
    return {name: np.std(lines[name] - lines[f"{name}: orbit"]) for name in ("Before", "After")}


def test_any_two_entries_of_the_history_can_be_compared(plot, bench):
    assert misses(plot)["After"] < 0.1 < 1.5 < misses(plot)["Before"]
    bench.add_step(Step("manual", bench.alignment.shifted(np.outer(np.arange(31) % 2, [1, 0]))))
    settle(bench)
    assert misses(plot) == pytest.approx({"Before": 0, "After": 0.5}, abs=0.1)
    plot.before.setCurrentIndex(1)
    plot.before.activated.emit(1)
    settle(bench)
    assert misses(plot)["Before"] > 1.5


def test_the_slider_and_a_click_pick_the_slice_and_the_image_shows_it(plot, bench):
    assert bench.layers.get(MARKS) is None
    plot.slider.setValue(40)
    marks = bench.layers.get(MARKS).data
    assert marks[0, 0, 0] == 8.5
    assert len(marks) > 10 and abs(marks[1:, 0, 0]).max() < 20  # the chosen slices lie in the particle

    event = SimpleNamespace(pos=(5, 5), position=np.array([0, -6.4, 3]) * bench.layers.world_pixel, type="mouse_press")
    pressed = bench.viewer.mouse_drag_callbacks[-1](bench.viewer, event)
    next(pressed)
    event.type = "mouse_release"
    next(pressed, None)
    assert plot.slider.value() == 25
    plot.hide()
    assert bench.layers.get(MARKS) is None


def test_the_marks_are_explained_and_go_when_another_tab_opens(plot, bench):
    plot.pick(0.0)
    assert "Green: rows whose mass is steady" in bench.part(Caption).text()
    assert plot.summary.text().endswith(" px")
    bench.tool_opened.emit("Volume")
    assert bench.layers.get(MARKS) is None and "Green" not in bench.part(Caption).text()


def test_all_layers_can_be_deleted_while_the_marks_show(plot, bench):
    plot.pick(0.0)
    bench.viewer.layers.move(1, 0)  # napari deletes from the top, and the marks must not go before their turn
    bench.viewer.layers.select_all()
    bench.viewer.layers.remove_selected()
    settle(bench)
    assert len(bench.viewer.layers) == 0
