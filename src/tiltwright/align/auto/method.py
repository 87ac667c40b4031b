"""The `auto` method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from tiltwright.align.auto.fit import fitted, with_local_motion, without_markers
from tiltwright.align.auto.model import Model, combined_model, surer_model
from tiltwright.align.auto.outcome import Outcome, UserMarkers
from tiltwright.align.auto.refinement import best_refinement
from tiltwright.align.auto.search import Start, choose_start
from tiltwright.align.consistency.refine import Refinement
from tiltwright.align.consistency.settings import ConsistencySettings
from tiltwright.align.landmarks.gold import Gold, gold_to_align_on
from tiltwright.align.scan.method import align_if_steady
from tiltwright.model.alignment import Alignment
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.model.settings import Settings, setting
from tiltwright.prepare.prepared import PreparedSeries


@dataclass(frozen=True)
class AutoSettings(Settings):
    gold: bool = setting(True, "Use gold", "Track gold beads where there are any.", advanced=True)
    exclude: bool = setting(
        ConsistencySettings.exclude,
        "Exclude bad views",
        "Leave out views that the others cannot predict.",
        advanced=True,
    )
    local: bool = setting(
        True,
        "Follow local motion",
        "Let the specimen bend, warp and shrink, where markers that are left out of the fit confirm it.",
        advanced=True,
    )


class CannotRefine(UnsuitableMethodError):
    """The series has too little for more than the start, which is in `result`."""

    def __init__(self, reason: str, result: Result) -> None:
        super().__init__(reason)
        self.result = result


def align_automatically(
    prepared: PreparedSeries,
    start: Alignment,
    settings: AutoSettings,
    progress: Progress,
    users: UserMarkers | None = None,
) -> Result:
    """Choose a start, refine on the images as a whole, and correct that with every marker that there is."""
    if users is None and (steady := align_if_steady(prepared, start, progress)):
        return steady
    try:
        if users is None and start == prepared.unaligned() and replace(settings, local=True) == AutoSettings():
            outcome = unaided_outcome(prepared, progress)
            return outcome.result if settings.local else outcome.rigid
        return outcome_from(prepared, start, settings, users, progress).result
    except CannotRefine as refusal:
        return refusal.result


@dataclass(frozen=True, eq=False)
class _Begun:
    """What `auto` has found before it turns to the markers."""

    start: Start
    refinement: Refinement
    model: Model
    gold: Gold | None


_unaided_begun: WeakKeyDictionary[PreparedSeries, _Begun] = WeakKeyDictionary()
_unaided_rigid: WeakKeyDictionary[PreparedSeries, Outcome] = WeakKeyDictionary()
_unaided: WeakKeyDictionary[PreparedSeries, Outcome] = WeakKeyDictionary()


def unaided_outcome(prepared: PreparedSeries, progress: Progress) -> Outcome:
    """Run `auto` from the raw views, with nothing chosen. It depends on the series alone, so each stage runs once."""
    if prepared not in _unaided:
        _unaided[prepared] = with_local_motion(prepared, _rigid(prepared, progress), progress.part(0.85, 1))
    return _unaided[prepared]


def has_unaided_outcome(prepared: PreparedSeries) -> bool:
    return prepared in _unaided


def early_outcomes(prepared: PreparedSeries, progress: Progress) -> Iterator[Outcome]:
    """Yield what `unaided_outcome` would be if it stopped after the refinement, and then after the markers."""
    begun = _unaided_beginning(prepared, progress)
    yield without_markers(prepared, begun.start, begun.refinement, begun.model)
    yield _rigid(prepared, progress)


def outcome_from(
    prepared: PreparedSeries, start: Alignment, settings: AutoSettings, users: UserMarkers | None, progress: Progress
) -> Outcome:
    outcome = _finish(prepared, _begin(prepared, start, settings, progress), settings, users, progress)
    return with_local_motion(prepared, outcome, progress.part(0.85, 1)) if settings.local else outcome


def _unaided_beginning(prepared: PreparedSeries, progress: Progress) -> _Begun:
    if prepared not in _unaided_begun:
        _unaided_begun[prepared] = _begin(prepared, prepared.unaligned(), AutoSettings(), progress)
    return _unaided_begun[prepared]


def _rigid(prepared: PreparedSeries, progress: Progress) -> Outcome:
    if prepared not in _unaided_rigid:
        begun = _unaided_beginning(prepared, progress)
        _unaided_rigid[prepared] = _finish(prepared, begun, AutoSettings(), None, progress)
    return _unaided_rigid[prepared]


def _begin(prepared: PreparedSeries, given: Alignment, settings: AutoSettings, progress: Progress) -> _Begun:
    start = choose_start(prepared, given, progress.part(0, 0.2))
    gold = gold_to_align_on(prepared, start.alignment, progress) if settings.gold else None
    try:
        start, refinement = best_refinement(prepared, start, gold, settings.exclude, progress.part(0.2, 0.55))
    except UnsuitableMethodError as error:
        raise CannotRefine(str(error), Result(start.alignment, (*start.notes, f"Kept that. {error}"))) from error
    return _Begun(start, refinement, combined_model(prepared, start, refinement), gold)


def _finish(
    prepared: PreparedSeries, begun: _Begun, settings: AutoSettings, users: UserMarkers | None, progress: Progress
) -> Outcome:
    start, refinement = begun.start, begun.refinement
    model = surer_model(prepared, start, refinement, begun.model, progress.part(0.55, 0.67))
    users, part = users or UserMarkers.none(len(prepared)), progress.part(0.67, 0.85)
    return fitted(prepared, start, refinement, model, begun.gold, users, settings.exclude, part)
