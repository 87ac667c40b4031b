"""The result of `auto`, with the stages that led to it."""

from dataclasses import dataclass, replace

from tiltwright.align.auto.model import Model
from tiltwright.align.auto.search import Start
from tiltwright.align.consistency.refine import Refinement
from tiltwright.align.local.refine import LocalFit
from tiltwright.align.markers.refine import MarkerFit
from tiltwright.align.markers.search import Given
from tiltwright.model.result import Result
from tiltwright.model.tracks import Tracks


@dataclass(frozen=True, eq=False)
class Outcome:
    rigid: Result
    """The result before any local motion is added."""
    start: Start
    refinement: Refinement
    model: Model
    markers: MarkerFit
    given: Given
    local: LocalFit | None = None
    """If the markers hinted at local motion, whether or not it was then proven."""

    @property
    def kept_motion(self) -> LocalFit | None:
        return self.local if self.local and self.local.is_proven else None

    @property
    def result(self) -> Result:
        if self.local is None:
            return self.rigid
        alignment = self.local.alignment if self.local.is_proven else self.rigid.alignment
        return replace(self.rigid, alignment=alignment, notes=(*self.rigid.notes, *self.local.notes))


@dataclass(frozen=True, eq=False)
class UserMarkers:
    seeds: Tracks
    """Tracks that the user began or corrected."""
    deleted: Tracks

    @classmethod
    def none(cls, views: int) -> "UserMarkers":
        return cls(Tracks.empty(views), Tracks.empty(views))
