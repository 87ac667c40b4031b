"""The evidence for an alignment, on terms that are the same for every alignment of a series, whatever its axis."""

from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from tiltwright.align.chain import chained
from tiltwright.align.search.axes import DIRECTIONS, best_direction, broad_common_line, fine_common_line, parallax
from tiltwright.align.search.detail import Detail, clearest_side, detail_of
from tiltwright.align.search.prediction import Prediction
from tiltwright.model.alignment import Alignment
from tiltwright.model.arrays import Array, evenly
from tiltwright.model.parallel import map_threads
from tiltwright.model.progress import Progress
from tiltwright.model.series import MIN_VIEWS
from tiltwright.prepare.prepared import PreparedSeries

SIDE = 80
"""The longest side of the detail in which views are predicted. A prediction costs its cube."""
MOST_VIEWS = 36
"""More views would cost time in proportion, and hardly sharpen the measure."""
COMMON_LINE_SHARE = 0.25
"""The weight of the common line beside the prediction. It has few samples, but only it shows a smooth body's axis."""
CLEARLY = 0.02
"""The evidence that separates two alignments. Fitting one to the measure itself gains up to about this from noise."""


@dataclass(frozen=True, eq=False)
class Measure:
    """What is needed to weigh any alignment of one series, with one choice of views."""

    detail: Detail
    fine: Detail
    """The detail at twice the side, for what needs no volume."""
    views: Array
    """The views that are predicted, by ascending tilt."""
    common_lines: Array
    """(witnesses, directions): how well distant views agree along each of `DIRECTIONS`."""
    chains: tuple[Alignment, ...]
    """Shifts from chains of correlations, which need no axis; the better first."""

    def predict(self, alignment: Alignment, views: Array | None = None) -> Prediction:
        views = self.views if views is None else views
        return Prediction.of(self.detail, views, alignment.of_views(views))

    def evidence(self, prediction: Prediction) -> float:
        """More is better. It is about 0 for views that have nothing in common."""
        line = np.interp(prediction.alignment.axis, DIRECTIONS, self.common_line, period=180)
        # The logarithm keeps a round rod's outline, which is alike in all views when summed along it, from deciding.
        return prediction.agreement + COMMON_LINE_SHARE * float(np.sign(line) * np.log1p(abs(line)))

    def compare(self, *alignments: Alignment) -> list[Prediction]:
        """The prediction under each, of the views that all of them use."""
        views = self.views[~np.any([each.excluded for each in alignments], axis=0)[self.views]]
        views = views if len(views) >= MIN_VIEWS else self.views
        return map_threads(lambda each: self.predict(each, views), alignments)

    @cached_property
    def parallax(self) -> Array:
        """How much of the difference between close views is a flow across each of `DIRECTIONS`."""
        return parallax(self.fine, self.chains[0])

    @cached_property
    def common_line(self) -> Array:
        """Both witnesses together, over that of a direction at random."""
        total = self.common_lines.sum(axis=0)
        return total - np.median(total)


_known: WeakKeyDictionary[PreparedSeries, dict[bytes, Measure]] = WeakKeyDictionary()


def measure_for(prepared: PreparedSeries, start: Alignment, progress: Progress) -> Measure:
    """It depends on the tilts of `start` and on which views it uses, and is made once for those."""
    known, key = _known.setdefault(prepared, {}), start.tilts.tobytes() + start.excluded.tobytes()
    if key not in known:
        known[key] = _measure(prepared, Alignment.unaligned(start.tilts).replace(excluded=start.excluded), progress)
    return known[key]


def _measure(prepared: PreparedSeries, raw: Alignment, progress: Progress) -> Measure:
    whole = prepared.with_curtains
    side, views = clearest_side(whole, raw.included, SIDE), evenly(raw.included, MOST_VIEWS)
    detail, fine = detail_of(whole, side), detail_of(whole, 2 * side)
    line = fine_common_line(fine, raw)
    chains = [chained(prepared, raw, tame, None, progress).with_axis(best_direction(line)) for tame in (False, True)]
    chains.sort(key=lambda chain: -Prediction.of(detail, views, chain.of_views(views)).agreement)
    return Measure(detail, fine, views, np.array([line, broad_common_line(whole, chains[0])]), tuple(chains))
