"""Whether the angles belong to the views, from how alike the raw views are. It needs no alignment."""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from tiltwright.align.features import Correlator, search_side
from tiltwright.align.peaks import spectrum_norm
from tiltwright.io.angles import looks_like_radians
from tiltwright.model.alignment import Alignment, rotation_matrices
from tiltwright.model.arrays import Array, evenly
from tiltwright.model.parallel import even_runs, map_threads
from tiltwright.model.result import Finding
from tiltwright.model.view_map import ViewMap
from tiltwright.prepare.prepared import PreparedSeries

FEWEST_VIEWS = 12
NEAR_LAGS = (1, 2, 3)
SHORTLIST = 6
MOST_PAIRS = 60
"""A mean is taken over at most so many pairs of views."""
MOST_REORDERED = 150
"""Longer series are taken in one sweep, so the only rival order is the file's."""
PAIRS_A_TASK = 12
NEIGHBOURLY = 0.35
"""A pair counts as neighbours up to this share of the way from neighbours' unlikeness to that of distant views."""

Pair = tuple[int, int]


class Unlikeness:
    """One less the highest correlation of two raw views, at any shift. Each pair is measured once."""

    def __init__(self, prepared: PreparedSeries) -> None:
        binning = prepared.binning_for(min(search_side(prepared, prepared.series.unaligned()), 256))
        self._correlator = Correlator.sized(prepared, prepared.series.view_shape, binning, 1.25, (0.06, 0.3))
        # Not a method, whose cache would tie this object to itself and keep the views long after their use.
        self._spectrum_of = partial(_unit_spectrum, self._correlator, prepared.stack(binning))
        self._spectrum = lru_cache(2 * MOST_REORDERED)(self._spectrum_of)
        self._known: dict[Pair, float] = {}

    def of(self, pairs: list[Pair]) -> Array:
        new = sorted(set(pairs) - self._known.keys())

        def measure(run: slice) -> None:
            spectra = [(self._spectrum(first), self._spectrum(second)) for first, second in new[run]]
            self._known.update(zip(new[run], self._between(spectra).tolist(), strict=True))

        map_threads(measure, even_runs(len(new), PAIRS_A_TASK))
        return np.array([self._known[pair] for pair in pairs])

    def of_mirrored(self, first: int, second: int, axis: float) -> float:
        """Measure a pair with one view mirrored about the tilt axis, as half a turn would show it."""
        turn = rotation_matrices(axis)
        mirrored = self._spectrum_of(second, turn @ np.diag([-1, 1]) @ turn.T)
        return float(self._between([(self._spectrum(first), mirrored)])[0])

    def of_scaled(self, first: int, second: int, scales: Array) -> Array:
        """Measure a pair with the second view taken to be magnified by each of `scales`."""
        return self._between([(self._spectrum(first), self._spectrum_of(second, each * np.eye(2))) for each in scales])

    def _between(self, spectra: list[tuple[Array, Array]]) -> Array:
        firsts, seconds = (np.array(each) for each in zip(*spectra, strict=True))
        seconds *= firsts.conj()
        return 1 - fft.irfft2(seconds, self._correlator.shape, norm="forward", overwrite_x=True).max(axis=(1, 2))


def _unit_spectrum(correlator: Correlator, views: Array, view: int, camera: Array | None = None) -> Array:
    features = correlator.features(views[view])
    spectrum = correlator.spectrum(correlator.place(features, ViewMap() if camera is None else ViewMap(camera)))
    return spectrum / max(spectrum_norm(spectrum), 1e-15)


