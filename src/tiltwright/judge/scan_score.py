"""How well each view of a scan is predicted by its two neighbours round the turn."""

import numpy as np

from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.prepare.filters import band_passed
from tiltwright.prepare.prepared import PreparedSeries

SIDE = 128


def neighbour_scores(prepared: PreparedSeries, alignment: Alignment, progress: Progress) -> Array:
    """The relative RMS error of each raw view; NaN for an excluded one.

    Views of the second half turn are mirrored and sorted in among the first, so that a wrong centre shows.
    """
    binning, used = prepared.binning_for(SIDE), alignment.included
    halves, directions = np.divmod(alignment.tilts[used] - alignment.tilts[used[0]], 180)
    order = np.argsort(directions, kind="stable")

    def detail(place: int) -> Array:
        view = band_passed(prepared.aligned_view(alignment, used[place], binning, np.nan))
        return view[:, ::-1] if halves[place] % 2 else view

    views = map_threads(detail, order, progress)
    views = [views[-1][:, ::-1], *views, views[0][:, ::-1]]
    scores = np.full(len(alignment), np.nan)
    for place, index in enumerate(used[order]):
        before, view, after = views[place : place + 3]
        misfit = view - (before + after) / 2
        known = np.isfinite(misfit)
        signal = float(np.sum(view[known] ** 2, dtype=float))
        scores[index] = min(np.sqrt(np.sum(misfit[known] ** 2, dtype=float) / signal), 1) if signal else 1
    return scores
