import pytest
from napari.components import ViewerModel
from napari.utils.notifications import notification_manager
from support.window import open_series, small_series

from tiltwright.gui.shell.workbench import Workbench


@pytest.fixture(autouse=True)
def surroundings(tmp_path, monkeypatch, two_threads):
    """Work in several threads, as a user's window does, and keep autosaves out of the user's home."""
    monkeypatch.setenv("TILTWRIGHT_AUTOSAVE", str(tmp_path / "state"))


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
def notifications():
    """The messages that napari is asked to show."""
    messages = []

    def record(notification):
        messages.append(notification.message)

    notification_manager.notification_ready.connect(record)
    yield messages
    notification_manager.notification_ready.disconnect(record)
