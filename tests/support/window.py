"""Driving the window, for tests, screenshots and benchmarks."""

import time
from dataclasses import replace
from functools import cache

import numpy as np
from qtpy.QtCore import QEventLoop, QPoint, QPointF, Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton

from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle


@cache
def small_series():
    """A particle in 31 views of 64 x 64, shifted by up to 4 px about a known axis."""
    taken = acquire(particle(64, radius=0.3), np.arange(-75, 76, 5), (64, 64), Stage(axis=5.0, shift=4.0))
    return replace(taken, series=taken.series.replace(axis=5.0, name="small"))


def pause(milliseconds):
    """Run the event loop. Unlike QTest.qWait, this lets other threads have the interpreter."""
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def wait_until(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the window did not get there in time"
        pause(10)


def settle(bench):
    """Wait until every job and preview has delivered, and so has any that they started."""
    pause(1)
    wait_until(lambda: bench.jobs.idle and (pause(1) or bench.jobs.idle))


def open_series(bench, series):
    bench.document.open_series(series)
    settle(bench)


def button(panel, text):
    return next(each for each in panel.findChildren(QAbstractButton) if each.text() == text)


def click(panel, text):
    """Click the button that says `text`, with a real mouse event."""
    found = button(panel, text)
    assert found.isEnabled(), found.toolTip()
    QTest.mouseClick(found, Qt.MouseButton.LeftButton)


def canvas_of(viewer):
    return viewer.window._qt_viewer.canvas.native


def press(viewer, key, modifier=Qt.KeyboardModifier.NoModifier):
    """Press a key in whichever widget has the keyboard."""
    QTest.keyClick(viewer.window._qt_window.focusWidget() or canvas_of(viewer), key, modifier)


def type_into(line, text):
    line.selectAll()
    QTest.keyClick(line, Qt.Key.Key_Delete)
    if text.isascii():
        QTest.keyClicks(line, text)
    else:  # QTest aborts on any other letter
        line.insert(text)
    QTest.keyClick(line, Qt.Key.Key_Return)


def drag(widget, *points, release=True):
    """Press the left button at the first point and move through the others."""
    QTest.mousePress(widget, Qt.MouseButton.LeftButton, pos=points[0])
    for point in points[1:]:
        pause(30)
        QTest.mouseMove(widget, point)
    pause(30)
    if release:
        QTest.mouseRelease(widget, Qt.MouseButton.LeftButton, pos=points[-1])


def on_canvas(bench, x, y):
    """Where a point in centred pixels is on napari's canvas."""
    camera, canvas = bench.viewer.scene.camera, canvas_of(bench.viewer)
    down, across = (np.array([y, x]) * bench.layers.pixel - camera.center[-2:]) * camera.zoom
    return QPoint(round(canvas.width() / 2 + across), round(canvas.height() / 2 + down))


def draw_shapes(layer, shapes, kind="polygon"):
    """Add shapes whose points are (z, y, x) in centred pixels."""
    layer.add(np.subtract(shapes, layer.translate / layer.scale), shape_type=kind)


def in_plot(view, box, x, y):
    """Where a point of a pyqtgraph view box is in its widget."""
    return view.mapFromScene(box.mapViewToScene(QPointF(x, y)))


def click_at(view, box, x, y):
    QTest.mouseMove(view.viewport(), in_plot(view, box, x, y))
    QTest.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=in_plot(view, box, x, y))
