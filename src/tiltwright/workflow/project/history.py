"""A series and the history of its alignments."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from tiltwright.io.recorded import with_value
from tiltwright.model.alignment import Alignment
from tiltwright.model.ctf import Ctf
from tiltwright.model.exposure import is_sorted, ranks
from tiltwright.model.messages import Message
from tiltwright.model.region import Region
from tiltwright.model.result import Assessment, Curve
from tiltwright.model.series import TiltSeries
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.choices import Choices
from tiltwright.prepare.settings import PreparationSettings
from tiltwright.reconstruct.settings import Placement
from tiltwright.workflow.project.drawings import Drawing


@dataclass(frozen=True, eq=False)
class Step:
    """One entry of the history."""

    action: str
    """A method's name, or "unaligned", "manual" or "imported"."""
    alignment: Alignment
    settings: Mapping[str, Any] = field(default_factory=dict)
    parent: int | None = None
    """The entry that this one started from."""
    assessment: Assessment | None = None
    notes: tuple[str, ...] = ()
    curves: Mapping[str, Curve] = field(default_factory=dict)
    tracks: Tracks | None = None
    seconds: float = 0.0
    preparation: PreparationSettings | None = None
    """How the views were prepared, if a method ran on them."""


@dataclass(frozen=True, eq=False)
class Project:
    """Immutable, so a worker can hold one safely and undo is a list of them."""

    series: TiltSeries
    history: tuple[Step, ...]
    current: int = 0
    preparation: PreparationSettings = field(default_factory=PreparationSettings)
    placement: Placement = field(default_factory=Placement)
    drawings: tuple[Drawing, ...] = ()
    choices: Choices | None = None
    """These only save time. They are ignored if the series or the `preparation` has changed since."""
    ctf: Ctf | None = None
    """It holds for any alignment of the series."""

    @property
    def crop(self) -> Region | None:
        """The part of the aligned views that is shown, exported and reconstructed."""
        return self.placement.crop

    @property
    def step(self) -> Step:
        return self.history[self.current]

    @property
    def alignment(self) -> Alignment:
        return self.step.alignment

    @property
    def assessment(self) -> Assessment | None:
        return self.step.assessment

    @property
    def exposed_series(self) -> TiltSeries:
        """The series, with the order of exposure that its local motion implies if nothing else gives one."""
        series = self.series
        if series.exposure_order is not None or series.angles is None or not is_sorted(series.angles):
            return series
        # Another program's motion has no times of its own, only those of the file's order.
        for step in reversed(self.history):
            if step.action in ("auto", "local") and (motion := step.alignment.motion) is not None:
                if any(motion == other.alignment.motion for other in self.history if other.action == "imported"):
                    continue
                order = ranks(motion.times)
                first = ", ".join(f"{angle:z.0f}°" for angle in series.angles[order.argsort()[:4]])
                source = Message(f"inferred from the specimen's motion ({first} ...)", kind="doubt")
                return with_value(series, "exposure_order", order, source)
        return series

    @property
    def holds_work(self) -> bool:
        """Whether it is more than its series, freshly opened."""
        is_set_up = self.preparation != PreparationSettings() or self.placement != Placement()
        return len(self.history) > 1 or is_set_up or bool(self.drawings) or self.ctf is not None

    def is_same_work(self, other: "Project | None") -> bool:
        """Whether they differ at most in scores, which can be worked out again."""

        def essence(each: Project) -> list[object]:
            steps = [(step.alignment, step.tracks) for step in each.history]
            return [each.series, each.current, each.preparation, each.placement, each.drawings, each.ctf, steps]

        return other is not None and essence(self) == essence(other)

    def with_series(self, series: TiltSeries) -> "Project":
        """The same views with other metadata. Our own CTF fit is dropped if its pixel size no longer holds."""
        is_stale = self.ctf is not None and self.ctf.fit is not None and series.pixel_size != self.series.pixel_size
        return replace(self, series=series, ctf=None if is_stale else self.ctf)

    def with_step(self, step: Step) -> "Project":
        """Add a step that started from the current one, and make it current."""
        history = (*self.history, replace(step, parent=self.current))
        return replace(self, history=history, current=len(self.history))

    def with_assessment(self, step: Step, assessment: Assessment) -> "Project":
        """The same history, with one of its steps judged."""
        history = tuple(replace(each, assessment=assessment) if each is step else each for each in self.history)
        return replace(self, history=history)

    def cropped(self, crop: Region | None) -> "Project":
        return replace(self, placement=replace(self.placement, crop=crop))

    def restored(self, index: int) -> "Project":
        """Make an earlier step current; nothing is dropped."""
        return replace(self, current=range(len(self.history))[index])
