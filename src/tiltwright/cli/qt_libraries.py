"""The system libraries that Qt needs on Linux. Where one is missing, Qt aborts and blames another."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from tiltwright.model.errors import TiltwrightError

_X11_PLUGINS = {"PyQt6": "Qt6/plugins/platforms/libqxcb.so", "PySide6": "Qt/plugins/platforms/libqxcb.so"}


def require_qt_libraries() -> None:
    """Under Wayland, or with another platform chosen, Qt may do without these, so nothing is said."""
    platform = os.environ.get("QT_QPA_PLATFORM") or ("wayland" if os.environ.get("WAYLAND_DISPLAY") else "xcb")
    if sys.platform != "linux" or platform != "xcb" or (plugin := _x11_plugin()) is None:
        return
    if missing := missing_libraries(plugin):
        packages = " ".join(dict.fromkeys(map(debian_package, missing)))
        raise TiltwrightError(
            f"The window needs system libraries that are missing: {', '.join(missing)}. "
            f"On Debian or Ubuntu, run: sudo apt-get install {packages}"
        )


def missing_libraries(plugin: Path) -> list[str]:
    """All that the loader cannot find for `plugin`, or none if it cannot be asked."""
    try:
        listing = subprocess.run(["ldd", plugin], capture_output=True, text=True, errors="replace", check=False).stdout
    except OSError:
        return []
    return sorted(set(re.findall(r"(\S+) => not found", listing)))


def debian_package(library: str) -> str:
    """Name a library's package by Debian's rule, which GLib's does not follow."""
    name, _, version = library.lower().partition(".so.")
    if name in ("libglib-2.0", "libgthread-2.0"):
        return "libglib2.0-0"
    return f"{name}-{version}" if name[-1].isdigit() else name + version


def _x11_plugin() -> Path | None:
    for package, relative in _X11_PLUGINS.items():
        spec = find_spec(package)
        if spec is not None and spec.origin and (plugin := Path(spec.origin).parent / relative).is_file():
            return plugin
    return None
