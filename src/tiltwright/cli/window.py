"""tiltwright [INPUT]"""

import os
import sys
from collections.abc import Sequence
from difflib import get_close_matches
from importlib.util import find_spec
from pathlib import Path

from tiltwright.cli.qt_libraries import require_qt_libraries
from tiltwright.io.members import split_member
from tiltwright.model.errors import InputError, TiltwrightError


def open_window(arguments: Sequence[str], commands: Sequence[str]) -> None:
    path = Path(arguments[0]).expanduser() if arguments else None
    if path is not None and not split_member(path)[0].exists():
        close = get_close_matches(arguments[0], commands, 1)
        way_out = f"Did you mean 'tiltwright {close[0]}'?" if close else "Check the path, or see 'tiltwright --help'."
        raise InputError(f"{path} does not exist, and is no command. {way_out}")
    if len(arguments) > 1:
        raise InputError(f"The window takes one INPUT and no options. Did you mean 'tiltwright align {path} ...'?")
    if sys.platform not in ("win32", "darwin") and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))):
        raise TiltwrightError(
            "There is no display to open the window on. Log in with one (ssh -X), or work without: "
            "'tiltwright demo --out DIR' or 'tiltwright align INPUT --out DIR'."
        )
    if not all(map(find_spec, ("napari", "pyqtgraph"))):
        install = 'pip install --prefer-binary ".[app]"'
        raise TiltwrightError(f"The window needs napari. In Tiltwright's source folder, run: {install}")
    require_qt_libraries()
    from tiltwright.gui.shell.launch import launch

    launch(path)
