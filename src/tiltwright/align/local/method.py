"""The `local` method."""

from dataclasses import dataclass, replace

import numpy as np

from tiltwright.align.auto.method import CannotRefine, unaided_outcome
from tiltwright.align.auto.outcome import UserMarkers
from tiltwright.align.local.refine import refine_locally
from tiltwright.align.markers.search import Given
from tiltwright.model.alignment import Alignment, triangulate
from tiltwright.model.errors import UnsuitableMethodError
from tiltwright.model.progress import Progress
from tiltwright.model.result import Result
from tiltwright.model.settings import Settings, setting
from tiltwright.model.tracks import Tracks
from tiltwright.prepare.prepared import PreparedSeries


@dataclass(frozen=True)
class LocalSettings(Settings):
    natural: bool = setting(
        True,
        "Use the specimen's features",
        "Follow the specimen's own compact features, besides any gold and seeds. Otherwise only the tracks count.",
    )


def align_locally(
    prepared: PreparedSeries,
    start: Alignment,
    settings: LocalSettings,
    progress: Progress,
    users: UserMarkers | None = None,
    tracks: Tracks | None = None,
) -> Result:
    """Add local motion to `start`, whose `tracks` are given, if markers that are left out of the fit confirm it."""
    try:
        reference = unaided_outcome(prepared, progress.part(0, 0.5))  # which knows where the specimen is
    except CannotRefine as refusal:
        raise UnsuitableMethodError(f"Local motion cannot be found. {refusal}") from refusal
    if start.is_unaligned:
        start = reference.rigid.alignment.excluding(start.excluded)
    found = reference.rigid.alignment
    centre = triangulate(start, found.project(np.zeros((1, 3))))[0]
    box = reference.model.box
    box = replace(box, pretilt=box.pretilt + float(np.mean((found.tilts - start.tilts)[start.included])))
    given = _given(settings, users or UserMarkers.none(len(start)), tracks or reference.rigid.tracks)
    centred, rest = start.recentred(centre), progress.part(0.5, 1)
    faint = not reference.markers.are_clear(prepared.side)
    local = refine_locally(prepared, centred, box, given, reference.refinement, rest, settings.natural, faint)
    if local is None:
        raise UnsuitableMethodError(
            "There are too few markers to follow local motion. Track gold, or seed eight or more points that are "
            "spread over the specimen."
        )
    return Result(local.alignment.recentred(-centre) if local.is_proven else start, local.notes)


def _given(settings: LocalSettings, users: UserMarkers, tracks: Tracks | None) -> Given:
    # Natural markers are measured afresh as the motion is found, which does better than their earlier tracks.
    is_used = tracks is not None and (tracks.diameter is not None or not settings.natural)
    return Given(((tracks if tracks and is_used else users.seeds).positions,), users.deleted.positions)
