"""Running a method that another package contributes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tiltwright.align.start import with_axis
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.errors import InputError
from tiltwright.model.messages import Message
from tiltwright.model.plugins import Plugin
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.model.settings import Settings
from tiltwright.prepare.prepared import PreparedSeries


@dataclass(frozen=True)
class _Views(Sequence[Array]):
    """The unbinned views as density, each read when it is asked for. That is also when a cancelled job stops."""

    prepared: PreparedSeries
    progress: Progress

    def __len__(self) -> int:
        return len(self.prepared)

    def __getitem__(self, index: Any) -> Any:
        self.progress.check()
        chosen = np.arange(len(self))[index]
        return np.array([self[each] for each in chosen] if chosen.ndim else self.prepared.view(int(chosen)), np.float32)


def align_by_plugin(
    plugin: Plugin, prepared: PreparedSeries, start: Alignment, settings: Settings, progress: Progress
) -> Result:
    found = plugin(_Views(prepared, progress), with_axis(prepared, start, progress), settings=settings)
    if not (isinstance(found, Alignment) and len(found) == len(start)):
        raise InputError(f"{plugin.title} returned no Alignment of {len(start)} views. Tell that package's authors.")
    return Result(found, (Message(f"{plugin.title} made this alignment.", kind="plugin"),))
