"""A folder of many small series."""

from functools import cache

import mrcfile
import numpy as np

from tiltwright.simulate.acquire import Stage, acquire
from tiltwright.simulate.specimens import particle

TILTS = np.arange(-75, 76, 7.5)


@cache
def _views(seed):
    return acquire(particle(48, seed, 0.33), TILTS, (48, 48), Stage(shift=2), seed=seed).series.data


def write_series(path, seed):
    path.parent.mkdir(exist_ok=True)
    mrcfile.write(path, _views(seed), overwrite=True)
    np.savetxt(path.with_suffix(".rawtlt"), TILTS)
    return path


def write_day(folder, count):
    """TS_1.mrc and so on, with their angles."""
    return [write_series(folder / f"TS_{number}.mrc", number % 3) for number in range(1, count + 1)]
