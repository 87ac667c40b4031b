"""What the writer of a format is given."""

from dataclasses import dataclass
from pathlib import Path

from tiltwright.io.atomic import safe_name
from tiltwright.model.progress import Progress
from tiltwright.model.settings import Settings
from tiltwright.workflow.project.history import Project


@dataclass(frozen=True)
class Job:
    project: Project
    staging: Path
    """The folder to write into. Its files move to `out` once all of them are written."""
    out: Path
    settings: Settings
    progress: Progress
    pretilt: float = 0.0
    """What has been added to the project's tilts."""

    def file(self, ending: str) -> Path:
        return self.staging / (safe_name(self.project.series.name) + ending)

    def write(self, relative: str, text: str) -> None:
        file = self.staging / relative
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding="utf-8", newline="\n")
