import shutil

import pytest

from tiltwright.cli import qt_libraries
from tiltwright.cli.app import main


@pytest.mark.parametrize(
    ("library", "package"),
    [("libEGL.so.1", "libegl1"), ("libxkbcommon-x11.so.0", "libxkbcommon-x11-0"), ("libglib-2.0.so.0", "libglib2.0-0")],
)
def test_a_librarys_debian_package(library, package):
    assert qt_libraries.debian_package(library) == package


@pytest.mark.skipif(not (shutil.which("ldd") and qt_libraries._x11_plugin()), reason="needs Qt for Linux")
def test_the_library_that_is_really_missing_is_named(tmp_path, monkeypatch, capsys):
    """A copy of Qt's plugin asks for a version of one library that no system has."""
    plugin = qt_libraries._x11_plugin()
    assert qt_libraries.missing_libraries(plugin) == []
    (tmp_path / "lib").symlink_to(plugin.parents[2] / "lib")
    (copy := tmp_path / "plugins/platforms/libqxcb.so").parent.mkdir(parents=True)
    copy.write_bytes(plugin.read_bytes().replace(b"libxcb-icccm.so.4", b"libxcb-icccm.so.9"))
    monkeypatch.setattr(qt_libraries, "_x11_plugin", lambda: copy)
    for name, value in (("DISPLAY", ":0"), ("QT_QPA_PLATFORM", "xcb")):
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("tiltwright.gui.shell.launch.launch", lambda path: pytest.fail("Qt would have been started"))
    assert main([]) == 2
    assert (
        "missing: libxcb-icccm.so.9. On Debian or Ubuntu, run: sudo apt-get install libxcb-icccm9"
        in capsys.readouterr().err
    )
