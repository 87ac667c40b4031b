import sys

import pytest
from napari.components import ViewerModel
from napari.utils.notifications import notification_manager
from qtpy.QtWidgets import QMessageBox
from support.window import button, open_series, small_series

from tiltwright.gui.shell import notices
from tiltwright.gui.shell.workbench import Workbench
from tiltwright.model import compiling


@pytest.fixture(autouse=True)
def surroundings(tmp_path, monkeypatch, two_threads):
    """Work in several threads, as a user's window does, and keep autosaves out of the user's home."""
    monkeypatch.setenv("TILTWRIGHT_AUTOSAVE", str(tmp_path / "state"))
    monkeypatch.setattr(compiling, "_WARM_UP", (sys.executable, "-c", ""))  # the tests already fill the cores
    monkeypatch.setattr(
        QMessageBox, "exec", lambda box: button(box, "Discard").click()
    )  # a question would wait forever


@pytest.fixture
def empty_bench(qtbot):
    """A workbench on a viewer that has layers but no window, so it costs no OpenGL."""
    bench = Workbench.of(ViewerModel())
    yield bench
    bench.close()


@pytest.fixture
def bench(empty_bench):
    """A workbench with `small_series` open and read."""
    open_series(empty_bench, small_series().series)
    return empty_bench


@pytest.fixture
def notifications(monkeypatch):
    """The messages that the user is shown, by Tiltwright or by napari."""
    messages = []
    monkeypatch.setattr(notices, "_show", lambda _severity, message: messages.append(message))

    def record(notification):
        messages.append(notification.message)

    notification_manager.notification_ready.connect(record)
    yield messages
    notification_manager.notification_ready.disconnect(record)
