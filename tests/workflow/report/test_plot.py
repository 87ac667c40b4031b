from xml.etree import ElementTree

import numpy as np
import pytest

from tiltwright.workflow.report.plot import line_plot

SVG = "{http://www.w3.org/2000/svg}"


def drawn(y, label="px"):
    picture = ElementTree.fromstring(line_plot("Tilt (°)", label, {"": (20.0 * np.arange(len(y)), np.array(y))}))
    labels = {text.text: text for text in picture.iter(f"{SVG}text")}
    return picture, labels, [(float(dot.get("cx")), float(dot.get("cy"))) for dot in picture.iter(f"{SVG}circle")]


def test_points_lie_at_their_ticks_and_higher_values_are_higher():
    _, labels, dots = drawn([0.1, 0.5, 0.3, 0.2])
    assert dots[2][0] == float(labels["40"].get("x"))
    assert dots[1][1] == pytest.approx(float(labels["0.5"].get("y")), abs=5)
    assert dots[1][1] < dots[2][1] < dots[0][1]


def test_a_missing_value_leaves_a_gap():
    picture, _, dots = drawn([1, 2, np.nan, 4, 5])
    assert len(dots) == 4
    assert list(picture.iter(f"{SVG}path"))[-1].get("d").count("M") == 2


@pytest.mark.parametrize("y", [[0, 0, 0], [85.3, 85.3], [np.nan, np.nan], [1e-9]])
def test_a_curve_with_no_range_still_has_axes(y):
    picture, labels, _ = drawn(y, "<b>")
    assert "nan" not in ElementTree.tostring(picture, "unicode")
    assert "<b>" in labels
    assert len(labels) >= 5
