"""A growing series at one moment, with its alignment and what is known of its quality."""

from dataclasses import dataclass, replace

import numpy as np

from tiltwright.judge.assess import assess
from tiltwright.judge.verdict import are_too_few
from tiltwright.model.progress import Progress
from tiltwright.model.result import Verdict
from tiltwright.prepare.prepared import PreparedSeries
from tiltwright.workflow.project.history import Project
from tiltwright.workflow.project.steps import scored
from tiltwright.workflow.watch.arrivals import Arrived


@dataclass(frozen=True)
class PartVerdict:
    """A verdict on fewer views than have arrived."""

    views: int
    verdict: Verdict
    error: float
    is_current: bool
    """Whether it judged their present alignment, or an earlier one."""

    def describe(self) -> str:
        which = f"Verdict on {self.views} of them" if self.is_current else f"Last verdict, at {self.views} views"
        return f"{which}: {self.verdict} ({self.error:.2f} px)."


@dataclass(frozen=True, eq=False)
class Batch:
    """The series so far, aligned. It is announced once more when it has a verdict of its own."""

    project: Project
    prepared: PreparedSeries
    arrived: Arrived
    so_far: PartVerdict | None = None

    def describe(self) -> str:
        step, tilts, planned = self.project.step, self.project.alignment.tilts, self.arrived.planned
        count = f"{len(tilts)} of {planned}" if planned else f"{len(tilts)}"
        aligned = f"Aligned {count} views, {tilts.min():g}° to {tilts.max():g}°, by {step.action}."
        if step.assessment:
            return f"{aligned} Verdict: {step.assessment.verdict}."
        return f"{aligned} {self.so_far.describe()}" if self.so_far else aligned

    def judged(self, progress: Progress) -> "Batch":
        return replace(self, project=scored(self.project, self.prepared, progress))

    def after(self, judged: "Batch") -> "Batch":
        """Return the batch with the verdict that an earlier batch was given."""
        assessment = judged.project.step.assessment
        assert assessment is not None
        return replace(self, so_far=PartVerdict(len(judged.prepared), assessment.verdict, assessment.error, False))

    def judged_in_part(self, judged: "Batch", progress: Progress) -> "Batch | None":
        """Return the batch with a verdict on the views of an earlier batch.

        That is quick, since the judge has their reference. None if any of those views has changed or has another angle
        now.
        """
        places = {stamp: place for place, stamp in enumerate(self.arrived.stamps)}
        if not all(stamp in places for stamp in judged.arrived.stamps):
            return None
        views = np.array([places[stamp] for stamp in judged.arrived.stamps])
        alignment = self.project.alignment.of_views(views)
        same_angles = np.array_equal(alignment.tilts, judged.project.alignment.tilts)
        if not same_angles or are_too_few(alignment.tilts[alignment.included]):
            return None
        assessment = assess(judged.prepared, alignment, progress)
        return replace(self, so_far=PartVerdict(len(views), assessment.verdict, assessment.error, True))