def check_angles(unlikeness: Unlikeness, alignment: Alignment) -> list[Finding]:
    """A rival that the views suit clearly better than the `alignment`'s tilts, with the angles that it would give."""
    tilts, used = alignment.tilts, ~alignment.excluded
    if looks_like_radians(tilts):
        return [Finding("radians", "poor", angles=tuple(np.degrees(tilts).tolist()))]
    if used.sum() < FEWEST_VIEWS:
        return []

    def pairs(order: Array, lags: Sequence[int]) -> list[Pair]:
        chain = order[used[order]].tolist()
        return [(min(pair), max(pair)) for lag in lags for pair in zip(chain, chain[lag:], strict=False)]

    def mean(chosen: list[Pair], most: int = MOST_PAIRS) -> float:
        return float(unlikeness.of([chosen[at] for at in evenly(np.arange(len(chosen)), most)]).mean())

    given = np.argsort(tilts, kind="stable")
    likeliest = sorted(_usual_orders(tilts), key=lambda order: mean(pairs(order, [1]), MOST_REORDERED))[:SHORTLIST]
    best = min([given, *likeliest], key=lambda order: mean(pairs(order, NEAR_LAGS), 3 * MOST_REORDERED))
    scatter = float(np.median(abs(np.diff(unlikeness.of(pairs(best, [1])[:MOST_REORDERED])))))
    sweep = np.arange(len(tilts))
    if (
        mean(pairs(sweep, NEAR_LAGS), 3 * MOST_REORDERED)
        < mean(pairs(best, NEAR_LAGS), 3 * MOST_REORDERED) + scatter / 4
    ):
        best = sweep  # by far the likeliest, and of so many others one may do a little better by chance
    near, far = mean(pairs(best, NEAR_LAGS)), mean(pairs(best, [used.sum() // 3]))
    ours, theirs = (
        sorted(set(pairs(one, NEAR_LAGS)) - set(pairs(other, NEAR_LAGS)))
        for one, other in ((given, best), (best, given))
    )
    # The pairs that only the rival has must be as alike as neighbours, or one bad view could speak for it.
    limit = near + NEIGHBOURLY * (far - near) + scatter
    if ours and theirs and mean(theirs) < limit:
        margin = max(0.6 * (far - near), 4 * scatter) / np.sqrt(min(len(ours), MOST_PAIRS))
        if mean(ours) - mean(theirs) > margin:
            return [Finding("order", "poor", angles=_in_order(tilts, best))]
    if far - near < scatter:
        return [Finding("angles_unchecked", "good")]
    return _check_turn(unlikeness, alignment, limit, max(0.25 * (far - near), 4 * scatter))


def _check_turn(unlikeness: Unlikeness, alignment: Alignment, limit: float, margin: float) -> list[Finding]:
    """The ends of a full turn are alike, and those of half a turn are mirror images."""
    first, last = alignment.included[[0, -1]].tolist()
    span = alignment.tilts[last] - alignment.tilts[first]
    same = float(unlikeness.of([(min(first, last), max(first, last))])[0])
    mirrored = unlikeness.of_mirrored(first, last, alignment.axis)
    if abs(span - 180) < 10 and same < min(limit, mirrored - margin):
        factor = 2.0
    elif abs(span - 360) < 20 and mirrored < min(limit, same - margin):
        factor = 0.5
    else:
        return []
    angles = alignment.tilts.min() + factor * (alignment.tilts - alignment.tilts.min())
    return [Finding("turn", "poor", {"degrees": 360.0 if factor > 1 else 180.0}, angles=tuple(angles.tolist()))]


def _usual_orders(tilts: Array) -> Iterator[Array]:
    """Yield, for each tilt scheme, the views of a file in that order from one end of the range to the other."""
    count = len(tilts)
    yield np.arange(count)
    if count > MOST_REORDERED:
        return
    for turning in range(count // 5, count - count // 5):  # out to one end, and then from the start to the other
        yield np.concatenate([np.arange(turning)[::-1], np.arange(turning, count)])
    for group in range(1, 7):  # dose-symmetric: to and fro, a group of views at a time
        for offset in range(group):
            one_side = (np.arange(count - 1) + offset) // group % 2 == 0
            for longer in range(-12, 13):  # once one side has ended, the other has the rest
                sides = one_side.copy()
                sides[len(sides) - abs(longer) :] = longer > 0
                yield np.concatenate([1 + np.flatnonzero(~sides)[::-1], [0], 1 + np.flatnonzero(sides)])


def _in_order(tilts: Array, order: Array) -> tuple[float, ...]:
    """The same angles, given to the views in `order`.

    No image shows which end is which. A sweep is taken to rise, and any other scheme to begin nearest zero tilt.
    """
    rising, falling = np.empty((2, len(tilts)))
    rising[order], falling[order[::-1]] = np.sort(tilts), np.sort(tilts)
    return tuple((rising if order[0] == 0 or abs(rising[0]) <= abs(falling[0]) else falling).tolist())
