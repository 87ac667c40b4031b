"""Averaging flats and darks, without those that are unlike their fellows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tiltwright.io.recorded import ignoring
from tiltwright.model.arrays import Array, Mask
from tiltwright.model.series import TiltSeries, TimedFlat

Kind = Literal["flat", "dark"]

_BLOCKS, _SAMPLES = 8, 256
"""Along each side. A frame is compared by the means of a few blocks, which its noise hardly changes."""
_USUAL_TIMES = 6
"""A frame is unlike its fellows only if it strays so many times as far as they do, and by one of these shares."""
_DARK_LEVEL, _FLAT_LEVEL, _FLAT_SHAPE = 0.05, 0.25, 0.03
_LEAST_COUNTS = 0.5
"""A dark must also stray by this much, since a counting detector's level is next to zero."""
_LEAST_BEAM = 0.3
"""A flat with less than this share of the brighter ones' beam was taken with the shutter closed."""
_MOST_NAMED = 6


@dataclass(frozen=True, eq=False)
class Average:
    mean: Array | None = None
    """None if there are no frames, or only a placeholder of zeros."""
    sets: tuple[TimedFlat, ...] = ()
    """The mean of those taken at each time, if there are several times."""
    notes: tuple[str, ...] = ()


def averaged(
    frames: Any, kind: Kind, indices: Any = None, times: Array | None = None, labels: Sequence[str] = ()
) -> Average:
    """The frames `indices`, or all, are read one at a time. `labels` name each of them; by default their numbers do."""
    indices = np.arange(len(frames)) if indices is None else np.asarray(indices)
    if not len(indices):
        return Average()
    times = np.zeros(len(indices)) if times is None else times
    totals, blocks = _summed(frames, indices, times)
    is_odd = _odd_darks(blocks) if kind == "dark" else _odd_flats(blocks, times)
    if is_odd.any():
        totals, _ = _summed(frames, indices[~is_odd], times[~is_odd])
    whole = np.asarray(sum(totals.values()))
    if not whole.any():
        return Average()
    means = {time: total / np.count_nonzero(times[~is_odd] == time) for time, total in sorted(totals.items())}
    sets = tuple(TimedFlat(time, mean.astype(np.float32)) for time, mean in means.items() if len(means) > 1)
    names = [labels[place] if labels else f"frame {indices[place] + 1}" for place in np.flatnonzero(is_odd).tolist()]
    listed = ", ".join(names[:_MOST_NAMED]) + " and more" * (len(names) > _MOST_NAMED)
    note = f"Left out {len(names)} of the {len(indices)} {kind}s, which differ from the others: {listed}."
    return Average((whole / np.count_nonzero(~is_odd)).astype(np.float32), sets, (note,) * bool(names))


def with_calibration(series: TiltSeries, flats: Average, darks: Average) -> TiltSeries:
    for name, average in (("flat", flats), ("dark", darks)):
        if average.mean is not None and average.mean.shape != series.view_shape:
            shape = average.mean.shape
            series = ignoring(series, f"Ignored the {name}s: their shape, {shape}, is not that of the views.")
        elif average.mean is not None:
            series = series.replace(**{name: average.mean}, timed_flats=average.sets or series.timed_flats)
            for note in average.notes:
                series = ignoring(series, note)
    return series


def _summed(frames: Any, indices: Array, times: Array) -> tuple[dict[float, Array], Array]:
    """The sum of the frames of each time, and the blocks of each frame."""
    totals: dict[float, Array] = {}
    blocks = []
    for index, time in zip(indices, map(float, times), strict=True):
        frame = np.asarray(frames[int(index)], np.float64)
        totals[time] = frame + totals.get(time, 0)
        blocks.append(_blocks(frame))
    return totals, np.array(blocks)


def _blocks(frame: Array) -> Array:
    """Stray rays that hit the detector are clipped first."""
    rows, columns = (max(side // _SAMPLES, 1) for side in frame.shape)
    sample = np.nan_to_num(frame[::rows, ::columns], posinf=0, neginf=0)
    sample = np.minimum(sample, np.quantile(sample, 0.99))
    bands = np.array_split(sample, min(_BLOCKS, len(sample)))
    return np.array([each.mean() for band in bands for each in np.array_split(band, min(_BLOCKS, band.shape[1]), 1)])


def _odd_darks(blocks: Array) -> Mask:
    """Light only adds, so the dimmer frames set the standard even where they are the fewer."""
    standard = np.argsort(blocks.mean(axis=1))[(len(blocks) - 1) * 3 // 10]
    strays = np.sqrt(np.mean((blocks - blocks[standard]) ** 2, axis=1))
    nearest = np.sort(strays)[1] if len(blocks) > 2 else 0.0
    return strays > max(_DARK_LEVEL * abs(blocks[standard].mean()), _USUAL_TIMES * nearest, _LEAST_COUNTS)


def _odd_flats(blocks: Array, times: Array) -> Mask:
    """The beam may drift from one time to the next, so only flats of one time are compared closely."""
    levels = blocks.mean(axis=1)
    if (bright := np.quantile(levels, 0.75)) <= 0:
        return np.zeros(len(blocks), bool)
    is_odd = levels < _LEAST_BEAM * bright
    for time in np.unique(times):
        fellows = np.flatnonzero((times == time) & ~is_odd)
        if len(fellows) > 2:
            shapes = blocks[fellows] / levels[fellows, None]
            in_shape = np.sqrt(np.mean((shapes - np.median(shapes, axis=0)) ** 2, axis=1))
            in_level = abs(np.log(levels[fellows] / np.median(levels[fellows])))
            for strays, least in ((in_shape, _FLAT_SHAPE), (in_level, _FLAT_LEVEL)):
                is_odd[fellows] |= strays > max(least, _USUAL_TIMES * np.median(strays))
    return is_odd & ~is_odd.all()
