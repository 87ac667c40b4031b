"""Where other people's data lies. docs/real-data.md gives its sources and layout."""

import os
from pathlib import Path

VARIABLE = "TILTWRIGHT_DATA"


class MissingData(SystemExit):
    """Ends a benchmark with a sentence and no traceback, unless the benchmark catches it to leave out a row."""


def has_data() -> bool:
    return bool(os.environ.get(VARIABLE))


def data_path(relative: str | Path) -> Path:
    """A file or folder of real data, which must exist."""
    advice = "docs/real-data.md says where the data comes from and how to lay it out."
    if not has_data():
        raise MissingData(f"This needs {relative}, which is real data. Set {VARIABLE} to its folder. {advice}")
    path = Path(os.environ[VARIABLE]).expanduser() / relative
    if not path.exists():
        raise MissingData(f"{path} does not exist. Check {VARIABLE}. {advice}")
    return path
